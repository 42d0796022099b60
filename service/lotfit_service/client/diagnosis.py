"""Find the cause of a failed call that trying again will not mend."""

import contextlib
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
    """Where the two ends disagree about TLS, what to do about it."""
    for sign, advice in _HANDSHAKES.items():
        if re.search(sign, details):
            return advice
    # A server that hangs up may only be restarting, so we ask it for a handshake of our own.
    host, _, port = to.address.rpartition(":")
    if not _HUNG_UP.search(details) or not port.isdecimal():
        return None
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _PROBE_SECONDS) as line:
            return _after_handshake(to, line)
    except OSError:
        return None


def _after_handshake(to: Connection, line: socket.socket) -> str | None:
    """Nothing is sent but the handshake, so whom we reach needs no checking."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    if to.tls_cert:
        context.load_cert_chain(to.tls_cert, to.tls_key, password="")
    with context.wrap_socket(line) as secure:
        if not to._uses_tls:
            return "The server uses TLS: give tls, or its authority as tls_ca"
        with contextlib.suppress(ssl.SSLError, ConnectionError):
            if secure.recv(1):  # a server that accepts us speaks first
                return None
    if to.tls_cert:
        return "The server refuses our certificate: tls_cert must come from its --tls-client-ca"
    return "The server demands a client's certificate: give tls_cert and tls_key"
