"""The peak memory of a server that is sent the largest request that its default limits admit.

For each job, that is one lot with as many rows as will pass. The peak is of the server and its
compilers together, and must stay within the limit in the Kubernetes file. It needs Linux.
Arguments choose the jobs whose names hold them.
"""

import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

from benchmarks.charges import made_lots, terms
from benchmarks.timing import table
from lotfit import Lots
from lotfit.data.footprint import footprint
from lotfit.declarations.conflicts import parse_options
from lotfit_service import Client, ServerError
from lotfit_service.server.batches import decode
from lotfit_service.server.refusals import Refusal
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire.options import encode_options
from lotfit_service.wire.packed import request_bytes
from tests.support.servers import HALF_WARM, running_server

DEPLOYMENT = Path(__file__).parents[1] / "deploy/kubernetes/base/deployment.yaml"
MEBIBYTE = 1 << 20
SECONDS = 90  # for one call. Its later rounds only repeat the launches of its first
FORECAST = {"horizon": 100, "periods": 2}
JOBS: dict[str, dict[str, Any]] = {
    "default": {},
    "lognormal": {"distribution": "lognormal", "rows": "entry", **FORECAST},
    "threshold": {"threshold": True, "rows": "intervals", **FORECAST},
    "defective": {"model": "defective", "rows": "intervals", **FORECAST},
    "mixture": {"model": "mixture", **FORECAST},
    "competing, 60 modes": {"model": "competing", "modes": 60, **FORECAST},
    "flexible": {"model": "flexible", "rows": "intervals", **FORECAST},
    "16 terms": terms(16) | FORECAST,
    "rank, threshold": {"method": "rank", "threshold": True, "rows": "complete"},
    "pool, flexible": {"job": "pool", "model": "flexible", **FORECAST},
    "compare": {"job": "compare"},
}
REQUESTS = {"fit": pb.FitRequest, "pool": pb.PoolRequest, "compare": pb.CompareRequest}


def largest_admitted(job: str = "fit", rows: str = "", modes: int = 2, **options: Any) -> Lots:
    """The lots of that request, to within a fifth of their rows."""
    kind, parsed, count = REQUESTS[job], parse_options(options, job), 1 + (job != "fit")
    rest, settings = kind(options=encode_options(parsed)).SerializeToString(), Settings()
    sizes = [int(share * 2**power) for power in range(24, 15, -1) for share in (1, 0.88, 0.75, 0.6)]
    for size in sizes:
        tiny = made_lots(count, 2000, rows, modes, **options)._bound(parsed)[0]._rows
        stand_in = type(tiny)(tiny.columns, tiny.starts, np.full(count, size // count), [], [])
        if footprint(stand_in, parsed, "fit", count) > settings.max_memory_bytes:
            continue  # without making rows that could never pass
        lots = made_lots(count, size // count, rows, modes, **options)
        data = request_bytes(lots._bound(parsed)[0]._rows, rest)
        try:
            if len(data) <= settings.max_message_bytes and decode(data, kind, settings):
                return lots
        except Refusal:
            continue
    raise AssertionError("no request is admitted")


def peak_bytes(lots: Lots, job: str, options: dict[str, Any]) -> tuple[int, str]:
    """Of a new server and its children, while it answers; and how the call ended."""
    peaks, done = [0], threading.Event()

    def watch(process: psutil.Process) -> None:
        while not done.wait(0.02):
            try:
                peaks.append(sum(p.memory_info().rss for p in (process, *process.children())))
            except psutil.NoSuchProcess:  # a compiler has just ended
                continue

    with running_server(program=HALF_WARM) as server, Client(server.address) as client:
        watcher = threading.Thread(target=watch, args=(psutil.Process(server.process.pid),))
        watcher.start()
        try:
            found = getattr(client, job)(lots, timeout=SECONDS, **options)
            ending = str(np.ravel(found["outcome"])[0])
        except ServerError as error:
            ending = error.code.name.lower()
        finally:
            done.set()
            watcher.join()
    return max(peaks), ending


def main() -> None:
    (container,) = yaml.safe_load(DEPLOYMENT.read_text())["spec"]["template"]["spec"]["containers"]
    limit = int(container["resources"]["limits"]["memory"].removesuffix("Gi")) << 30
    found, highest = [], 0
    for name, given in JOBS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        lots = largest_admitted(**given)
        options = {k: v for k, v in given.items() if k not in ("job", "rows", "modes")}
        peak, ending = peak_bytes(lots, given.get("job", "fit"), options)
        found.append((name, f"{lots.sizes.sum():,}", f"{peak // MEBIBYTE:,}", ending))
        print(*found[-1], file=sys.stderr)
        highest = max(highest, peak)
    table(["Job", "Rows admitted", f"Peak MiB, of {limit // MEBIBYTE:,}", "Ending"], found)
    sys.exit(highest > limit)


if __name__ == "__main__":
    main()
