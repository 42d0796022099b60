"""Scheduling, overload and failure, against a fitter whose pace the test controls."""

import asyncio
import contextlib
import threading
import time
from types import SimpleNamespace
from unittest import mock

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2

from benchmarks.hostile_lots import chained_cohorts
from lotfit import Fits, Lots
from lotfit.declarations.columns import fit_columns
from lotfit.declarations.conflicts import parse_options
from lotfit.pipeline import compare
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.child_compiler import CompilerFailed
from lotfit.runtime.device import find_devices
from lotfit.runtime.interruptions import checkpoint
from lotfit.runtime.supervision import Launch
from lotfit_service import AsyncClient, Client, ServerError
from lotfit_service.server import lifecycle, metrics
from lotfit_service.server.lifecycle import Server
from lotfit_service.server.refusals import Reason, Refusal
from lotfit_service.server.scheduler import Scheduler
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import REASON, SERVICE, packed, plain
from tests.support.servers import python

HELD, RARE, BROKEN, ON_DISK, ON_HOST = 101, 102, 103, 104, 105


class FakeFitter:
    """A lot's shape is its first time. Some times make it wait, load, compile or fail."""

    def __init__(self):
        self.go, self.jobs, self.device_is_broken = threading.Event(), [], False

    def __call__(self, device, lots, options):
        first = lots._rows.time[lots._rows.starts]
        if RARE in first or ON_DISK in first:
            device.supervisor.before_loading()
        if RARE in first:
            device.supervisor.builder()
        with device.supervisor.launching(Launch(False, 1, 0)):
            self.jobs.append(first.tolist()[:20])
            assert HELD not in first or self.go.wait(60)
        while (RARE in first or ON_HOST in first) and not self.go.wait(0.01):
            checkpoint()
        if BROKEN in first:
            raise RuntimeError("no good")
        sheet = ResultBuilder.allocate(fit_columns(options), len(lots)).part(0, len(lots))
        sheet.column("shape")[:] = first
        return Fits(lots._names, sheet.outcomes, sheet.table())

    def check(self, device):
        if self.device_is_broken:
            raise RuntimeError("fell off the bus")


@contextlib.asynccontextmanager
async def serving(**settings):
    fitter, stop = FakeFitter(), asyncio.Event()
    scheduler = Scheduler(find_devices("cpu"), fitter, fitter.check)
    server = Server(Settings(**{"port": 0, "grace": 5.0} | settings), scheduler)
    running = asyncio.create_task(server.run(stop, prepare=lambda _: None))
    where = server.addresses["address"]
    async with grpc.aio.insecure_channel(where) as channel, AsyncClient(where, retries=0) as client:
        await until(lambda: server._handlers.ready)
        try:
            yield SimpleNamespace(
                fitter=fitter,
                server=server,
                scheduler=scheduler,
                handlers=server._handlers,
                stop=stop,
                channel=channel,
                client=client,
                address=where,
                running=running,
                start=lambda *a, **k: asyncio.create_task(client.fit(lots_of(*a), **k)),
            )
        finally:
            fitter.go.set()
            stop.set()
    await running


def lots_of(first, lots=1, rows=1):
    return Lots(np.full(lots * rows, float(first)), sizes=[rows] * lots)


async def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.005)


async def is_serving(s):
    answer = await health_pb2_grpc.HealthStub(s.channel).Check(health_pb2.HealthCheckRequest())
    return answer.status == health_pb2.HealthCheckResponse.SERVING


def scenario(**settings):
    def decorate(test):
        async def run():
            async with serving(**settings) as s:
                await asyncio.wait_for(test(s), 120)

        return lambda: asyncio.run(run())

    return decorate


@scenario()
async def test_waiting_calls_share_a_launch_and_cancelled_ones_are_dropped(s):
    held = s.start(HELD)
    await until(lambda: s.fitter.jobs)
    calls = [s.start(first) for first in (1, 2, 3)] + [s.start(4, confidence=0.5)]
    await until(lambda: len(s.scheduler._open) == 5)
    calls.pop(1).cancel()
    with pytest.raises(ServerError, match="DEADLINE"):
        await s.start(5, timeout=0.2)
    await until(lambda: len(s.scheduler._open) == 4)
    s.fitter.go.set()
    assert [fits["shape"][0] for fits in await asyncio.gather(held, *calls)] == [HELD, 1, 3, 4]
    assert sorted(map(sorted, s.fitter.jobs)) == [[1, 3], [4], [HELD]]


@scenario()
async def test_neither_bulk_work_nor_a_compile_holds_up_a_monitor(s):
    slow = [s.start(HELD, 40_000, 100), s.start(RARE)]
    await until(lambda: len(s.fitter.jobs) > s.scheduler.bulk_workers or [RARE] in s.fitter.jobs)
    assert (await s.start(7))["shape"] == [7]
    assert not any(call.done() for call in slow)
    s.fitter.go.set()
    assert [len(fits) for fits in await asyncio.gather(*slow)] == [40_000, 1]


@scenario(
    max_small_queue=350,
    max_lots=10,
    max_rows=50,
    max_option_values=2,
    max_work=10**6,
    max_message_bytes=9000,
)
async def test_busy_and_too_big_are_told_apart(s):
    fit = s.channel.unary_stream(f"/{SERVICE}/Fit", pb.FitRequest.SerializeToString)
    lot = {"failure_times": [1]}
    for limit, fields in {
        "max_lots": {"lots": [lot] * 11},
        "max_rows": {"lots": [{"failure_times": [1] * 51}]},
        "max_option_values": {"options": {"b_life": [1, 2, 3]}},
        "max_work": {
            "lots": [lot],
            "options": {"bounds": "BOUNDS_SIMULATED", "simulations": 10**5},
        },
        "max_message_bytes": {"lots": [{"lot": "x" * 9000}]},
    }.items():
        call = fit(pb.FitRequest(**fields))
        assert await call.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert limit in await call.details()
    async with AsyncClient(s.address) as adapting:
        fits = await adapting.fit(Lots(np.arange(1, 36), sizes=[1] * 35))
    assert fits["shape"].tolist() == [*range(1, 36)]
    await until(lambda: s.handlers.calls.open == 0)
    held = [s.start(HELD), s.start(HELD)]
    await until(lambda: len(s.scheduler._open) == 2)
    call = fit(pb.FitRequest(lots=[lot]))
    assert await call.code() == grpc.StatusCode.UNAVAILABLE
    assert (await call.trailing_metadata())[REASON] == "busy"
    asyncio.get_running_loop().call_later(0.2, s.fitter.go.set)
    async with AsyncClient(s.address) as patient:
        assert (await patient.fit(lots_of(3)))["shape"] == [3]
    await asyncio.gather(*held)


@scenario(stall_timeout=1.0)
async def test_a_client_that_stops_reading_holds_little_and_is_let_go(s):
    options = pb.FitRequest(options={"b_life": np.arange(1, 100)}).SerializeToString()
    request = packed.request_bytes(lots_of(1, 400_000)._rows, options)  # a gigabyte of answers
    call = s.channel.unary_stream(f"/{SERVICE}/Fit")(request)
    await until(lambda: s.fitter.jobs)
    await until(lambda: s.handlers._bulk.held == 0)
    assert len(s.fitter.jobs) < 30
    call.cancel()


@scenario()
async def test_a_fault_ends_one_call_and_a_failed_device_ends_all(s):
    with pytest.raises(ServerError, match=r"INTERNAL.*no good"):
        await s.start(BROKEN)
    assert await is_serving(s)
    waiting = s.start(HELD, 1, 100_000)
    await until(lambda: [HELD] in s.fitter.jobs)
    s.fitter.device_is_broken = True
    for call in (lambda: s.start(BROKEN), lambda: waiting, lambda: s.start(1)):
        with pytest.raises(ServerError, match=r"UNAVAILABLE.*fell off"):
            await call()
    while await is_serving(s):
        await asyncio.sleep(0.05)


@scenario(device_timeout=0.3)
async def test_a_hung_device_fails_its_calls(s):
    with pytest.raises(ServerError, match="not answered"):
        await s.start(HELD)


@scenario(device_timeout=0.3)
async def test_so_does_one_that_hangs_in_the_check_after_a_fault(s):
    s.scheduler._check = lambda device: s.fitter(device, lots_of(HELD), parse_options({}))
    with pytest.raises(ServerError, match="not answered"):
        await s.start(BROKEN)


@scenario()
async def test_a_compiler_that_dies_is_no_failed_device(s):
    def die(*_):
        raise CompilerFailed("killed")

    s.scheduler._check = die
    with mock.patch.object(lifecycle, "warm_further", die):
        s.server._warm_further()
    with pytest.raises(ServerError, match=r"INTERNAL.*no good"):
        await s.start(BROKEN)
    assert (await s.start(1))["shape"] == [1]


@scenario(device_timeout=0.3)
async def test_long_work_on_the_host_is_no_hung_device(s):
    working = s.start(ON_HOST)
    await until(lambda: s.fitter.jobs)
    await asyncio.sleep(1)
    assert await is_serving(s)
    s.fitter.go.set()
    assert (await working)["shape"] == [ON_HOST]


@scenario()
async def test_a_comparison_of_chained_cohorts_can_be_cancelled(s):
    steps, lots = [], chained_cohorts(3000)

    def slow_step():
        steps.append(time.sleep(0.02))
        checkpoint()

    with mock.patch.object(compare, "checkpoint", slow_step):
        call = asyncio.create_task(s.client.compare(lots))
        await until(lambda: steps)
        call.cancel()
        await until(lambda: not s.scheduler._open)
        await asyncio.sleep(0.2)
        steps.clear()
        await asyncio.sleep(0.2)
    assert not steps


@pytest.mark.parametrize(
    "size",
    [{}, {"lots": 100, "rows": 1000}, {"bounds": "simulated", "simulations": 10**6}],
    ids=["small", "bulk", "long"],
)
def test_compiling_holds_up_no_work_whose_kernels_exist(size):
    options = dict(size)
    shape = options.pop("lots", 1), options.pop("rows", 1)

    @scenario()
    async def run(s):
        compiling = [s.start(RARE, *shape, **options) for _ in range(12)]
        await until(lambda: s.handlers.calls.open == 12 and s.fitter.jobs)
        assert (await s.start(ON_DISK, *shape, **options))["shape"][0] == ON_DISK
        assert not any(call.done() for call in compiling)
        for call in compiling:
            call.cancel()
        await until(lambda: not s.scheduler._open)
        s.fitter.jobs.clear()
        again = s.start(RARE, *shape, **options)  # the cancelled ones have left their lane
        await until(lambda: s.fitter.jobs)
        again.cancel()

    run()


@scenario()
async def test_small_but_costly_calls_lock_no_other_out(s):
    costly = [s.start(HELD, 1, 900, bounds="simulated", simulations=10**6) for _ in range(40)]
    await until(lambda: len(s.scheduler._open) == len(costly))
    assert len(await s.start(1, 20_000, 100)) == 20_000


@scenario(max_memory_bytes=50 << 20)
async def test_a_lot_is_refused_if_its_model_would_take_too_much_memory(s):
    with pytest.raises(ServerError, match=r"RESOURCE_EXHAUSTED.*max_memory_bytes"):
        await s.start(1, 1, 200_000, model="flexible")
    assert len(await s.start(1, 1, 200_000)) == 1
    assert len(await s.start(1, 2000, 100, model="flexible")) == 2000


@scenario(drain=0.5)
async def test_stopping_finishes_running_calls(s):
    held = s.start(HELD)
    idle = s.channel.stream_stream(f"/{SERVICE}/FitStream")()
    await until(lambda: s.fitter.jobs and s.handlers.calls.open == 2)
    s.stop.set()
    await asyncio.sleep(0.05)
    assert not await is_serving(s)
    assert await idle.code() == grpc.StatusCode.UNAVAILABLE
    s.fitter.go.set()
    assert (await held)["shape"] == [HELD]


@scenario()
async def test_a_stream_tags_its_answers(s):
    rpc = s.channel.stream_stream(
        f"/{SERVICE}/FitStream",
        pb.FitStreamRequest.SerializeToString,
        pb.FitStreamResponse.FromString,
    )
    batches = {"a": [{"failure_times": [4]}], "empty": [], "big": [{"failure_times": [2]}] * 9000}
    requests = [pb.FitStreamRequest(batch=tag, lots=lots) for tag, lots in batches.items()]
    requests.append(pb.FitStreamRequest(batch="bad", options={"confidence": 2}))
    answers = []
    with pytest.raises(grpc.RpcError, match="batch 'bad': confidence"):  # noqa: PT012
        async for answer in rpc(iter(requests)):
            answers.append(answer)
    assert [answer.batch for answer in answers if answer.last] == list(batches)
    assert [e.index for answer in answers[2:] for e in answer.estimates] == list(range(9000))
    assert len(answers) > 3


@scenario()
async def test_a_broken_stream_resumes_with_each_lot_once(s):
    write, breaks = s.handlers._in_time, iter([False, True, False, False, True])

    async def unreliable(step, what):
        if "read" in what and next(breaks, False):
            step.close()
            raise Refusal(Reason.NOT_SERVING, "gone")
        return await write(step, what)

    s.handlers._in_time = unreliable
    lots = Lots(np.arange(1000.0, 121_000), sizes=[1] * 120_000)
    with Client(s.address) as client:
        fits = await asyncio.to_thread(client.fit, lots)
    assert next(breaks, None) is None
    assert np.array_equal(fits["shape"], np.arange(1000, 121_000))
    assert fits["lot"][-1] == "119999"


def counted(code, rpc="Fit"):
    return metrics.CALLS.labels(rpc, code)._value.get()


@scenario(max_calls=3400)
async def test_every_call_of_a_burst_is_answered_or_told_why_not(s):
    request = pb.FitRequest(lots=[{"failure_times": [HELD] * 60}]).SerializeToString()
    script = f"""
import asyncio, collections, grpc
async def main():
    async with grpc.aio.insecure_channel({s.address!r}) as channel:
        await channel.channel_ready()
        fit = channel.unary_unary("/{SERVICE}/Fit")
        calls = [fit({request!r}) for _ in range(3500)]
        print(sorted(collections.Counter([(await call.code()).name for call in calls]).items()))
asyncio.run(main())
"""
    before = counted("UNAVAILABLE")
    burst = asyncio.create_task(asyncio.to_thread(python, script))
    await until(lambda: s.handlers.calls.open)
    time.sleep(1.5)  # while the event loop is busy, the calls pile up inside gRPC
    await until(lambda: counted("UNAVAILABLE") == before + 100)
    s.fitter.go.set()
    assert await burst == "[('OK', 3400), ('UNAVAILABLE', 100)]"


@scenario()
async def test_large_requests_are_decoded_in_turns_and_not_past_their_end(s):
    steps = []

    def endless(*_):
        while True:
            steps.append(time.sleep(0.001))
            yield

    request = pb.FitRequest(lots=[{"failure_times": [1] * 20_000}]).SerializeToString()
    with mock.patch.object(plain, "decode_lots", endless):
        call = s.channel.unary_stream(f"/{SERVICE}/Fit")(request)
        await until(lambda: steps)
    assert len(await s.start(1, 1000, 100)) == 1000
    call.cancel()
    await until(lambda: s.handlers._bulk.held == 0)
    await asyncio.wrap_future(s.handlers._decoder.submit(steps.clear))
    await asyncio.sleep(0.05)
    assert not steps


@pytest.mark.parametrize(
    "options",
    [
        {"residual_life_at": range(100)},
        {"bounds": "likelihood", "b_life": range(1, 20)},
        {"horizon": 1, "periods": 24},
        {"bounds": "simulated"},
        *({"model": name} for name in ("defective", "mixture", "flexible")),
    ],
    ids=str,
)
def test_a_costly_request_leaves_the_small_lane_free(options):
    @scenario()
    async def run(s):
        costly = s.start(HELD, 1, 10, **options)
        await until(lambda: s.fitter.jobs)
        assert (await s.start(7))["shape"] == [7]
        assert not costly.done()

    run()


@scenario()
async def test_work_that_cannot_be_cut_leaves_the_bulk_lane_free(s):
    workers = s.scheduler.bulk_workers
    long = [s.start(HELD, 1, 100, bounds="simulated", simulations=10**6) for _ in range(workers)]
    await until(lambda: len(s.fitter.jobs) == workers)
    assert len(await s.start(1, 1000, 100)) == 1000
    assert not any(call.done() for call in long)


@scenario()
async def test_a_long_status_text_keeps_its_code_and_its_cause(s):
    request = pb.FitStreamRequest(batch="\u6279" * 1000, options={"confidence": 2})
    for _ in range(20):  # gRPC drops long trailers at random
        call = s.channel.unary_stream(f"/{SERVICE}/FitStream")(request.SerializeToString())
        assert await call.code() == grpc.StatusCode.INVALID_ARGUMENT
        assert "confidence must be" in await call.details()


@scenario()
async def test_expired_calls_are_counted_as_such_at_every_stage(s):
    request = pb.FitRequest(lots=[{"failure_times": [HELD]}]).SerializeToString()
    for rpc in ("Fit", "FitStream"):
        before = counted("DEADLINE_EXCEEDED", rpc), counted("CANCELLED", rpc), counted("OK", rpc)
        method = s.channel.stream_stream(f"/{SERVICE}/{rpc}")
        calls = [method(iter([request]), timeout=0.5 + k / 100) for k in range(10)]
        calls += [method(timeout=0.5 + k / 100) for k in range(10)]  # these never send
        cancelled = method(iter([request]), timeout=60)
        await until(lambda: s.handlers.calls.open == 21)
        cancelled.cancel()
        assert {await call.code() for call in calls} == {grpc.StatusCode.DEADLINE_EXCEEDED}
        await until(lambda: s.handlers.calls.open == 0)
        after = counted("DEADLINE_EXCEEDED", rpc), counted("CANCELLED", rpc), counted("OK", rpc)
        assert np.subtract(after, before).tolist() == [20, 1, 0]


@pytest.mark.parametrize("rpc", ["Fit", "FitStream"])
@pytest.mark.parametrize("mebibytes", [8, 70])
def test_an_oversize_request_is_logged_as_one(caplog, rpc, mebibytes):
    @scenario(max_message_bytes=1000)
    async def run(s):
        call = s.channel.unary_stream(f"/{SERVICE}/{rpc}")(bytes(mebibytes << 20))
        assert await call.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        await until(lambda: any(record.msg == "call" for record in caplog.records))

    caplog.set_level("INFO", "lotfit_service.server")
    run()
    (entry,) = (record.fields for record in caplog.records if record.msg == "call")
    assert "max_message_bytes is 1,000" in entry["message"]


@scenario()
async def test_health_lists_its_services_and_reflection_has_both_versions(s):
    listed = await health_pb2_grpc.HealthStub(s.channel).List(health_pb2.HealthListRequest())
    assert {name: each.status for name, each in listed.statuses.items()} == {"": 1, SERVICE: 1}
    asking, answer = reflection_pb2.ServerReflectionRequest, reflection_pb2.ServerReflectionResponse
    for version in ("v1", "v1alpha"):
        name = f"grpc.reflection.{version}.ServerReflection"
        ask = s.channel.stream_unary(
            f"/{name}/ServerReflectionInfo", asking.SerializeToString, answer.FromString
        )
        services = (await ask(iter([asking(list_services="")]))).list_services_response.service
        assert {name, SERVICE} <= {service.name for service in services}
        for service in services:
            found = await ask(iter([asking(file_containing_symbol=service.name)]))
            assert found.HasField("file_descriptor_response")
