"""The one declaration of the server's settings. Each is a flag and a LOTFIT_* variable."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from lotfit_service.addresses import is_loopback
from lotfit_service.spelling import flag


def _setting(default: Any, help: str) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class Settings:
    host: str = _setting("127.0.0.1", "The address to listen on.")
    port: int = _setting(50051, "The port; 0 takes a free one.")
    device: str = _setting("auto", "Where to compute: auto, cpu or gpu.")
    metrics_port: int | None = _setting(None, "Serve Prometheus metrics over HTTP on this port.")
    health_port: int | None = _setting(None, "Also serve health alone, without TLS, on this port.")
    tls_cert: Path | None = _setting(None, "The server's certificate chain, as PEM.")
    tls_key: Path | None = _setting(None, "Its private key.")
    tls_client_ca: Path | None = _setting(None, "Demand client certificates from this authority.")
    token_file: Path | None = _setting(None, "Demand one of this file's bearer tokens, one a line.")
    insecure: bool = _setting(False, "Listen beyond loopback without TLS and authentication.")
    log_level: str = _setting("info", "debug (every call), info, warning or error.")
    drain: float = _setting(0.0, "On SIGTERM, seconds to go on taking calls while not serving.")
    grace: float = _setting(30.0, "Then, seconds for running calls to finish.")
    stall_timeout: float = _setting(60.0, "Seconds a client may take to send or read one message.")
    device_timeout: float = _setting(300.0, "Seconds after which a silent device counts as failed.")
    max_message_bytes: int = _setting(128 << 20, "The largest request.")
    max_lots: int = _setting(2_000_000, "The most lots in a request.")
    max_rows: int = _setting(20_000_000, "The most rows in a request.")
    max_option_values: int = _setting(100, "The most numbers in one option's list.")
    max_work: int = _setting(500_000_000_000, "The most work in a request, simulations included.")
    max_memory_bytes: int = _setting(1792 << 20, "The most memory that a request may need.")
    max_calls: int = _setting(4096, "The most calls open at once.")
    max_small_queue: int = _setting(1 << 20, "The work that small requests may hold.")
    max_bulk_queue: int = _setting(
        32_000_000, "The memory that large requests may hold, in 64s of bytes."
    )

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if name.endswith("port") and not 0 <= (value or 0) <= 65535:
                raise ValueError(f"{flag(name)} must be from 0 to 65535; got {value}")
            if name.startswith("max_") and not 0 < value < 2**63:
                raise ValueError(f"{flag(name)} must be a positive number; got {value}")
            if isinstance(value, float) and not (
                value > 0 or (value == 0 and "timeout" not in name)
            ):
                raise ValueError(f"{flag(name)} must be a positive number of seconds; got {value}")
        if self.log_level not in ("debug", "info", "warning", "error"):
            raise ValueError("--log-level must be debug, info, warning or error")
        if bool(self.tls_cert) != bool(self.tls_key) or (self.tls_client_ca and not self.tls_cert):
            raise ValueError("TLS needs both --tls-cert and --tls-key")
        guarded = self.tls_cert and (self.token_file or self.tls_client_ca)
        if not (guarded or self.insecure or is_loopback(self.host)):
            raise ValueError(
                f"to listen on {self.host}, give --tls-cert and --tls-key with --token-file or "
                "--tls-client-ca, or accept the risk with --insecure"
            )

    @property
    def transport_bytes(self) -> int:
        """gRPC's own limit is above ours, since it ends a call without telling us why."""
        return min(self.max_message_bytes + (64 << 20), 2**31 - 1)

    @property
    def limits(self) -> dict[str, int]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name.startswith("max_")}
