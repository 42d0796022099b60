"""The service under load, on loopback. Arguments choose among its parts, which come last."""

import asyncio
import contextlib
import multiprocessing
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import grpc
import numpy as np

import lotfit
from benchmarks.charges import made_lots
from benchmarks.timing import race, seconds, table
from lotfit.data.samples import standard_fleet
from lotfit_service import Client
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import REASON, SERVICE, packed
from tests.support.servers import Server, running_server

FIT = f"/{SERVICE}/Fit"
UNLIMITED = [("grpc.max_receive_message_length", -1)]
SPAWN = multiprocessing.get_context("spawn")


def fleet(lots: int) -> lotfit.Lots:
    time, failed, sizes, _ = standard_fleet(lots)
    return lotfit.Lots(time, failed=failed, sizes=sizes)


def plain_request(lots: lotfit.Lots, as_rows: bool = False) -> bytes:
    request, rows = pb.FitRequest(), lots._rows
    for start, size in zip(rows.starts, rows.sizes, strict=True):
        time, status = rows.time[start : start + size], rows.status[start : start + size]
        lot = request.lots.add()
        if as_rows:
            for age, code in zip(time.tolist(), status.tolist(), strict=True):
                lot.rows.add(time=age, status=code)
        else:
            lot.failure_times.extend(time[status == 1].tolist())
            lot.suspension_times.extend(time[status == 2].tolist())
    return request.SerializeToString()


def resident_mebibytes(server: Server) -> int:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) >> 10


@contextlib.contextmanager
def process(target: Callable[..., None], *arguments: Any) -> Iterator[Any]:
    """Run `target(pipe, ...)` in another process, and yield the first thing that it sends."""
    ours, theirs = SPAWN.Pipe()
    child = SPAWN.Process(target=target, args=(theirs, *arguments), daemon=True)
    child.start()
    try:
        yield ours.recv()
    finally:
        child.kill()
        child.join()


def bare_server(pipe: Any, answer_bytes: int) -> None:
    answer = bytes(answer_bytes)
    handler = {"Move": grpc.unary_unary_rpc_method_handler(lambda request, _: answer)}
    server = grpc.server(
        ThreadPoolExecutor(2),
        [grpc.method_handlers_generic_handler("bare", handler)],
        options=UNLIMITED,
    )
    pipe.send(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}")
    server.start()
    server.wait_for_termination(600)


def bulk_client(pipe: Any, address: str) -> None:
    lots = fleet(100_000)
    with Client(address) as client:
        pipe.send(len(client.fit(lots)))
        for _ in range(1000):
            client.fit(lots)


def throughput(server: Server) -> None:
    from benchmarks.peers import PEERS, time_peers

    lots, parts = fleet(100_000), 8
    local, answer = lotfit.fit(lots), pb.FitResponse()
    packed.encode_fits(local, 0, answer.packed)
    part = bytes(len(packed.request_bytes(lots._rows, b"")) // parts)
    plain = [plain_request(lots._span(k, k + 5000)) for k in range(0, 20_000, 5000)]
    with (
        process(bare_server, answer.ByteSize() // parts) as bare,
        grpc.insecure_channel(bare, UNLIMITED) as to_bare,
        grpc.insecure_channel(server.address) as channel,
        Client(server.address) as client,
    ):
        move, fit = (
            to_bare.unary_unary("/bare/Move"),
            channel.unary_stream(FIT, None, pb.FitResponse.FromString),
        )
        times = race(
            {
                "local": lambda: lotfit.fit(lots),
                "bare": lambda: [
                    call.result() for call in [move.future(part) for _ in range(parts)]
                ],
                "client": lambda: client.fit(lots),
                "plain": lambda: [list(call) for call in [fit(request) for request in plain]],
            }
        )
        assert np.allclose(client.fit(lots)["shape"], local["shape"], rtol=1e-9, atol=0)
    peer = max(rate for _, rate, _ in time_peers(PEERS, lots, local, sample=15))
    rows = [
        ("In process", f"{times['local']:.3f} s"),
        ("A bare gRPC transfer of the same bytes", f"{times['bare']:.3f} s"),
        (
            "Through `Client`",
            f"{times['client']:.3f} s, {times['client'] / (times['local'] + times['bare']):.2f} "
            "times their sum",
        ),
        (
            "The plain form",
            f"{20_000 / times['plain']:,.0f} lots a second, {20_000 / times['plain'] / peer:,.0f} "
            "times the fastest peer",
        ),
    ]
    table(["The standard fleet", ""], rows)


def latency(server: Server) -> None:
    lot = fleet(1)
    request = plain_request(lot)
    with (
        grpc.insecure_channel(server.address, [("SingleThreadedUnaryStream", 1)]) as channel,
        Client(server.address) as client,
    ):
        health, fit = (
            channel.unary_unary("/grpc.health.v1.Health/Check"),
            channel.unary_stream(FIT, None, pb.FitResponse.FromString),
        )
        calls = (lambda: health(b""), lambda: list(fit(request)), lambda: client.fit(lot))
        check, one, through = np.median(
            [[seconds(call) for call in calls] for _ in range(2000)], axis=0
        )
        with process(bulk_client, server.address):
            busy = np.quantile([seconds(calls[1]) for _ in range(2000)], 0.99)
    rows = [
        ("Health check, median", f"{1e3 * check:.2f}", ""),
        (
            "One lot, plain form, median",
            f"{1e3 * one:.2f}",
            f"{one / check:.1f} times a health check",
        ),
        (
            "One lot, through `Client`, median",
            f"{1e3 * through:.2f}",
            f"{through / check:.1f} times a health check",
        ),
        (
            "One lot during a bulk job, 99th percentile",
            f"{1e3 * busy:.2f}",
            f"{busy / one:.1f} times its idle median",
        ),
    ]
    table(["Call", "Milliseconds", ""], rows)


def forms(server: Server) -> None:
    """The requests are ready made, and the answers parsed, as a caller in Go or Java would."""
    short, long = made_lots(20_000, 12), made_lots(3000, 1000)
    requests = {
        "Packed": packed.request_bytes(short._rows, b""),
        "Plain, as lists of ages": plain_request(short),
        "Plain, as `Row`s": plain_request(short, as_rows=True),
    }
    large, other = plain_request(long, as_rows=True), packed.request_bytes(fleet(1000)._rows, b"")
    own = [("grpc.use_local_subchannel_pool", 1)]
    with (
        grpc.insecure_channel(server.address) as channel,
        grpc.insecure_channel(server.address, own) as second,
        ThreadPoolExecutor(1) as pool,
    ):
        rpcs = [c.unary_stream(FIT, None, pb.FitResponse.FromString) for c in (channel, second)]
        fit, beside = (lambda request, rpc=rpc: list(rpc(request)) for rpc in rpcs)
        times = race({name: partial(fit, request) for name, request in requests.items()})
        alone = race({"large": partial(beside, large), "other": partial(fit, other)}, 3)
        running, waits = pool.submit(lambda: [beside(large) for _ in range(3)]), []
        while not running.done():
            waits.append(seconds(partial(fit, other)))
    rows = [(name, f"{t:.3f}", f"{t / times['Packed']:.1f}") for name, t in times.items()]
    table(["20,000 lots of 12 rows", "Seconds", "Over the packed form's"], rows)
    print(
        f"3,000 lots of 1,000 `Row`s take {alone['large']:.1f} s. Meanwhile 1,000 packed lots take "
        f"{np.median(waits):.3f} s (at most {max(waits):.2f} s), against {alone['other']:.3f} s.\n"
    )


def overload(server: Server, duration: float = 120) -> None:
    """Bulk callers ask for far more than the queue holds, and come straight back when refused."""
    jobs = [
        (lots, packed.request_bytes(lots._rows, b""), lotfit.fit(lots)["shape"])
        for lots in (fleet(3), fleet(16_000))
    ]
    tally: Counter[str] = Counter()
    memory = []

    async def caller(fit: Any, kind: int, end: float) -> None:
        lots, request, wanted = jobs[kind]
        while time.monotonic() < end:
            try:
                parts = [
                    packed.decode_fits(r.packed, lots._names)
                    async for r in fit(request, timeout=60)
                ]
                assert np.allclose(lotfit.Fits.concat(parts)["shape"], wanted, rtol=1e-9, atol=0)
                tally[f"{('small', 'bulk')[kind]} answered"] += 1
            except grpc.aio.AioRpcError as error:
                if error.trailing_metadata().get(REASON) != "busy":
                    raise
                tally[f"{('small', 'bulk')[kind]} refused"] += 1
            await asyncio.sleep(0.2)

    async def run() -> None:
        end = time.monotonic() + duration
        async with (
            grpc.aio.insecure_channel(server.address) as small,
            grpc.aio.insecure_channel(server.address, UNLIMITED) as bulk,
        ):
            fits = [
                channel.unary_stream(FIT, None, pb.FitResponse.FromString)
                for channel in (small, bulk)
            ]
            callers = asyncio.gather(
                *(caller(fits[kind], kind, end) for kind in [0] * 30 + [1] * 100)
            )
            while time.monotonic() < end and not callers.done():
                await asyncio.sleep(1)
                memory.append(resident_mebibytes(server))
            await callers

    asyncio.run(run())
    peaks = ", ".join(str(quarter.max()) for quarter in np.array_split(np.array(memory), 4))
    rows = [
        *((name.capitalize(), f"{n:,}") for name, n in sorted(tally.items())),
        ("Peak MiB in each quarter", peaks),
    ]
    table([f"Overload for {duration:g} s", ""], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (throughput, forms, latency, overload)}
    with running_server() as started:
        started.wait_for("warmed up")
        for name in sys.argv[1:] or parts:
            parts[name](started)
