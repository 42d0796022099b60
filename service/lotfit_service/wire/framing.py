"""Put a request's packed columns into its bytes, and find them there, without copying them.

Protobuf would copy each column four times on its way in and twice on its way out, holding the GIL.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from lotfit.declarations.rows import CLOCK, ROW_COLUMNS
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire.columnar import varint

Buffer = bytes | memoryview

COLUMNS = ("sizes", *ROW_COLUMNS, *CLOCK, "mode")
_MOST_FIELDS = 16


def _tag(message: Any, field: str) -> int:
    return int(message.DESCRIPTOR.fields_by_name[field].number << 3 | 2)


_PACKED = _tag(pb.FitRequest, "packed")  # every kind of request has it in the same place
_NAMES = {_tag(pb.PackedLots, name): name for name in COLUMNS}


def join(rest: bytes, columns: Mapping[str, Buffer], beside: bytes = b"") -> bytes:
    """A request with these packed columns. `rest` and `beside` are its and their other fields."""
    parts: list[Buffer] = []
    for name, column in columns.items():
        parts += (_header(_tag(pb.PackedLots, name), len(column)), column)
    parts.append(beside)
    return b"".join([rest, _header(_PACKED, sum(map(len, parts))), *parts])


def split(request: bytes) -> tuple[bytes, dict[str, Buffer]]:
    """The reverse of `join`. A request that is laid out otherwise stays whole, for protobuf."""
    fields = list(_fields(view := memoryview(request)))
    packed = [field for field in fields if field[0] == _PACKED]
    if len(packed) != 1 or fields[-1][3] != len(view):
        return request, {}
    _, start, body, stop = packed[0]
    columns: dict[str, Buffer] = {}
    inside, used = view[body:stop], 0
    for tag, _, first, last in _fields(inside):
        if tag not in _NAMES:
            break
        columns[_NAMES[tag]], used = inside[first:last], last
    left = inside[used:]
    return b"".join([view[:start], _header(_PACKED, len(left)), left, view[stop:]]), columns


def _header(tag: int, length: int) -> bytes:
    return bytes([tag]) + varint(length)


def _fields(view: memoryview) -> Iterator[tuple[int, int, int, int]]:
    """Tag, start, start of the body and end of the leading fields, while they are whole bytes."""
    start = 0
    for _ in range(_MOST_FIELDS):
        head = view[start : start + 6]
        ends = [k for k in range(1, len(head)) if head[k] < 128]
        if not ends or head[0] & 0x87 != 2:
            return
        body = start + ends[0] + 1
        stop = body + sum((head[k + 1] & 127) << 7 * k for k in range(ends[0]))
        if stop > len(view):
            return
        yield head[0], start, body, stop
        start = stop
