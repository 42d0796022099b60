"""The blocking client."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, Unpack, cast

import grpc

from lotfit import Fits, Forecast, Lots, PooledFits
from lotfit.declarations.keywords import CompareOptions, FitOptions, ForecastOptions, PoolOptions
from lotfit.declarations.signatures import takes_options
from lotfit_service.client.connection import Connection
from lotfit_service.client.job import CompareJob, ForecastJob, Job, PoolJob, Request, methods


@dataclass(eq=False)
class Client(Connection):
    """Fits lots on a `lotfit serve`, with the same options and results as `lotfit.fit`.

    It splits a large job into requests, retries, and resumes a broken stream. Threads may share it.
    A call that fails for good raises ServerError.

    Args:
        address: HOST:PORT.
        timeout: Seconds allowed for each job, retries included. None sets no deadline.
        retries: How often to try again while no results arrive. The default lasts half a minute.
        tls: Use TLS, and trust the usual public authorities. Any of the next three implies TLS.
        tls_ca: A PEM file with the authority to trust.
        tls_cert: A PEM file with our certificate, for mutual TLS.
        tls_key: A PEM file with its private key.
        token: A bearer token.
        token_file: A file that holds one.
    """

    def __post_init__(self) -> None:
        # Without this option gRPC starts a thread for each call.
        self._channel = self._open(grpc, SingleThreadedUnaryStream=1)
        self._methods = methods(self._channel)

    @takes_options("fit")
    def fit(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[FitOptions]
    ) -> Fits:
        """All the results, in the order of the lots."""
        return Fits.concat(list(self.stream(lots, timeout=timeout, **options)))

    @takes_options("fit")
    def stream(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[FitOptions]
    ) -> Iterator[Fits]:
        """The results in parts, in the order of the lots, as they arrive."""
        return self._run(Job(self, lots, options, timeout))

    @takes_options("pool")
    def pool(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[PoolOptions]
    ) -> PooledFits:
        """`lotfit.pool`. The fleet goes in one request, so it must be within the limits."""
        job = PoolJob(self, lots, options, timeout)
        (fits,) = self._run(job)
        return cast(PooledFits, fits)

    @takes_options("forecast")
    def forecast(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[ForecastOptions]
    ) -> Forecast:
        """`lotfit.forecast`. The fleet goes in one request, so it must be within the limits."""
        job = ForecastJob(self, lots, options, timeout)
        (found,) = self._run(job)
        return cast(Forecast, found)

    @takes_options("compare")
    def compare(
        self, lots: Lots, *, timeout: float | None = None, **options: Unpack[CompareOptions]
    ) -> dict[str, Any]:
        """`lotfit.compare`. The lots go in one request, so they must be within the limits."""
        job = CompareJob(self, lots, options, timeout)
        (found,) = self._run(job)
        return dict(found)

    def close(self) -> None:
        """A `with` block does this as it ends."""
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, job: Job) -> Iterator[Any]:
        rpc = self._methods[job.name]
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
