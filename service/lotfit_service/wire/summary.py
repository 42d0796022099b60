"""A pooled fleet's summary on the wire."""

import math
from typing import Any

from lotfit import Outcome
from lotfit.hosting import SUMMARY
from lotfit_service.v1 import lotfit_pb2 as pb


def encode_summary(summary: dict[str, Any]) -> pb.FleetSummary:
    present = {k: v for k, v in summary.items() if not (isinstance(v, float) and math.isnan(v))}
    present["outcome"] = Outcome[summary["outcome"].upper()]
    return pb.FleetSummary(**present)


def decode_summary(message: pb.FleetSummary) -> dict[str, Any]:
    present = {field.name: value for field, value in message.ListFields()}
    words = {"outcome": Outcome(message.outcome).name.lower(), "message": message.message}
    return {name: present.get(name, math.nan) for name in SUMMARY} | words
