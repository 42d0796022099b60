"""One job's progress, apart from how calls are made: what to send next, and when to give up.

Results are taken strictly in order, and after a failure the job goes back to the first lot that it
has not delivered. So each lot is delivered exactly once.
"""

import logging
import random
import time
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from grpc import StatusCode

import lotfit
from lotfit import Fits, Lots
from lotfit.data.cost import ROWS_PER_LOT, cost_of
from lotfit.declarations.arrays import Ints
from lotfit.declarations.columns import fit_columns
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import Options
from lotfit.declarations.values import Number
from lotfit.hosting import (
    bind,
    bind_dated,
    calendar_in,
    locate_faults,
    make_forecast,
    make_pooled,
    names_in,
    require_lots,
    require_several,
    rows_in,
    span,
    table_in,
    with_doubts,
)
from lotfit_service.client import diagnosis
from lotfit_service.client.connection import Connection
from lotfit_service.errors import OldServerError, ServerError
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import REASON, SERVICE, SIZE, packed
from lotfit_service.wire.forecasts import decode_forecast
from lotfit_service.wire.options import encode_options
from lotfit_service.wire.summary import decode_comparison, decode_summary

_logger = logging.getLogger("lotfit_service.client")

_REQUEST_ROWS = 1 << 20
_REQUEST_WORK = 1 << 27
_IN_FLIGHT = 3
# In seconds. Pauses treble, so that the default's eight outlast a server's restart.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 8.0
_QUIET_FAILURES = 4
# How a broken connection may show, directly or through a proxy.
_BROKEN = (StatusCode.UNAVAILABLE, StatusCode.INTERNAL, StatusCode.UNKNOWN, StatusCode.CANCELLED)


class Request(NamedTuple):
    data: bytes
    start: int
    stop: int


class Job:
    name = "fit"
    response: Any = pb.FitResponse
    _bind = staticmethod(bind)

    def __init__(
        self, to: Connection, lots: Lots, options: Mapping[str, Any], timeout: float | None
    ) -> None:
        require_lots(lots)
        lots, self._parsed = self._bind(lots, parse_options(options, self.name))
        self._to, self._lots = to, lots
        self._options = _with_options(self._parsed)
        self._timeout = to.timeout if timeout is None else Number().check("timeout", timeout)
        self._began = time.monotonic()
        self._most_lots = len(lots)
        self._sent = self._delivered = 0
        self._failures = 0.0
        self.finished = False

    @cached_property
    def _ends(self) -> Ints:
        """Running totals of the lots' rows, or of their work where that would fill a request."""
        rows = rows_in(self._lots)
        work = cost_of(rows, self._parsed).lots // (_REQUEST_WORK // _REQUEST_ROWS)
        return np.cumsum(np.maximum(rows.sizes + ROWS_PER_LOT, work))

    def next_request(self, in_flight: int) -> Request | None:
        start = self._sent
        if in_flight >= (1 if self._failures else _IN_FLIGHT) or (
            in_flight and start == len(self._lots)
        ):
            return None
        stop = start + 1
        if stop < len(self._lots):
            before = self._ends[start - 1] if start else 0
            stop = max(stop, int(self._ends.searchsorted(before + _REQUEST_ROWS, "right")))
        self._sent = stop = min(stop, start + self._most_lots, len(self._lots))
        return Request(
            packed.request_bytes(rows_in(span(self._lots, start, stop)), self._options), start, stop
        )

    def call_settings(self, request: Request) -> dict[str, Any]:
        metadata = (*self._to._metadata, (SIZE, str(len(request.data))))
        return {"timeout": self._time_left(), "metadata": metadata}

    def deliver(self, request: Request, response: Any) -> list[Any]:
        names = names_in(self._lots)[request.start : request.stop]
        names, outcomes, columns, _, unlisted = table_in(packed.decode_fits(response.packed, names))
        if (
            self._parsed.levels and self._parsed.is_regression
        ):  # this request may have lacked some of them
            absent = partial(np.full, len(outcomes), np.nan)
            columns = {c: columns.get(c, absent()) for c in fit_columns(self._parsed)}
        fits = Fits(names, outcomes, columns, self._parsed, unlisted)
        first = request.start + response.packed.first_index
        if first != self._delivered or first + len(fits) > request.stop:
            raise ServerError(f"{self._to.address} answered out of order", StatusCode.DATA_LOSS)
        self._delivered += len(fits)
        self._failures = 0
        self.finished = self._delivered == len(self._lots)
        return [locate_faults(self._lots, fits, self._parsed, first)]

    def ended(self, request: Request) -> None:
        if self._delivered != request.stop:
            raise ServerError(f"{self._to.address} ended its answer early", StatusCode.DATA_LOSS)
        self.finished = request.stop == len(self._lots)

    def pause_after(self, request: Request, error: Any) -> float:
        """Go back to the first undelivered lot, and say how long to wait; or raise ServerError."""
        code, self._sent = error.code(), self._delivered
        reason = dict(tuple(error.trailing_metadata() or ())).get(REASON)
        if self.finished:
            return 0.0
        if (
            code == StatusCode.RESOURCE_EXHAUSTED
            and request.stop - request.start > 1
            and self.name == "fit"
        ):
            self._most_lots = (request.stop - request.start) // 2  # its limits are below our size
            return 0.0
        details, hint = error.details() or "", None
        if lacks := diagnosis.lacking(code, details):
            advice = f"this server does not know {lacks}. Upgrade it to lotfit {lotfit.__version__}"
            old = OldServerError(f"{self._to.address}: {code.name}: {advice}", code)
            old.lacks = lacks
            raise old from None
        if code in _BROKEN and reason is None and not self._delivered:
            hint = diagnosis.mismatch(self._to, details)
        # A busy server is alive, and deserves more patience than an absent one.
        self._failures += 0.25 if reason == "busy" else 1
        longest = _LONGEST_PAUSE / (4 if reason == "busy" else 1)
        pause = min(_FIRST_PAUSE * 3 ** min(self._failures - 1, 9), longest)
        pause *= random.uniform(0.75, 1)
        hopeless = code not in _BROKEN or reason == "fault" or self._failures > self._to.retries
        if not (hopeless or hint) and (left := self._time_left()) is not None:
            if left <= _FIRST_PAUSE:
                hopeless, code = True, StatusCode.DEADLINE_EXCEEDED
            pause = min(pause, left / 2)
        if hopeless or hint:
            text = f"{hint}. gRPC said: {details}" if hint else details
            raise ServerError(f"{self._to.address}: {code.name}: {text}", code) from None
        if self._failures == _QUIET_FAILURES and reason != "busy":
            _logger.warning("%s is not answering. Still trying...", self._to.address)
        _logger.info("%s: retrying from lot %d: %s", code.name, self._delivered, details)
        return pause

    def _time_left(self) -> float | None:
        return self._timeout and max(self._timeout - (time.monotonic() - self._began), 1e-3)


class PoolJob(Job):
    """A fleet's lots affect each other: it is never split, and after a failure it starts again."""

    name = "pool"
    response: Any = pb.PoolResponse
    _first: Any  # the answer that speaks of the whole fleet
    _parts: list[Fits]

    def next_request(self, in_flight: int) -> Request | None:
        if in_flight:
            return None
        self._delivered, self._parts = 0, []
        return Request(packed.request_bytes(rows_in(self._lots), self._options), 0, len(self._lots))

    def deliver(self, request: Request, response: Any) -> list[Any]:
        if response.HasField("summary"):
            self._first = response
            return []
        failures = self._failures  # part of an answer is no progress here
        self._parts += super().deliver(request, response)
        self._failures = failures
        if not self.finished:
            return []
        return [self._whole(Fits.concat(self._parts))]

    def _whole(self, fits: Fits) -> Any:
        summary = decode_summary(self._first.summary, self._parsed)
        return make_pooled(self._lots, fits, summary, self._parsed)


class ForecastJob(PoolJob):
    """Dates travel as numbers, with the name of their unit."""

    name, response = "forecast", pb.ForecastResponse
    _bind = staticmethod(bind_dated)

    def __init__(
        self, to: Connection, lots: Lots, options: Mapping[str, Any], timeout: float | None
    ) -> None:
        super().__init__(to, lots, options, timeout)
        self._options += pb.ForecastRequest(time_unit=calendar_in(lots).unit).SerializeToString()

    def _whole(self, fits: Fits) -> Any:
        summary, tables = decode_forecast(self._first, self._parsed)
        return make_forecast(self._lots, summary, fits, tables, self._parsed)


class CompareJob(Job):
    """Nor is a comparison ever split."""

    name, response = "compare", pb.CompareResponse

    def next_request(self, in_flight: int) -> Request | None:
        require_several(self._lots)
        if in_flight:
            return None
        rows, names = rows_in(self._lots), self._lots.names.tolist()  # its message may name a lot
        return Request(packed.request_bytes(rows, self._options, names), 0, len(self._lots))

    def deliver(self, request: Request, response: Any) -> list[Any]:
        self._delivered, self.finished = request.stop, True
        return [with_doubts(self._lots, decode_comparison(response))]


@lru_cache(maxsize=64)  # a monitor sends the same options all day
def _with_options(options: Options) -> bytes:
    return pb.FitRequest(options=encode_options(options)).SerializeToString()


def methods(channel: Any) -> dict[str, Any]:
    """By the job's name. On the wire, one answer is the same as a stream of one."""
    return {
        job.name: channel.unary_stream(
            f"/{SERVICE}/{job.name.title()}", None, job.response.FromString
        )
        for job in (Job, PoolJob, ForecastJob, CompareJob)
    }
