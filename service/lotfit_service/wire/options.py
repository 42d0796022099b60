"""Options on the wire. Fields and enum values are found by name, from the one declaration."""

from functools import lru_cache
from typing import Any

from google.protobuf.unknown_fields import UnknownFieldSet

from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import DECLARED, Options
from lotfit.declarations.values import Assignments
from lotfit_service.v1 import lotfit_pb2 as pb


def enum_name(option: str, word: str) -> str:
    return f"{option}_{word}".upper().replace("-", "_")


def encode_options(options: Options) -> pb.Options:
    """Defaults are left out, so that an older server is asked only for what the caller chose."""
    fields: dict[str, Any] = {}
    for name, declared in DECLARED.items():
        if (value := getattr(options, name)) != declared.default:
            fields[name] = enum_name(name, value) if isinstance(value, str) else value
            if isinstance(declared.kind, Assignments):
                fields[name] = dict(value)
    return pb.Options(**fields)


def decode_options(message: pb.Options, job: str = "fit") -> Options:
    # To ignore an option would be to answer another question than the one asked.
    if len(unknown := UnknownFieldSet(message)):
        raise ValueError(f"options has a field {unknown[0].field_number} that this server lacks")
    return _parse(message.SerializeToString(deterministic=True), job)


@lru_cache(maxsize=64)  # a monitor sends the same options all day
def _parse(data: bytes, job: str) -> Options:
    given: dict[str, Any] = {}
    for field, value in pb.Options.FromString(data).ListFields():
        if field.enum_type is None:
            given[field.name] = value
        elif known := field.enum_type.values_by_number.get(value):
            given[field.name] = known.name[len(field.name) + 1 :].lower().replace("_", "-")
        else:
            raise ValueError(f"{field.name} has a value {value} that this server does not know")
    return parse_options(given, job)
