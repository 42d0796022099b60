"""Every sort of caller on one server at once, for ten minutes or the seconds in the argument.

It fails on a wrong answer or an unclean refusal, if the small caller's median is over five times
its idle one, or if memory grows.
"""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from typing import Any, NamedTuple

import grpc
import numpy as np

import lotfit
from benchmarks.charges import HUNDRED, made_lots, terms
from benchmarks.load import SPAWN, UNLIMITED, fleet, plain_request, resident_mebibytes
from benchmarks.timing import seconds, table
from lotfit.declarations.conflicts import parse_options
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import REASON, SERVICE, packed
from lotfit_service.wire.options import encode_options
from tests.support.servers import running_server

SLOWDOWN, GROWTH = 5, 1.1
PAUSE = 0.01  # seconds between a caller's calls
FAMILIES = ("lognormal", "loglogistic")


class Call(NamedTuple):
    rpc: str
    request: bytes
    b10: Any  # what must come back
    timeout: float | None = None


def call(lots: lotfit.Lots, rpc: str = "Fit", plain: str = "", **options: Any) -> Call:
    rest = pb.FitRequest(options=encode_options(parse_options(options, rpc.lower())))
    rest = rest.SerializeToString()
    request = plain_request(lots, plain == "rows") + rest if plain else None
    b10 = getattr(lotfit, rpc.lower())(lots, **options)["b10"]
    return Call(rpc, request or packed.request_bytes(lots._rows, rest), b10)


def callers() -> dict[str, list[Call]]:
    """Each makes its calls in turn, again and again."""
    costly = call(made_lots(1, 10), plain="ages", residual_life_at=HUNDRED)
    models = [{"model": name} for name in ("defective", "mixture", "competing", "flexible")]
    models += [{"threshold": True}, terms(2)]
    large = call(made_lots(1000, 1000), plain="rows")
    sizes = [(3, 12), (3, 500), (3, 5000), (3000, 12), (1000, 50)]
    return {
        **{f"Costly {k + 1}": [costly] for k in range(4)},
        "Plain bulk": [call(made_lots(20_000, 12), plain="ages"), large],
        "Packed bulk": [call(fleet(16_000))],
        "Pool": [call(made_lots(300, 60), "Pool", horizon=100)],
        "New models": [call(made_lots(20, 60, **each), **each) for each in models],
        "Kernels to compile": [
            call(made_lots(*size), distribution=family) for size in sizes for family in FAMILIES
        ],
        "Expired": [
            each._replace(timeout=0.002 * 5**k) for k, each in enumerate([costly, large, large])
        ],
    }


def answer(channel: grpc.Channel, sent: Call) -> str:
    kind = pb.PoolResponse if sent.rpc == "Pool" else pb.FitResponse
    rpc = channel.unary_stream(f"/{SERVICE}/{sent.rpc}", None, kind.FromString)
    b10: list[Any] = []
    try:
        for response in rpc(sent.request, timeout=sent.timeout):
            b10 += [each.b10 if each.HasField("b10") else np.nan for each in response.estimates]
            if response.HasField("packed"):
                b10 += packed.decode_fits(response.packed, range(len(sent.b10)))["b10"].tolist()
    except grpc.RpcError as error:
        if sent.timeout and error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
            return "expired"
        if dict(error.trailing_metadata()).get(REASON) == "busy":
            return "busy"
        raise
    np.testing.assert_allclose(b10, sent.b10, rtol=1e-7)
    return "right"


def others(pipe: Any, address: str, calls: dict[str, list[Call]], end: float) -> None:
    """On other machines they would take none of the server's cores, so here they give way."""

    def caller(name: str) -> Counter[str]:
        tally: Counter[str] = Counter()
        own = [*UNLIMITED, ("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(address, own) as channel:
            for sent in cycle(calls[name]):
                if time.time() > end:
                    break
                tally[answer(channel, sent)] += 1
                time.sleep(0.2 if sent.timeout else PAUSE)
        return tally

    os.nice(10)
    with ThreadPoolExecutor(len(calls)) as pool:
        pipe.send(dict(zip(calls, pool.map(caller, calls), strict=True)))


def small_calls(channel: grpc.Channel, small: Call) -> Iterator[float]:
    while True:
        time.sleep(PAUSE)
        yield seconds(lambda: answer(channel, small) == "right" or sys.exit("it was refused"))


def main(duration: float) -> None:
    calls, small = callers(), call(fleet(1), plain="ages")
    with (
        running_server(env={"LOTFIT_CACHE_DIR": ""}) as server,
        grpc.insecure_channel(server.address, [("SingleThreadedUnaryStream", 1)]) as channel,
    ):
        server.wait_for("warmed up")
        took = small_calls(channel, small)
        idle, end = np.median([next(took) for _ in range(500)]), time.time() + duration
        ours, theirs = SPAWN.Pipe()
        crowd = SPAWN.Process(target=others, args=(theirs, server.address, calls, end), daemon=True)
        crowd.start()
        quarters: list[list[tuple[float, int]]] = [[], [], [], []]
        while (left := end - time.time()) > 0:
            seen = next(took), resident_mebibytes(server)
            quarters[3 - int(4 * left / duration)].append(seen)
        theirs.close()
        tallies = ours.recv()
    kinds = ("right", "busy", "expired")
    table(["Caller", *kinds], [(who, *(f"{t[k]:,}" for k in kinds)) for who, t in tallies.items()])
    times, memory = zip(*(np.array(each).T for each in quarters), strict=True)
    rows = [
        (
            f"The small caller's median, over its idle {1e3 * idle:.1f} ms",
            *(f"{np.median(t) / idle:.1f}" for t in times),
        ),
        (
            "Its 99th percentile, over the same",
            *(f"{np.quantile(t, 0.99) / idle:.0f}" for t in times),
        ),
        ("The server's peak MiB", *(f"{each.max():,.0f}" for each in memory)),
    ]
    table([f"Quarter of {duration:g} s", *"1234"], rows)
    slow = max(map(np.median, times)) > SLOWDOWN * idle
    sys.exit(int(slow or memory[3].max() > GROWTH * memory[2].max()))


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 600)
