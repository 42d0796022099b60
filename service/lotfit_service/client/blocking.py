"""The blocking client."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, cast

import grpc

from lotfit import Fits, Lots, PooledFits
from lotfit_service.client.connection import Connection
from lotfit_service.client.job import Job, PoolJob, Request
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE


@dataclass(eq=False)
class Client(Connection):
    """Fits lots on a `lotfit serve`, with the same options and results as `lotfit.fit`.

    It splits a large job into requests, retries, and resumes a broken stream. Threads may share it.
    A call that fails for good raises ServerError.
    """

    def __post_init__(self) -> None:
        # Without this option gRPC starts a thread for each call.
        self._channel = self._open(grpc, SingleThreadedUnaryStream=1)
        self._fit = self._channel.unary_stream(f"/{SERVICE}/Fit", None, pb.FitResponse.FromString)
        self._pool = self._channel.unary_stream(
            f"/{SERVICE}/Pool", None, pb.PoolResponse.FromString
        )

    def fit(self, lots: Lots, *, timeout: float | None = None, **options: Any) -> Fits:
        """All the results, in the order of the lots."""
        return Fits.concat(list(self.stream(lots, timeout=timeout, **options)))

    def stream(self, lots: Lots, *, timeout: float | None = None, **options: Any) -> Iterator[Fits]:
        """The results in parts, in the order of the lots, as they arrive."""
        return self._run(Job(self, lots, options, timeout), self._fit)

    def pool(self, lots: Lots, *, timeout: float | None = None, **options: Any) -> PooledFits:
        """`lotfit.pool`. The fleet goes in one request, so it must be within the limits."""
        job = PoolJob(self, lots, options, timeout)
        (fits,) = self._run(job, self._pool)
        return cast(PooledFits, fits)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, job: Job, rpc: Any) -> Iterator[Fits]:
        calls: deque[tuple[Request, Any]] = deque()
        while not job.finished:
            try:
                while calls or not job.finished:
                    while request := job.next_request(len(calls)):
                        calls.append((request, rpc(request.data, **job.call_settings(request))))
                    for response in calls[0][1]:
                        yield from job.deliver(calls[0][0], response)
                    job.ended(calls.popleft()[0])
                return
            except grpc.RpcError as error:
                pause = job.pause_after(calls[0][0], error)
            finally:
                while calls:
                    calls.pop()[1].cancel()
            time.sleep(pause)
