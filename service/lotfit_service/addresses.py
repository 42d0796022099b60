"""Hosts and ports."""

import ipaddress
import re


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def address(host: str, port: int) -> str:
    return f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}"


def check_target(target: str) -> None:
    """Left to itself, gRPC would dial port 443, or take a URL for a host's name."""
    resolver, host = r"(?:dns:(?://[^/]*/)?|ipv[46]:\S*?)?", r"(?:\[[^/]+\]|[^/:]+)"
    form = resolver + host + r":([0-9]{1,5})|(?:unix|unix-abstract|xds):.+"
    if not (match := re.fullmatch(form, str(target))) or int(match[1] or 0) > 65535:
        raise ValueError(f"a server's address is HOST:PORT, as in 127.0.0.1:50051; got {target!r}")
