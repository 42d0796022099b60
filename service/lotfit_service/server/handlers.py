"""The RPCs of FitService.

The life of a request: admit, decode, cut into pieces, hand a few at a time to the scheduler, and
write their answers in order. A piece is handed over only when an earlier answer has been written,
so a client that stops reading holds a few answers at most.
"""

import asyncio
import contextlib
import re
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import grpc

import lotfit
from lotfit import Fits, Lots
from lotfit.data.cost import ROWS_PER_LOT
from lotfit.declarations.options import Options
from lotfit.hosting import Device, compare_on, forecast_on, pool_on, rows_in, select, span, table_in
from lotfit_service.server import batches
from lotfit_service.server.admission import Queue
from lotfit_service.server.batches import Batch
from lotfit_service.server.calls import Calls
from lotfit_service.server.refusals import Reason, Refusal, check_limit
from lotfit_service.server.scheduler import SMALL_CALL, SMALL_WORK, Piece, Scheduler, give_way
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE, SIZE
from lotfit_service.wire.forecasts import encode_forecast
from lotfit_service.wire.summary import encode_comparison, encode_summary

T = TypeVar("T")

_SMALL_BYTES = 1 << 16  # decoded on the event loop, which is quicker than a hand-over
_WORK_PER_CALL = 128
_BYTES_A_UNIT = 64  # of the bulk queue
_TURN_SECONDS = 0.003


class Handlers:
    def __init__(self, settings: Settings, scheduler: Scheduler) -> None:
        self._settings, self._scheduler = settings, scheduler
        self._small = Queue("small", settings.max_small_queue)
        self._bulk = Queue("bulk", settings.max_bulk_queue)
        # Large requests take turns on one thread, a short step each. More would fight for the GIL.
        self._decoder = ThreadPoolExecutor(1, initializer=give_way)
        self.calls, self.bulk_bytes = Calls(settings.max_calls), 0
        self.ready = False
        self.stopping = asyncio.Event()

    def routes(self) -> grpc.GenericRpcHandler:
        """All are streams here, so that a call can be refused before its message is read."""
        rpcs = {
            "Fit": self._fit,
            "FitStream": self._fit_stream,
            "Pool": self._pool,
            "Compare": self._compare,
            "Forecast": self._forecast,
            "GetServerInfo": self._info,
        }
        return grpc.method_handlers_generic_handler(
            SERVICE,
            {
                name: grpc.stream_stream_rpc_method_handler(self.calls.guarded(name, rpc))
                for name, rpc in rpcs.items()
            },
        )

    async def _fit(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.FitRequest)
        async with admitted as (batch, small):
            await self._answer(context, batch, small, lambda _: pb.FitResponse())

    async def _fit_stream(self, context: Any) -> None:
        while (data := await self._read(context, self._next_message(context))) is not grpc.aio.EOF:
            async with self._admitted(data, pb.FitStreamRequest) as (batch, small):
                respond = lambda last, tag=batch.tag: pb.FitStreamResponse(batch=tag, last=last)  # noqa: E731
                await self._answer(context, batch, small, respond)
            del data, batch  # an idle stream holds no rows

    async def _pool(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.PoolRequest)
        async with admitted as (batch, small):
            piece = Piece(batch.lots, batch.options, batch.work, lambda fits: fits, _pool_on_one)
            fits = await asyncio.wrap_future(self._scheduler.submit(piece, small))
            first = pb.PoolResponse(summary=encode_summary(fits.summary))
            await self._answer_whole(context, batch, first, fits)

    async def _forecast(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.ForecastRequest)
        async with admitted as (batch, small):
            piece = Piece(
                batch.lots, batch.options, batch.work, lambda found: found, _forecast_on_one
            )
            summary, fits, tables = await asyncio.wrap_future(self._scheduler.submit(piece, small))
            first = await asyncio.to_thread(encode_forecast, summary, tables)
            await self._answer_whole(context, batch, first, fits)

    async def _answer_whole(self, context: Any, batch: Batch, first: Any, fits: Fits) -> None:
        """Write the answer that speaks of the whole fleet, and then the lots in answers like it."""
        await self._write(context, [first.SerializeToString()])
        for start, stop in batch.pieces(tuple(table_in(fits).columns)):
            part, respond = select(fits, slice(start, stop)), lambda _: type(first)()
            await self._write(context, await asyncio.to_thread(batch.encode, part, start, respond))

    async def _compare(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.CompareRequest)
        async with admitted as (batch, small):
            piece = Piece(batch.lots, batch.options, batch.work, encode_comparison, compare_on)
            answer = await asyncio.wrap_future(self._scheduler.submit(piece, small))
            await self._write(context, [answer.SerializeToString()])

    async def _info(self, context: Any) -> None:
        await self._only_message(context)
        devices = map(str, self._scheduler.devices)
        info = pb.GetServerInfoResponse(
            version=lotfit.__version__, devices=devices, limits=self._settings.limits
        )
        await context.write(info.SerializeToString())

    @contextlib.asynccontextmanager
    async def _admitted(self, data: bytes, kind: Any) -> AsyncIterator[tuple[Batch, bool]]:
        """The decoded batch and whether it is small, while it holds its place in a queue."""
        if failure := self._scheduler.failure or (not self.ready and "the server is warming up"):
            raise Refusal(Reason.NOT_SERVING, failure)
        check_limit("max_message_bytes", self._settings.max_message_bytes, len(data), "bytes")
        if len(data) <= _SMALL_BYTES:
            batch = batches.decode(data, kind, self._settings)
        else:
            self.bulk_bytes += len(data)
            with self._bulk.holding(len(data) // 8):
                batch = await self._in_turns(batches.decoding(data, kind, self._settings))
        work = batch.cost.of_lots
        small = (
            batch.cost.call <= SMALL_CALL and work <= SMALL_WORK and len(data) <= 4 * _SMALL_BYTES
        )
        # Bulk calls take turns, so each is charged for its memory, and not for its time.
        units = max(len(data) // 8, rows_in(batch.lots).length + ROWS_PER_LOT * len(batch.lots))
        units = max(units, work if small else batch.memory // _BYTES_A_UNIT)
        with (self._small if small else self._bulk).holding(_WORK_PER_CALL + units):
            yield batch, small

    async def _in_turns(self, steps: Generator[None, None, Batch]) -> Batch:
        """A call that ends meanwhile takes no further step."""
        while (batch := await asyncio.wrap_future(self._decoder.submit(_turn, steps))) is None:
            pass
        return batch

    async def _answer(
        self, context: Any, batch: Batch, small: bool, respond: Callable[[bool], Any]
    ) -> None:
        def submit(start: int, stop: int) -> Future[list[bytes]]:
            finish = partial(batch.encode, first_index=start, respond=respond)
            work = int(batch.cost.lots[start:stop].sum()) + batch.cost.call * (not small)
            piece = Piece(span(batch.lots, start, stop), batch.options, work, finish)
            return self._scheduler.submit(piece, small, alone=self.calls.open == 1)

        unsent = (submit(*ends) for ends in batch.pieces())
        running = deque(islice(unsent, min(batch.at_once, self._scheduler.bulk_workers)))
        try:
            while running:
                first = running[0]
                answers = first.result() if first.done() else await asyncio.wrap_future(first)
                running.popleft()
                running.extend(islice(unsent, 1))
                await self._write(context, answers)
        finally:
            for answer in running:
                answer.cancel()

    async def _write(self, context: Any, answers: list[bytes]) -> None:
        for answer in answers:
            await self._in_time(context.write(answer), "read its answers")

    async def _read(self, context: Any, read: Awaitable[Any]) -> Any:
        """A call that gRPC has ended reads as if it had no more messages, but only at first."""
        try:
            if (data := await read) is grpc.aio.EOF:
                await context.read()
            return data
        except asyncio.CancelledError as error:
            error.add_note(
                "a request did not arrive: the caller gave up, or it was too big for gRPC to read, "
                f"at over {self._settings.transport_bytes:,} bytes; max_message_bytes is "
                f"{self._settings.max_message_bytes:,}"
            )
            raise

    async def _only_message(self, context: Any) -> bytes:
        announced = dict(context.invocation_metadata()).get(SIZE, "")
        size = int(announced) if re.fullmatch("[0-9]{1,18}", announced) else 0
        check_limit("max_message_bytes", self._settings.max_message_bytes, size, "bytes")
        with self._bulk.holding(size // 8) if size > _SMALL_BYTES else contextlib.nullcontext():
            data: bytes = await self._read(
                context, self._in_time(context.read(), "send its request")
            )
        if data is grpc.aio.EOF:  # type: ignore[comparison-overlap]
            raise Refusal(Reason.MALFORMED, "the call has no request")
        return data

    async def _next_message(self, context: Any) -> Any:
        """A stream may rest for as long as it likes, but must not hold up a shutdown."""
        reading, stopping = map(asyncio.ensure_future, (context.read(), self.stopping.wait()))
        try:
            await asyncio.wait([reading, stopping], return_when=asyncio.FIRST_COMPLETED)
            if not reading.done():
                await asyncio.wait([reading], timeout=1)  # for a batch that is on its way
            if not reading.done():
                raise Refusal(Reason.NOT_SERVING, "the server is stopping. Open a new stream")
            return reading.result()
        finally:
            reading.cancel()
            stopping.cancel()

    async def _in_time(self, step: Awaitable[T], what: str) -> T:
        try:
            async with asyncio.timeout(self._settings.stall_timeout):
                return await step
        except TimeoutError:
            raise Refusal(
                Reason.STALLED, f"the client did not {what} within stall_timeout"
            ) from None


def _pool_on_one(device: Device, lots: Lots, options: Options) -> Fits:
    return pool_on([device], lots, options)


def _forecast_on_one(device: Device, lots: Lots, options: Options) -> Any:
    return forecast_on([device], lots, options)


def _turn(steps: Generator[None, None, Batch]) -> Batch | None:
    end = time.perf_counter() + _TURN_SECONDS
    return batches.advance(steps, lambda: time.perf_counter() < end)
