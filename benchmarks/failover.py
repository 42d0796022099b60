"""Kills one of two replicas behind Envoy in mid-stream, and checks that every lot arrives once.

    python -m benchmarks.failover

Envoy runs deploy/'s configuration with only its addresses changed. All stays on 127.0.0.1.
"""

import contextlib
import json
import logging
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit_service import Client
from tests.support.servers import Server, running_server

CONFIG = Path(__file__).parents[1] / "deploy/envoy/envoy.yaml"
HOST = "127.0.0.1"
SLOW = {"bounds": "likelihood"}  # a default job may be over before the kill
MOST_SECONDS = 600


class Retries(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def require(holds: object, failure: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {failure}")


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def on_loopback(port: int, admin: int, replicas: list[Server]) -> dict[str, Any]:
    config = yaml.safe_load(CONFIG.read_text())
    (listener,) = config["static_resources"]["listeners"]
    (cluster,) = config["static_resources"]["clusters"]
    (group,) = cluster["load_assignment"]["endpoints"]
    places = [listener, config["admin"], *(each["endpoint"] for each in group["lb_endpoints"])]
    for place, number in zip(places, [port, admin, *(r.port for r in replicas)], strict=True):
        place["address"] = {"socket_address": {"address": HOST, "port_value": number}}
    return config


def hosts(admin: int) -> dict[int, dict[str, int]]:
    """Envoy's counters for each replica, by port."""
    with contextlib.closing(HTTPConnection(HOST, admin, timeout=5)) as connection:
        connection.request("GET", "/clusters?format=json")
        clusters = json.load(connection.getresponse()).get("cluster_statuses", [])
    return {
        host["address"]["socket_address"]["port_value"]: {
            "healthy": not host["health_status"].get("failed_active_health_check"),
            **{stat["name"]: int(stat.get("value", 0)) for stat in host["stats"]},
        }
        for cluster in clusters
        for host in cluster.get("host_statuses", [])
    }


@contextlib.contextmanager
def running_envoy(replicas: list[Server]) -> Iterator[tuple[int, int]]:
    """Yields the ports of the listener and the admin pages, once every replica is healthy."""
    port, admin = free_ports(2)
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump(on_loopback(port, admin, replicas), file)
        file.flush()
        flags = ["--config-path", file.name, "--log-level", "error", "--disable-hot-restart"]
        process = subprocess.Popen([Path(sys.executable).with_name("envoy"), *flags])
        try:
            while True:
                require(process.poll() is None, "Envoy did not start")
                with contextlib.suppress(OSError):
                    if sum(host["healthy"] for host in hosts(admin).values()) == len(replicas):
                        socket.create_connection((HOST, port)).close()
                        break
                time.sleep(0.1)
            yield port, admin
        finally:
            process.kill()
            process.wait()


def kill_busiest(replicas: list[Server], admin: int) -> tuple[Server, int]:
    """Returns the victim and its open calls. The replicas pause, so none ends while we look."""
    for replica in replicas:
        replica.process.send_signal(signal.SIGSTOP)
    time.sleep(0.2)  # for Envoy to read what was already sent
    seen = hosts(admin)
    victim = max(replicas, key=lambda replica: seen[replica.port]["rq_active"])
    victim.process.kill()
    victim.process.wait()
    for replica in replicas:
        replica.process.send_signal(signal.SIGCONT)
    return victim, seen[victim.port]["rq_active"]


def compare(parts: list[lotfit.Fits], local: lotfit.Fits) -> None:
    remote = lotfit.Fits.concat(parts)
    arrivals = Counter(remote["lot"])
    lost = sum(name not in arrivals for name in local["lot"])
    twice = sum(count > 1 for count in arrivals.values())
    print(f"{len(remote):,} lots arrived: {lost} lost, {twice} twice")
    require(lost == twice == 0 and len(remote) == len(local), "not every lot arrived once")
    require(remote.columns == local.columns, "the columns differ")
    for name in local.columns:
        if local[name].dtype.kind == "f":
            same = np.allclose(remote[name], local[name], rtol=1e-9, atol=0, equal_nan=True)
        else:
            same = np.array_equal(remote[name], local[name])
        require(same, f"{name} differs from the local fit")
    print(f"all {len(local.columns)} columns equal the local fit to 1e-9")


def main() -> None:
    signal.signal(signal.SIGALRM, lambda *_: require(False, f"not done in {MOST_SECONDS} s"))
    signal.signal(signal.SIGTERM, lambda *_: require(False, "terminated"))  # stops the children too
    signal.alarm(MOST_SECONDS)
    retries = Retries()
    logger = logging.getLogger("lotfit_service.client")
    logger.setLevel(logging.INFO)
    logger.addHandler(retries)

    fleet = standard_fleet()
    names = [f"L{index}" for index in range(len(fleet.sizes))]
    lots = lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes, lot=names)
    local = lotfit.fit(lots, **SLOW)

    with contextlib.ExitStack() as stack:
        replicas = [stack.enter_context(running_server("--host", HOST)) for _ in range(2)]
        port, admin = stack.enter_context(running_envoy(replicas))
        stream = stack.enter_context(Client(f"{HOST}:{port}")).stream(lots, **SLOW)
        parts = [next(stream)]
        retries.messages.clear()
        victim, calls = kill_busiest(replicas, admin)
        killed = time.monotonic()
        print(f"SIGKILL after {len(parts[0]):,} lots; calls open on that replica: {calls}")
        require(calls, "no replica was in mid-stream")
        parts.extend(stream)
        print(f"the stream ended {time.monotonic() - killed:.1f} s after the kill")
        broken = hosts(admin)[victim.port]["rq_error"]

    print(f"calls that Envoy saw fail there: {broken}; client retries: {len(retries.messages)}")
    for message in retries.messages:
        print(f"  {message}")
    require(broken and retries.messages, "the kill broke no call, so the run shows nothing")
    compare(parts, local)


if __name__ == "__main__":
    main()
