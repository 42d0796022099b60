"""Find the cause of a failed call that trying again will not mend."""

import re
import socket
import ssl

from grpc import StatusCode

from lotfit_service.client.connection import Connection
from lotfit_service.v1 import lotfit_pb2 as pb

_PROBE_SECONDS = 1.0
_HANDSHAKES = {
    "WRONG_VERSION_NUMBER": "The server does not use TLS: leave out tls and tls_ca",
    "CERTIFICATE_VERIFY_FAILED": "Its certificate is not trusted: give its authority as tls_ca",
    "not in peer certificate|Hostname Verification": "Its certificate is for another host's name",
}
_HUNG_UP = re.compile("closed|reset|broken pipe|end of (tcp )?stream|handshake|ssl", re.I)


def lacking(code: StatusCode, details: str) -> str | None:
    """The option or the kind of call that the server is too old to know."""
    if code == StatusCode.UNIMPLEMENTED:
        return "this kind of call"
    if found := re.search(r"options has a field (\d+) that this server lacks", details):
        field = pb.Options.DESCRIPTOR.fields_by_number.get(int(found[1]))
        return field.name if field else None
    return (
        "threshold by method mle" if "threshold cannot be found by method mle" in details else None
    )


def mismatch(to: Connection, details: str) -> str | None:
    """Where the two ends surely disagree about TLS, what to do about it."""
    for sign, advice in _HANDSHAKES.items():
        if re.search(sign, details):
            return advice
    # A server that hangs up may only be restarting, so we try handshakes of our own.
    if not _HUNG_UP.search(details) or _handshake(to, ssl.TLSVersion.MAXIMUM_SUPPORTED):
        return None
    if not to._uses_tls:
        return "The server uses TLS: give tls, or its authority as tls_ca"
    # Version 1.3 refuses a certificate after the handshake, but 1.2 does so within it.
    error = _handshake(to, ssl.TLSVersion.TLSv1_2)
    if not (isinstance(error, ssl.SSLEOFError) or re.search("CERTIFICATE|UNKNOWN_CA", str(error))):
        return None
    if to.tls_cert:
        return "The server refuses our certificate: tls_cert must come from its --tls-client-ca"
    return "The server demands a client's certificate: give tls_cert and tls_key"


def _handshake(to: Connection, latest: ssl.TLSVersion) -> Exception | None:
    """Why it failed, if it did. Nothing else is sent, so whom we reach needs no checking."""
    context, (host, _, port) = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), to.address.rpartition(":")
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.maximum_version = latest
    context.set_alpn_protocols(["h2"])
    try:
        if to.tls_cert:
            context.load_cert_chain(to.tls_cert, to.tls_key, password="")
        with socket.create_connection((host.strip("[]"), int(port)), _PROBE_SECONDS) as line:
            context.wrap_socket(line).close()
    except (OSError, ValueError) as error:
        return error
    return None
