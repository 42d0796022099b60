"""One request's lots: decoded, checked against the limits, cut into pieces, and answered."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from lotfit.columns import fit_columns
from lotfit.effort import lot_work
from lotfit.fits import Fits
from lotfit.lots import Lots
from lotfit.options import Options
from lotfit.ragged import runs
from lotfit.types import Ints
from lotfit_service.server.refusals import Reason, Refusal, check_limit
from lotfit_service.server.settings import Settings
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import packed, plain
from lotfit_service.wire.options import decode_options

# A piece takes some tens of milliseconds, and its answer fits a default client's 4 MiB.
_PIECE_WORK = 1 << 20
_PIECE_BYTES = 3 << 20
_LONGEST_MESSAGE = 200  # of those that may differ from lot to lot
_LONGEST_TAG = 1024


@dataclass(frozen=True)
class Batch:
    lots: Lots
    options: Options
    is_packed: bool
    work: Ints  # per lot
    tag: str

    def pieces(self, columns: tuple[str, ...] | None = None) -> Iterator[tuple[int, int]]:
        if len(self.lots) <= 1:
            return iter([(0, len(self.lots))])
        columns = columns or fit_columns(self.options)
        size: Any = 8 * len(columns) + 4
        if not self.is_packed:
            size = sum(len(name) + 14 for name in columns)
        size += _LONGEST_MESSAGE
        if not isinstance(names := self.lots._names, range):
            size += 4 * np.fromiter(map(len, names), np.int64, len(names)) + 4
        return runs(np.maximum(self.work, size * _PIECE_WORK // _PIECE_BYTES), _PIECE_WORK)

    def encode(self, fits: Fits, first_index: int, response: Any) -> bytes:
        if self.is_packed:
            packed.encode_fits(fits, first_index, response.packed)
        else:
            plain.encode_fits(fits, first_index, response.estimates)
        data: bytes = response.SerializeToString()
        return data


def decode(data: bytes, kind: Any, settings: Settings) -> Batch:
    """`kind` is the class of the request. Sizes are checked before anything is built from them."""
    tag = ""
    try:
        request = kind.FromString(data)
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
        options = decode_options(request.options, pooled=kind is pb.PoolRequest)
        if (is_packed := request.HasField("packed")) and request.lots:
            raise ValueError("give lots or packed, not both")
        form, given = (packed, request.packed) if is_packed else (plain, request.lots)
        check_limit("max_lots", settings.max_lots, form.count_lots(given), "lots")
        check_limit("max_rows", settings.max_rows, form.count_rows(given), "rows")
        lots = form.decode_lots(given)
    except DecodeError:
        raise Refusal(Reason.MALFORMED, f"the request is no {kind.DESCRIPTOR.full_name}") from None
    except ValueError as error:
        raise Refusal(Reason.MALFORMED, f"batch {tag!r}: {error}" if tag else str(error)) from None
    if kind is pb.PoolRequest:  # all of its results are held at once
        cells = len(lots) * len(fit_columns(options))
        check_limit("max_rows", settings.max_rows, cells // 4, "rows' worth of results")
    work = lot_work(lots._rows, options)
    what = "units of work (rows times the cost of its options and simulations)"
    check_limit("max_work", settings.max_work, int(work.sum(dtype=float)), what)
    return Batch(lots, options, is_packed, work, tag)
