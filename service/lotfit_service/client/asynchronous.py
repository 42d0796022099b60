"""The asyncio client."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, Self, Unpack, cast

import grpc

from lotfit import Fits, Forecast, Lots, PooledFits
from lotfit.declarations.keywords import CompareOptions, FitOptions, ForecastOptions, PoolOptions
from lotfit.declarations.signatures import takes_options
from lotfit_service.client.connection import Connection
from lotfit_service.client.job import CompareJob, ForecastJob, Job, PoolJob, Request, methods


@dataclass(eq=False)
class AsyncClient(Connection):
    """`Client` for asyncio. Make it inside the event loop that will use it."""

    def __post_init__(self) -> None:
        self._channel = self._open(grpc.aio)
        self._methods = methods(self._channel)

    @takes_options("fit")
    async def fit(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[FitOptions]
    ) -> Fits:
        """All the results, in the order of the lots."""
        return Fits.concat([part async for part in self.stream(lots, timeout=timeout, **options)])

    @takes_options("fit")
    def stream(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[FitOptions]
    ) -> AsyncIterator[Fits]:
        """The results in parts, in the order of the lots, as they arrive."""
        return self._run(Job(self, lots, options, timeout))

    @takes_options("pool")
    async def pool(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[PoolOptions]
    ) -> PooledFits:
        """`lotfit.pool`. The fleet goes in one request, so it must be within the limits."""
        job = PoolJob(self, lots, options, timeout)
        (fits,) = [part async for part in self._run(job)]
        return cast(PooledFits, fits)

    @takes_options("forecast")
    async def forecast(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[ForecastOptions]
    ) -> Forecast:
        """`lotfit.forecast`. The fleet goes in one request, so it must be within the limits."""
        job = ForecastJob(self, lots, options, timeout)
        (found,) = [part async for part in self._run(job)]
        return cast(Forecast, found)

    @takes_options("compare")
    async def compare(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[CompareOptions]
    ) -> dict[str, Any]:
        """`lotfit.compare`. The lots go in one request, so they must be within the limits."""
        job = CompareJob(self, lots, options, timeout)
        (found,) = [part async for part in self._run(job)]
        return dict(found)

    async def close(self) -> None:
        """A `with` block does this as it ends."""
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, job: Job) -> AsyncIterator[Any]:
        rpc = self._methods[job.name]
        calls: deque[tuple[Request, Any]] = deque()
        while not job.finished:
            try:
                while calls or not job.finished:
                    while request := job.next_request(len(calls)):
                        calls.append((request, rpc(request.data, **job.call_settings(request))))
                    async for response in calls[0][1]:
                        for part in job.deliver(calls[0][0], response):
                            yield part
                    job.ended(calls.popleft()[0])
                return
            except grpc.RpcError as error:
                pause = await asyncio.to_thread(job.pause_after, calls[0][0], error)
            finally:
                while calls:
                    calls.pop()[1].cancel()
            await asyncio.sleep(pause)
