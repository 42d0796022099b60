"""TLS and bearer tokens."""

import hashlib
import logging
import ssl
from collections.abc import Sequence
from functools import partial
from typing import Any

import grpc

from lotfit_service.server import metrics
from lotfit_service.server.logs import log
from lotfit_service.server.settings import Settings
from lotfit_service.wire import REASON, SERVICE

_LONGEST_NAME = 100


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not (settings.tls_cert and settings.tls_key):
        return None
    pair = settings.tls_key.read_bytes(), settings.tls_cert.read_bytes()
    authority = settings.tls_client_ca.read_bytes() if settings.tls_client_ca else None
    try:  # gRPC would only say that it cannot bind
        trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        trial.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.tls_client_ca:
            trial.load_verify_locations(settings.tls_client_ca)
    except ssl.SSLError as error:
        raise ValueError(
            f"the TLS files must be PEM, with an unencrypted, matching key: {error}"
        ) from None
    return grpc.ssl_server_credentials([pair], authority, require_client_auth=bool(authority))


class RequireToken(grpc.aio.ServerInterceptor):
    """Guards everything but health."""

    def __init__(self, tokens: Sequence[str]) -> None:
        # Digests are compared, so that timing says nothing about a token.
        self._known = {_digest(token) for token in tokens}

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        header = dict(handler_call_details.invocation_metadata).get("authorization", "")
        scheme, _, token = header.partition(" ")
        is_health = handler_call_details.method.startswith("/grpc.health.v1.Health/")
        if is_health or (scheme.lower() == "bearer" and _digest(token) in self._known):
            return await continuation(handler_call_details)
        return grpc.stream_stream_rpc_method_handler(partial(_deny, handler_call_details.method))


async def _deny(method: str, _: Any, context: Any) -> None:
    # A stranger chooses the method's name, and so must not be able to add series with it.
    metrics.CALLS.labels("any", "UNAUTHENTICATED").inc()
    rpc = method.removeprefix(f"/{SERVICE}/")[:_LONGEST_NAME]
    log(logging.INFO, "call", rpc=rpc, code="UNAUTHENTICATED", peer=context.peer())
    trailers = ((REASON, "unauthenticated"),)
    await context.abort(grpc.StatusCode.UNAUTHENTICATED, "a valid bearer token is needed", trailers)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
