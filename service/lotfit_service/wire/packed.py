"""The packed form: whole columns as little-endian bytes."""

import numpy as np

from lotfit.fits import Fits
from lotfit.lots import Lots
from lotfit.names import Names
from lotfit.ragged import DEFAULTS, Ragged
from lotfit.status import Status
from lotfit.types import Column, Texts
from lotfit_service.v1 import lotfit_pb2 as pb


def encode_lots(rows: Ragged, message: pb.PackedLots) -> None:
    """Write compact lots. Their names stay with the caller, who knows their order."""
    message.sizes = rows.sizes.astype("<u4").tobytes()
    for name, column in rows.columns.items():
        setattr(message, name, column.astype(_row_type(name), copy=False).tobytes())


def decode_lots(message: pb.PackedLots) -> Lots:
    sizes = _column("packed.sizes", message.sizes, "<u4").astype(np.int64)
    rows = int(sizes.sum())
    columns = {}
    for name in ("time", "status", *DEFAULTS):
        if (data := getattr(message, name)) or name not in DEFAULTS:
            columns[name] = _column(f"packed.{name}", data, _row_type(name), rows)
    if (highest := columns["status"].max(initial=0)) > max(Status):
        raise ValueError(f"packed.status holds {highest}, which is no Status")
    if len(message.lot) not in (0, len(sizes)):
        raise ValueError(f"packed.lot has {len(message.lot)} names for {len(sizes)} lots")
    names = np.array(message.lot[:], dtype=object) if message.lot else range(len(sizes))
    return Lots._of(Ragged.of(sizes, **columns), names)


def encode_fits(fits: Fits, first_index: int, message: pb.PackedEstimates) -> None:
    message.first_index = first_index
    message.outcome = fits._outcomes.tobytes()
    if not isinstance(fits._names, range):
        message.lot.extend(fits._names.tolist())
    for name, values in fits._columns.items():
        column = message.columns.add(name=name)
        if values.dtype == object:
            _encode_texts(values, column)
        elif values.dtype.kind == "i":
            column.integers = values.astype("<i8", copy=False).tobytes()
        else:
            column.floats = values.astype("<f8", copy=False).tobytes()


def decode_fits(message: pb.PackedEstimates, names: Names) -> Fits:
    """`names` are those of the whole request."""
    outcomes = _column("outcome", message.outcome, "u1")
    columns = {}
    for column in message.columns:
        kind = column.WhichOneof("data") or "floats"
        dtype = {"floats": "<f8", "integers": "<i8", "text_codes": "<u4"}[kind]
        values = _column(column.name, getattr(column, kind), dtype, len(outcomes))
        texts = np.array(column.texts[:], dtype=object)
        columns[column.name] = texts[values] if kind == "text_codes" else values.copy()
    first = message.first_index
    return Fits(names[first : first + len(outcomes)], outcomes, columns)


def _encode_texts(values: Texts, column: pb.PackedColumn) -> None:
    texts = values.tolist()
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    column.texts.extend(codes)
    column.text_codes = np.fromiter(map(codes.__getitem__, texts), "<u4", len(texts)).tobytes()


def _row_type(name: str) -> str:
    return "u1" if name == "status" else "<f8"


def _column(name: str, data: bytes, dtype: str, length: int | None = None) -> Column:
    size = np.dtype(dtype).itemsize
    if len(data) % size or (length is not None and len(data) != length * size):
        expected = (
            f"a multiple of {size}" if length is None else f"{size} for each of {length} rows"
        )
        raise ValueError(f"{name} has {len(data)} bytes; expected {expected}")
    return np.frombuffer(data, dtype)
