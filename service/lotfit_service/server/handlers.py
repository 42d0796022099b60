"""The RPCs of FitService.

The life of a request: admit, decode, cut into pieces, hand a few at a time to the scheduler, and
write their answers in order. A piece is handed over only when an earlier answer has been written,
so a client that stops reading holds a few answers at most.
"""

import asyncio
import contextlib
import logging
import re
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import grpc

import lotfit
from lotfit import Fits, Lots
from lotfit.hosting import (
    ROWS_PER_LOT,
    Device,
    Options,
    compare_on,
    pool_columns,
    pool_on,
    rows_in,
    select,
    span,
)
from lotfit_service.server import batches, metrics
from lotfit_service.server.admission import Queue
from lotfit_service.server.batches import Batch
from lotfit_service.server.logs import log
from lotfit_service.server.refusals import Reason, Refusal, check_limit
from lotfit_service.server.scheduler import SMALL_WORK, Piece, Scheduler
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import REASON, SERVICE, SIZE
from lotfit_service.wire.summary import encode_comparison, encode_summary

T = TypeVar("T")

_SMALL_BYTES = 1 << 16  # decoded on the event loop, which is quicker than a hand-over
_WORK_PER_CALL = 256


class Handlers:
    def __init__(self, settings: Settings, scheduler: Scheduler) -> None:
        self._settings, self._scheduler = settings, scheduler
        self._small = Queue("small", settings.max_small_queue)
        self._bulk = Queue("bulk", settings.max_bulk_queue)
        # One thread, because a message may take many times its size while it is decoded.
        self._decoder = ThreadPoolExecutor(1)
        self.calls = self.bulk_bytes = 0
        self.ready = False
        self.stopping = asyncio.Event()

    def routes(self) -> grpc.GenericRpcHandler:
        """All are streams here, so that a call can be refused before its message is read."""
        rpcs = {
            "Fit": self._fit,
            "FitStream": self._fit_stream,
            "Pool": self._pool,
            "Compare": self._compare,
            "GetServerInfo": self._info,
        }
        return grpc.method_handlers_generic_handler(
            SERVICE,
            {
                name: grpc.stream_stream_rpc_method_handler(self._guard(name, rpc))
                for name, rpc in rpcs.items()
            },
        )

    async def _fit(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.FitRequest)
        async with admitted as (batch, small):
            await self._answer(context, batch, small, lambda _: pb.FitResponse())

    async def _fit_stream(self, context: Any) -> None:
        while (data := await self._next_message(context)) is not grpc.aio.EOF:
            async with self._admitted(data, pb.FitStreamRequest) as (batch, small):
                respond = lambda last, tag=batch.tag: pb.FitStreamResponse(batch=tag, last=last)  # noqa: E731
                await self._answer(context, batch, small, respond)
            del data, batch  # an idle stream holds no rows

    async def _pool(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.PoolRequest)
        async with admitted as (batch, small):
            piece = Piece(batch.lots, batch.options, 0, lambda fits: fits, _pool_on_one)
            fits = await asyncio.wrap_future(self._scheduler.submit(piece, small))
            first = pb.PoolResponse(summary=encode_summary(fits.summary))
            await self._write(context, [first.SerializeToString()])
            for start, stop in batch.pieces(pool_columns(batch.options)):
                part, respond = select(fits, slice(start, stop)), lambda _: pb.PoolResponse()
                await self._write(
                    context, await asyncio.to_thread(batch.encode, part, start, respond)
                )

    async def _compare(self, context: Any) -> None:
        admitted = self._admitted(await self._only_message(context), pb.CompareRequest)
        async with admitted as (batch, small):
            piece = Piece(batch.lots, batch.options, 0, encode_comparison, compare_on)
            answer = await asyncio.wrap_future(self._scheduler.submit(piece, small))
            await self._write(context, [answer.SerializeToString()])

    async def _info(self, context: Any) -> None:
        await self._only_message(context)
        devices = map(str, self._scheduler.devices)
        info = pb.GetServerInfoResponse(
            version=lotfit.__version__, devices=devices, limits=self._settings.limits
        )
        await context.write(info.SerializeToString())

    def _guard(self, name: str, rpc: Callable[[Any], Awaitable[None]]) -> Any:
        seconds = metrics.CALL_SECONDS.labels(name)

        async def guarded(_: Any, context: Any) -> None:
            began, code, message = time.perf_counter(), "OK", ""
            self.calls += 1
            try:
                if self.calls > self._settings.max_calls:
                    raise Refusal(Reason.BUSY, "busy: too many calls are open. Try again shortly")
                await rpc(context)
                return
            except Refusal as refusal:
                status, word = refusal.code, refusal.word
                code, message = status.name, refusal.message
            except BaseException:
                code = "DEADLINE_EXCEEDED" if context.time_remaining() == 0 else "CANCELLED"
                if not (context.cancelled() or context.done() or _is_cancelling()):
                    code = "UNKNOWN"
                raise
            finally:
                self.calls -= 1
                seconds.observe(took := time.perf_counter() - began)
                metrics.CALLS.labels(name, code).inc()
                level = logging.DEBUG if code == "OK" else logging.INFO
                log(level, "call", rpc=name, code=code, seconds=round(took, 4), message=message)
            await context.abort(status, message[:1000], ((REASON, word),))

        return guarded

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
                decoding = self._decoder.submit(batches.decode, data, kind, self._settings)
                batch = await asyncio.wrap_future(decoding)
        work = int(batch.work.sum())
        small = work <= SMALL_WORK and len(data) <= 4 * _SMALL_BYTES
        queue = self._small if small else self._bulk
        # Costly options take turns with other calls, so they are not charged the whole queue.
        memory = max(len(data) // 8, rows_in(batch.lots).length + ROWS_PER_LOT * len(batch.lots))
        with queue.holding(_WORK_PER_CALL + max(memory, min(work, queue.limit // 8))):
            yield batch, small

    async def _answer(
        self, context: Any, batch: Batch, small: bool, respond: Callable[[bool], Any]
    ) -> None:
        def submit(start: int, stop: int) -> Future[list[bytes]]:
            finish = partial(batch.encode, first_index=start, respond=respond)
            work = int(batch.work[start:stop].sum())
            piece = Piece(span(batch.lots, start, stop), batch.options, work, finish)
            return self._scheduler.submit(piece, small)

        unsent = (submit(*ends) for ends in batch.pieces())
        running = deque(islice(unsent, self._scheduler.bulk_workers))
        try:
            while running:
                answers = await asyncio.wrap_future(running[0])
                running.popleft()
                running.extend(islice(unsent, 1))
                await self._write(context, answers)
        finally:
            for answer in running:
                answer.cancel()

    async def _write(self, context: Any, answers: list[bytes]) -> None:
        for answer in answers:
            await self._in_time(context.write(answer), "read its answers")

    async def _only_message(self, context: Any) -> bytes:
        announced = dict(context.invocation_metadata()).get(SIZE, "")
        size = int(announced) if re.fullmatch("[0-9]{1,18}", announced) else 0
        check_limit("max_message_bytes", self._settings.max_message_bytes, size, "bytes")
        with self._bulk.holding(size // 8) if size > _SMALL_BYTES else contextlib.nullcontext():
            data: bytes = await self._in_time(context.read(), "send its request")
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


def _is_cancelling() -> bool:
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
