"""How to reach a server: TLS, the token and the channel's settings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from lotfit.declarations.values import Number, Whole
from lotfit_service.addresses import check_target, is_loopback
from lotfit_service.tokens import check_token, read_tokens

_CHANNEL = {
    "grpc.max_receive_message_length": -1,
    # Pings find a server that vanished without closing its connections.
    "grpc.keepalive_time_ms": 30_000,
    "grpc.keepalive_timeout_ms": 20_000,
    "grpc.http2.max_pings_without_data": 0,
    # Our own retries decide how long to wait, so the channel should reconnect promptly.
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1000,
    "grpc.enable_retries": 0,
    "grpc.lb_policy_name": "round_robin",
}
# gRPC would send even a loopback call, and its token, to a proxy that the environment names.
_NO_PROXY = {"grpc.enable_http_proxy": 0, "grpc.address_http_proxy_enabled_addresses": ""}


@dataclass(eq=False)
class Connection:
    """The arguments of both clients, which `Client` describes."""

    address: str = "127.0.0.1:50051"
    timeout: float | None = field(default=None, kw_only=True)
    retries: int = field(default=8, kw_only=True)
    tls: bool = field(default=False, kw_only=True)
    tls_ca: str | Path | None = field(default=None, kw_only=True)
    tls_cert: str | Path | None = field(default=None, kw_only=True)
    tls_key: str | Path | None = field(default=None, kw_only=True)
    token: str | None = field(default=None, kw_only=True, repr=False)
    token_file: str | Path | None = field(default=None, kw_only=True)

    @property
    def _uses_tls(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_cert)

    def _open(self, api: Any, **extra: Any) -> Any:
        """A channel of `grpc` or of `grpc.aio`."""
        check_target(self.address)
        Whole(0, 10**6).check("retries", self.retries)
        if self.timeout is not None:
            Number().check("timeout", self.timeout)
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("mutual TLS needs both tls_cert and tls_key")
        token = read_tokens(self.token_file)[0] if self.token_file else self.token
        self._metadata = (
            () if token is None else (("authorization", f"Bearer {check_token(token)}"),)
        )
        is_local = is_loopback(self.address.rpartition(":")[0])
        options = list((_CHANNEL | extra | (_NO_PROXY if is_local else {})).items())
        files = (self.tls_ca, self.tls_key, self.tls_cert)
        if self._uses_tls:
            pems = (Path(file).read_bytes() if file else None for file in files)
            return api.secure_channel(self.address, grpc.ssl_channel_credentials(*pems), options)
        if token and not is_local:
            raise ValueError(f"a token would reach {self.address} unencrypted: add tls or tls_ca")
        return api.insecure_channel(self.address, options)
