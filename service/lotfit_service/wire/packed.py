"""The packed form: whole columns as little-endian bytes."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lotfit import Fits, Lots
from lotfit.data.covariates import covariates_in
from lotfit.data.names import Names, coded
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Column, Texts
from lotfit.declarations.columns import KEPT_FRAILTY, KEPT_LIFE
from lotfit.declarations.rows import CLOCK, COVARIATE, DEFAULTS, ROW_COLUMNS, Status
from lotfit.hosting import make_lots, table_in
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import framing
from lotfit_service.wire.framing import COLUMNS, Buffer

_DTYPES = {"floats": "<f8", "integers": "<i8", "text_codes": "<u4", "flags": "?"}


class Given(NamedTuple):
    """The packed lots of a request."""

    columns: dict[str, Buffer]
    lot: Sequence[str]
    modes: Sequence[str]
    covariates: Sequence[pb.PackedColumn]

    @classmethod
    def of(cls, message: pb.PackedLots, taken_out: dict[str, Buffer]) -> Self:
        """With the columns that `framing.split` took out of the message."""
        columns = {name: getattr(message, name) or taken_out.get(name, b"") for name in COLUMNS}
        return cls(columns, message.lot, message.modes, message.covariates)


def request_bytes(rows: Ragged, rest: bytes, names: Sequence[str] = ()) -> bytes:
    """A request with these compact lots. They need no names: the caller knows the order."""
    columns: dict[str, Column] = {"sizes": rows.sizes.astype("<u4")}
    columns |= {
        name: np.ascontiguousarray(c, "<f8" if name in CLOCK else ROW_COLUMNS[name].dtype)
        for name, c in rows.unlabelled().columns.items()
    }
    beside = pb.PackedLots(lot=names)
    if "mode" in rows.columns:
        modes, codes = coded(rows.columns["mode"])
        columns["mode"] = codes.astype("<u4")
        beside.modes.extend(modes)
    for name, values in covariates_in(rows).items():
        _encode(values, beside.covariates.add(name=name))
    return framing.join(
        rest, {name: c.view("u1").data for name, c in columns.items()}, beside.SerializeToString()
    )


def count_lots(message: Given) -> int:
    return len(message.columns["sizes"]) // 4


def count_rows(message: Given) -> int:
    return len(message.columns["status"])


def decode_lots(message: Given, covariates: Collection[str] = ()) -> Lots:
    """Other covariates than these are passed over."""
    sizes = _column("packed.sizes", message.columns["sizes"], "<u4").astype(np.int64)
    rows = int(sizes.sum())
    columns = {}
    for name in ROW_COLUMNS:
        if (data := message.columns[name]) or name not in DEFAULTS:
            columns[name] = _column(f"packed.{name}", data, ROW_COLUMNS[name].dtype, rows)
    for name in CLOCK:
        if data := message.columns[name]:
            columns[name] = _column(f"packed.{name}", data, "<f8", rows)
    if (highest := columns["status"].max(initial=0)) > max(Status):
        raise ValueError(f"packed.status holds {highest}, which is no Status")
    if data := message.columns["mode"]:
        codes = _column("packed.mode", data, "<u4", rows)
        if (highest := codes.max()) >= len(message.modes):
            raise ValueError(
                f"packed.mode holds {highest}, but there are {len(message.modes)} modes"
            )
        columns["mode"] = np.array([name.strip() for name in message.modes], object)[codes]
    for column in message.covariates:
        if (name := column.name.strip()) in covariates:
            if COVARIATE + name in columns:
                raise ValueError(f"packed.covariates has two columns named {name!r}")
            column.texts[:] = [text.strip() for text in column.texts]
            values = _decode(column, rows)
            columns[COVARIATE + name] = values if values.dtype == object else values.astype(float)
    if len(message.lot) not in (0, len(sizes)):
        raise ValueError(f"packed.lot has {len(message.lot)} names for {len(sizes)} lots")
    names = np.array(message.lot[:], dtype=object) if message.lot else range(len(sizes))
    return make_lots(Ragged.of(sizes, **columns), names)


def encode_fits(fits: Fits, first_index: int, message: pb.PackedEstimates) -> None:
    names, outcomes, columns, _, unlisted = table_in(fits)
    message.first_index = first_index
    message.outcome = outcomes.tobytes()
    if not isinstance(names, range):
        message.lot.extend(names.tolist())
    for name, values in columns.items():
        _encode(values, message.columns.add(name=name))
    for name, values in unlisted.items():
        if np.count_nonzero(values):
            _encode_texts(
                values, message.unlisted.add(name=name), name in (*KEPT_LIFE, KEPT_FRAILTY)
            )


def decode_fits(message: pb.PackedEstimates, names: Names) -> Fits:
    """`names` are those of the whole request."""
    outcomes = _column("outcome", message.outcome, "u1")
    columns = {column.name: _decode(column, len(outcomes)) for column in message.columns}
    first = message.first_index
    unlisted = {column.name: _decode(column, len(outcomes)) for column in message.unlisted}
    return Fits(names[first : first + len(outcomes)], outcomes, columns, None, unlisted)


def _encode(values: Column, column: pb.PackedColumn) -> None:
    if values.dtype == object:
        _encode_texts(values, column)
    elif values.dtype == bool:
        column.flags = values.tobytes()
    elif values.dtype.kind == "i":
        column.integers = values.astype("<i8", copy=False).tobytes()
    else:
        column.floats = values.astype("<f8", copy=False).tobytes()


def _decode(column: pb.PackedColumn, length: int) -> Column:
    if length and len(floats := column.floats) == 8 * length:  # nearly every column
        return np.frombuffer(floats, "<f8").copy()
    kind, name = column.WhichOneof("data") or "floats", f"the column {column.name!r:.80}"
    values = _column(name, getattr(column, kind), _DTYPES[kind], length)
    if kind != "text_codes":
        return values.copy()
    distinct = column.blobs[:] or column.texts[:]
    if length and values.max() >= len(distinct):
        raise ValueError(f"{name} holds the code {values.max()}, but {len(distinct)} texts")
    return np.array(distinct, object)[values]


def _encode_texts(values: Texts, column: pb.PackedColumn, are_bytes: bool = False) -> None:
    filled = np.flatnonzero(values)  # most lots have no message
    texts = values[filled].tolist()
    blank: Any = b"" if are_bytes else ""
    distinct = dict.fromkeys([blank] * (len(texts) < len(values)) + texts)
    numbers = {text: number for number, text in enumerate(distinct)}
    codes = np.zeros(len(values), "<u4")
    codes[filled] = list(map(numbers.__getitem__, texts))
    (column.blobs if are_bytes else column.texts).extend(numbers)
    column.text_codes = codes.tobytes()


def _column(name: str, data: Buffer, dtype: str, length: int | None = None) -> Column:
    size = np.dtype(dtype).itemsize
    if len(data) % size or (length is not None and len(data) != length * size):
        expected = (
            f"a multiple of {size}" if length is None else f"{size} for each of {length} rows"
        )
        raise ValueError(f"{name} has {len(data)} bytes; expected {expected}")
    return np.frombuffer(data, dtype)
