"""One request's lots: decoded, checked against the limits, cut into pieces, and answered."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from lotfit import Fits, Lots
from lotfit.data.calendar import UNITS, Calendar
from lotfit.data.cost import Cost, cost_of
from lotfit.data.footprint import footprint
from lotfit.data.ragged import runs
from lotfit.declarations.columns import fit_columns
from lotfit.declarations.options import Options
from lotfit.declarations.values import Choice
from lotfit.hosting import (
    bind,
    bind_dated,
    names_in,
    require_several,
    rows_in,
    select,
    usable_cores,
    with_calendar,
)
from lotfit_service.server.refusals import Reason, Refusal, check_limit
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import columnar, framing, packed, plain
from lotfit_service.wire.options import decode_options

# A piece takes some tens of milliseconds, and its answer usually fits one message.
_PIECE_WORK = 1 << 20
_PIECE_BYTES = 3 << 20
_ANSWER_BYTES = (4 << 20) - 4096  # a default client takes 4 MiB
# A call's pieces run side by side on every core, but on fewer if they would take this much memory.
_MEMORY_SIDE_BY_SIDE = 256 << 20
FEWEST_AT_ONCE = 2
_MOST_AT_ONCE = max(usable_cores(), FEWEST_AT_ONCE)
_LONGEST_TAG = 1024
_JOBS = {pb.PoolRequest: "pool", pb.CompareRequest: "compare", pb.ForecastRequest: "forecast"}


@dataclass(frozen=True)
class Batch:
    lots: Lots
    options: Options
    is_packed: bool
    cost: Cost
    tag: str
    memory: int  # in bytes, at its peak
    at_once: int  # how many pieces may run side by side within that

    @property
    def work(self) -> int:
        return self.cost.call + self.cost.of_lots

    @property
    def piece_work(self) -> int:
        """Each piece pays the cost of a call, which must not be most of its time."""
        return max(_PIECE_WORK, 3 * self.cost.call)

    def pieces(self, columns: tuple[str, ...] | None = None) -> Iterator[tuple[int, int]]:
        if len(self.lots) <= 1:
            yield 0, len(self.lots)
            return
        columns = columns or fit_columns(self.options)
        size: Any = 8 * len(columns) + 4
        if not self.is_packed:
            size = sum(len(name) + 14 for name in columns)
        if not isinstance(names := names_in(self.lots), range):
            size += 4 * np.fromiter(map(len, names), np.int64, len(names)) + 4
        sizes = np.broadcast_to(size, len(self.lots))
        for first, last in runs(self.cost.lots, self.piece_work):
            for start, stop in runs(sizes[first:last], _PIECE_BYTES):
                yield first + start, first + stop

    def encode(self, fits: Fits, first_index: int, respond: Callable[[bool], Any]) -> list[bytes]:
        """A piece's answers. `respond` makes an empty one, told if it is the last."""
        response = respond(first_index + len(fits) == len(self.lots))
        if self.is_packed:
            packed.encode_fits(fits, first_index, response.packed)
            data = response.SerializeToString()
        else:
            data = plain.encode_fits(fits, first_index) + response.SerializeToString()
        if len(data) <= _ANSWER_BYTES or len(fits) <= 1:
            return [data]
        half = len(fits) // 2  # the lots' messages have made it too long
        first = self.encode(select(fits, slice(half)), first_index, respond)
        return first + self.encode(select(fits, slice(half, None)), first_index + half, respond)


def decode(data: bytes, kind: Any, settings: Settings) -> Batch:
    batch = advance(decoding(data, kind, settings), lambda: True)
    assert batch is not None
    return batch


def advance(steps: Generator[None, None, Batch], go_on: Callable[[], bool]) -> Batch | None:
    """Take one step or more. None means that more remain."""
    try:
        next(steps)
        while go_on():
            next(steps)
    except StopIteration as end:
        batch: Batch = end.value
        return batch
    return None


def decoding(data: bytes, kind: Any, settings: Settings) -> Generator[None, None, Batch]:
    """`kind` is the class of the request. Sizes are checked before anything is built from them."""
    tag, job = "", _JOBS.get(kind, "fit")
    try:
        rest, columns = framing.split(data)
        request = columnar.unparsed(kind.DESCRIPTOR, "lots").FromString(rest)
        check_limit(
            "limit on a batch's name",
            _LONGEST_TAG,
            len(getattr(request, "batch", "")),
            "characters",
        )
        tag = getattr(request, "batch", "")
        for field, values in request.options.ListFields():
            if field.is_repeated:
                what = f"values in {field.name}"
                check_limit("max_option_values", settings.max_option_values, len(values), what)
        options = decode_options(request.options, job)
        if (is_packed := request.HasField("packed")) and request.lots:
            raise ValueError("give lots or packed, not both")
        covariates = [term.covariate for term in options.regressors]
        check_lots = partial(check_limit, "max_lots", settings.max_lots, what="lots")
        check_rows = partial(check_limit, "max_rows", settings.max_rows, what="rows or more")
        if is_packed:
            given = packed.Given.of(request.packed, columns)
            check_lots(packed.count_lots(given))
            check_rows(packed.count_rows(given))
            lots = packed.decode_lots(given, covariates)
        else:
            check_lots(len(request.lots))
            lots = yield from plain.decode_lots(request.lots, covariates, check_rows)
        if kind is pb.ForecastRequest:
            unit = request.time_unit and Choice(tuple(UNITS)).check("time_unit", request.time_unit)
            lots, options = bind_dated(lots, options)  # its `as_of` is a number, whatever the unit
            lots = with_calendar(lots, Calendar(unit))
        else:
            lots, options = bind(lots, options)
        if kind is pb.CompareRequest:
            require_several(lots)
    except DecodeError:
        raise Refusal(Reason.MALFORMED, f"the request is no {kind.DESCRIPTOR.full_name}") from None
    except ValueError as error:
        raise Refusal(Reason.MALFORMED, f"batch {tag!r}: {error}" if tag else str(error)) from None
    if kind is pb.PoolRequest:  # all of its results are held at once
        cells = len(lots) * len(fit_columns(options))
        check_limit("max_rows", settings.max_rows, cells // 4, "rows' worth of results")
    rows = rows_in(lots)
    held = len(data) + sum(column.nbytes for column in rows.columns.values())
    at_once = _MOST_AT_ONCE
    working = footprint(rows, options, job, at_once)
    while working > _MEMORY_SIDE_BY_SIDE and at_once > FEWEST_AT_ONCE:
        at_once = max(at_once // 2, FEWEST_AT_ONCE)
        working = footprint(rows, options, job, at_once)
    memory = held + working
    what = "bytes of memory to take (which grow with its longest lots)"
    check_limit("max_memory_bytes", settings.max_memory_bytes, memory, what)
    batch = Batch(lots, options, is_packed, cost_of(rows, options, job), tag, memory, at_once)
    what = "units of work (from its rows, options and simulations)"
    check_limit("max_work", settings.max_work, batch.work, what)
    return batch
