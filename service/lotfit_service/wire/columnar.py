"""Read and write many messages of one kind as columns, with no Python work for each field.

To read: protobuf merges messages that are joined end to end. Under a schema in which every field is
repeated, a merge appends, so one parse gives each field's values in order. A mark in every field
after each message tells which values belong to which.

To write: each message is a row of a matrix of bytes, from which absent fields are masked out.
"""

import secrets
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError

from lotfit.hosting import Bytes, Column, Floats, Ints, Mask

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
_VARINT, _FIXED64, _DELIMITED = 0, 1, 2  # protobuf's wire types


class Values(NamedTuple):
    """Of one field, in all the messages. Those of a field of messages are their bytes."""

    values: Any
    counts: Ints  # in each message

    def last(self, default: Any) -> Column:
        """One for each message, as protobuf reads a field that is not repeated."""
        column = np.full(len(self.counts), default, object if isinstance(default, str) else None)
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
    merged = kind.FromString(b"".join(messages)).ListFields()
    if len(messages) == 1:
        return {
            field.name: Values(_numeric(field, values), np.array([len(values)]))
            for field, values in merged
            if field.name not in skip
        }
    # A message that is cut short swallows the mark after it, so there is always at least one.
    fields = [f for f, _ in merged if f.name not in skip] or kind.DESCRIPTOR.fields[:1]
    mark = kind(**{field.name: [_MARKS[field.type]] for field in fields}).SerializeToString()
    marked, found = kind.FromString(mark.join([*messages, b""])), {}
    for field in fields:
        values = _numeric(field, getattr(marked, field.name))
        if field.type not in _NUMBERS:
            values = np.fromiter(values[:], object, len(values))
        is_mark = values == np.array(_MARKS[field.type], values.dtype)
        if len(ends := np.flatnonzero(is_mark)) != len(messages):
            raise DecodeError("a message is cut short")
        found[field.name] = Values(values[~is_mark], np.diff(ends, prepend=-1) - 1)
    return found


def _numeric(field: Any, values: Any) -> Any:
    return np.asarray(values, _NUMBERS[field.type]) if field.type in _NUMBERS else values


class Block(NamedTuple):
    """Some fields of all the messages."""

    data: Bytes  # a row for each message
    kept: Mask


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


def doubles(tags: tuple[bytes, ...], values: Floats, present: Mask) -> Block:
    """A column of `values` and of `present` for each tag, which is the bytes before a value."""
    template, places, owners = _layout(tags, 8)
    data = np.tile(template, (len(values), 1))
    data[:, places] = np.ascontiguousarray(values, "<f8").view(np.uint8)
    return Block(data, present.take(owners, axis=1))


def integers(numbers: tuple[int, ...], values: Ints) -> Block:
    """A column of `values`, none negative, for the field with each number."""
    width = max(1, -(-int(values.max(initial=0)).bit_length() // 7))
    template, places, _ = _layout(tuple(varint(n << 3 | _VARINT) for n in numbers), width)
    rest = values[:, :, None] >> _SEVENS[:width]
    data = np.tile(template, (len(values), 1))
    data[:, places] = (rest & 127 | (rest > 127) * 128).reshape(len(values), -1)
    kept = np.ones(data.shape, bool)
    kept[:, places] = ((rest > 0) | (_SEVENS[:width] == 0)).reshape(len(values), -1)
    return Block(data, kept)


def write(number: int, blocks: Sequence[Block], ends: Sequence[bytes]) -> bytes:
    """The repeated field with this number. `ends` has each message's other fields."""
    data, kept = (np.concatenate(each, axis=1) for each in zip(*blocks, strict=True))
    body, start, parts = data[kept].tobytes(), 0, []
    for size, end in zip(np.count_nonzero(kept, axis=1).tolist(), ends, strict=True):
        parts += [header(number, size + len(end)), body[start : start + size], end]
        start += size
    return b"".join(parts)


@lru_cache(maxsize=64)
def _layout(tags: tuple[bytes, ...], width: int) -> tuple[Bytes, Ints, Ints]:
    """A row with room for a value after each tag, the places of the values, each byte's field."""
    template = np.frombuffer(b"".join(tag + bytes(width) for tag in tags), np.uint8)
    lengths = np.array([len(tag) + width for tag in tags])
    places = (lengths.cumsum()[:, None] - width + np.arange(width)).ravel()
    return template, places, np.arange(len(tags)).repeat(lengths)
