"""Read and write many messages of one kind as columns, with no Python work for each field.

To read: protobuf merges messages that are joined end to end. Under a schema in which every field is
repeated, a merge appends, so one parse gives each field's values in order. A mark in every field
after each message tells which values belong to which.

To write: each message is a row of a matrix of bytes, from which absent fields are masked out. For
a few messages, plain Python is quicker.
"""

import secrets
import struct
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError

from lotfit.declarations.arrays import Bytes, Column, Floats, Ints, Mask

_Field = descriptor_pb2.FieldDescriptorProto
# Drawn at random, so that no caller's value can be one.
_MARKS: dict[int, Any] = {
    _Field.TYPE_DOUBLE: -float(secrets.randbits(52) | 1) * 2.0**-900,
    _Field.TYPE_INT64: -(secrets.randbits(61) | 1 << 61),
    _Field.TYPE_STRING: secrets.token_urlsafe(9),
    _Field.TYPE_BYTES: secrets.token_urlsafe(9).encode(),
}
_NUMBERS = {_Field.TYPE_DOUBLE: np.float64, _Field.TYPE_INT64: np.int64}
_RAW = {_Field.TYPE_MESSAGE: _Field.TYPE_BYTES, _Field.TYPE_ENUM: _Field.TYPE_INT64}
_SEVENS = np.arange(0, 63, 7)  # a varint holds seven bits in each byte
_FEW = 8
_DOUBLE = struct.Struct("<d")
_VARINT, _FIXED64, _DELIMITED = 0, 1, 2  # protobuf's wire types


class Values(NamedTuple):
    """Of one field, in all the messages. Those of a field of messages are their bytes."""

    values: Any
    counts: Ints  # in each message

    def last(self, default: Any) -> Column:
        """One for each message, as protobuf reads a field that is not repeated."""
        dtype = object if isinstance(default, str) else type(default)
        if len(self.values) == len(self.counts) and self.counts.all():
            return np.asarray(self.values[:], dtype)
        column = np.full(len(self.counts), default, dtype)
        given = self.counts > 0
        column[given] = np.asarray(self.values[:], column.dtype)[self.counts.cumsum()[given] - 1]
        return column


@cache
def unparsed(descriptor: Any, only: str | None = None) -> Any:
    """A message class whose fields, or one of them, are repeated and hold messages as bytes."""
    name = f"{descriptor.name}Unparsed"
    file = descriptor_pb2.FileDescriptorProto(
        name=f"{name}.proto", package="unparsed", syntax="proto3", dependency=[descriptor.file.name]
    )
    fields = file.message_type.add(name=name).field
    for field in descriptor.fields:
        added = fields.add(name=field.name, number=field.number, type=field.type)
        if only in (None, field.name):
            added.label, added.type = _Field.LABEL_REPEATED, _RAW.get(field.type, field.type)
        elif field.message_type:
            added.type_name = f".{field.message_type.full_name}"
    added_file = descriptor.file.pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(added_file.message_types_by_name[name])


def read(
    messages: Sequence[bytes], descriptor: Any, skip: Collection[str] = ()
) -> dict[str, Values]:
    """The fields that any of the messages has. Raises DecodeError."""
    kind = unparsed(descriptor)
    if len(messages) == 1:
        return {
            field.name: Values(_numeric(field, values), np.array([len(values)]))
            for field, values in kind.FromString(messages[0]).ListFields()
            if field.name not in skip
        }
    # Only the fields in use get marks, and the first message usually has them all. One that is cut
    # short swallows the mark after it, so there is always at least one.
    fields, marked, found = list[Any](), kind.FromString(messages[0]), {}
    while (used := _in_use(marked, skip)) != fields:
        fields = used
        mark = kind(**{field.name: [_MARKS[field.type]] for field in fields}).SerializeToString()
        marked = kind.FromString(mark.join([*messages, b""]))
        if not set(fields) <= set(_in_use(marked, skip)):
            break
    for field in fields:
        values = _numeric(field, getattr(marked, field.name))
        if field.type not in _NUMBERS:
            values = np.fromiter(values[:], object, len(values))
        is_mark = values == np.array(_MARKS[field.type], values.dtype)
        if len(ends := np.flatnonzero(is_mark)) != len(messages):
            raise DecodeError("a message is cut short")
        found[field.name] = Values(values[~is_mark], np.diff(np.append(-1, ends)) - 1)
    return found


def _in_use(message: Any, skip: Collection[str]) -> list[Any]:
    fields = [field for field, _ in message.ListFields() if field.name not in skip]
    return fields or list(message.DESCRIPTOR.fields[:1])


def _numeric(field: Any, values: Any) -> Any:
    return np.asarray(values, _NUMBERS[field.type]) if field.type in _NUMBERS else values


def varint(number: int) -> bytes:
    encoded = []
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    return bytes([*encoded, number])


@lru_cache(maxsize=4096)
def header(number: int, length: int) -> bytes:
    """Of the field with this number, which holds so many bytes."""
    return varint(number << 3 | _DELIMITED) + varint(length)


def delimited(number: int, body: bytes) -> bytes:
    return header(number, len(body)) + body


def double_tag(number: int) -> bytes:
    return varint(number << 3 | _FIXED64)


def entry_tag(number: int, key: str) -> bytes:
    """What precedes the value in an entry of a map from texts to doubles."""
    start = delimited(1, key.encode()) + double_tag(2)
    return header(number, len(start) + 8) + start


def doubles(tags: tuple[bytes, ...], values: Floats, present: Mask) -> list[bytes]:
    """A column of `values` and of `present` for each tag, which is the bytes before a value."""
    if len(values) <= _FEW:
        return [
            b"".join(compress(map(bytes.__add__, tags, map(_DOUBLE.pack, row)), kept))
            for row, kept in zip(values.tolist(), present.tolist(), strict=True)
        ]
    template, places, owners = _layout(tags, 8)
    data = np.tile(template, (len(values), 1))
    data[:, places] = np.ascontiguousarray(values, "<f8").view(np.uint8)
    return _rows(data, present, owners)


def integers(number: int, values: Ints) -> list[bytes]:
    """The field with this number, for values that are not negative."""
    tag = varint(number << 3 | _VARINT)
    if len(values) <= _FEW:
        return [tag + varint(value) for value in values.tolist()]
    width = max(1, -(-int(values.max()).bit_length() // 7))
    rest = values.astype(np.int64)[:, None] >> _SEVENS[:width]
    data = np.tile(_layout((tag,), width)[0], (len(values), 1))
    data[:, len(tag) :] = rest & 127 | (rest > 127) * 128
    owners = np.append(np.zeros(len(tag), int), np.arange(width))
    return _rows(data, (rest > 0) | (_SEVENS[:width] == 0), owners)


def write(descriptor: Any, field: str, *parts: Sequence[bytes]) -> bytes:
    """A message with just this repeated field, from some parts of each of the field's messages."""
    messages = list(map(b"".join, zip(*parts, strict=True)))
    return bytes(unparsed(descriptor, field)(**{field: messages}).SerializeToString())


def _rows(data: Bytes, present: Mask, owners: Ints) -> list[bytes]:
    """Each row, without the bytes whose owner is not present."""
    rows: list[bytes] = data.view(f"V{data.shape[1]}").ravel().tolist()
    short = np.flatnonzero(~present.all(axis=1))
    kept = present[short].take(owners, axis=1)
    body, ends = data[short][kept].tobytes(), np.count_nonzero(kept, axis=1).cumsum().tolist()
    for row, (start, end) in zip(short.tolist(), pairwise([0, *ends]), strict=True):
        rows[row] = body[start:end]
    return rows


@lru_cache(maxsize=64)
def _layout(tags: tuple[bytes, ...], width: int) -> tuple[Bytes, Ints, Ints]:
    """A row with room for a value after each tag, the places of the values, each byte's field."""
    template = np.frombuffer(b"".join(tag + bytes(width) for tag in tags), np.uint8)
    lengths = np.array([len(tag) + width for tag in tags])
    places = (lengths.cumsum()[:, None] - width + np.arange(width)).ravel()
    return template, places, np.arange(len(tags)).repeat(lengths)
