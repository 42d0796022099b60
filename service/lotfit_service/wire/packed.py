"""The packed form: whole columns as little-endian bytes."""

from typing import Any

import numpy as np

from lotfit.fits import Fits
from lotfit.lots import Lots
from lotfit.names import Names
from lotfit.ragged import DEFAULTS, Ragged
from lotfit.status import Status
from lotfit.types import Column, Texts
from lotfit_service.v1 import lotfit_pb2 as pb


def request_bytes(rows: Ragged, rest: bytes) -> bytes:
    """A serialised request with these compact lots, and the serialised other fields.

    Protobuf would copy each column four times, so the fields are framed here. The names stay with
    the caller, who knows their order.
    """
    columns: dict[str, Column] = {"sizes": rows.sizes.astype("<u4")}
    columns |= {name: np.ascontiguousarray(c, _row_type(name)) for name, c in rows.columns.items()}
    parts: list[Any] = []
    for name, column in columns.items():
        parts += (_frame(pb.PackedLots, name, column.nbytes), column.view("u1").data)
    return b"".join([rest, _frame(pb.FitRequest, "packed", sum(map(len, parts))), *parts])


def _frame(message: Any, field: str, length: int) -> bytes:
    """The tag and the length that go before a field of bytes."""
    framed = [message.DESCRIPTOR.fields_by_name[field].number << 3 | 2]
    while length > 127:
        framed.append(length & 127 | 128)
        length >>= 7
    return bytes([*framed, length])


def count_lots(message: pb.PackedLots) -> int:
    return len(message.sizes) // 4


def count_rows(message: pb.PackedLots) -> int:
    return len(message.status)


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
        elif values.dtype == bool:
            column.flags = values.tobytes()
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
        dtype = {"floats": "<f8", "integers": "<i8", "text_codes": "<u4", "flags": "?"}[kind]
        values = _column(column.name, getattr(column, kind), dtype, len(outcomes))
        is_text = kind == "text_codes"
        columns[column.name] = (
            np.array(column.texts[:], object)[values] if is_text else values.copy()
        )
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
