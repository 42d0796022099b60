"""A pooled fleet's summary, and a comparison, on the wire."""

import math
from typing import Any

from lotfit import Outcome
from lotfit.declarations.columns import COMPARISON, SUMMARY, TESTS, summary_keys
from lotfit.declarations.options import Options
from lotfit_service.v1 import lotfit_pb2 as pb

_OF_A_TEST = ("p", "statistic", "df")


def encode_summary(summary: dict[str, Any]) -> pb.FleetSummary:
    present = {k: v for k, v in summary.items() if not (isinstance(v, float) and math.isnan(v))}
    present["outcome"] = Outcome[summary["outcome"].upper()]
    added = {name: value for name, value in present.items() if name not in SUMMARY}
    return pb.FleetSummary(**{k: v for k, v in present.items() if k in SUMMARY}, values=added)


def decode_summary(message: pb.FleetSummary, options: Options) -> dict[str, Any]:
    present = {field.name: value for field, value in message.ListFields()}
    present |= message.values
    return {name: present.get(name, math.nan) for name in summary_keys(options)} | _words(message)


def encode_comparison(found: dict[str, Any]) -> pb.CompareResponse:
    present = {k: v for k, v in found.items() if not (isinstance(v, float) and math.isnan(v))}
    for test in TESTS:
        if f"p_{test}" in present:
            present[test] = {what: present.pop(f"{what}_{test}") for what in _OF_A_TEST}
    present["outcome"] = Outcome[found["outcome"].upper()]
    return pb.CompareResponse(**present)


def decode_comparison(message: pb.CompareResponse) -> dict[str, Any]:
    present = {field.name: value for field, value in message.ListFields()}
    for test in present.keys() & TESTS:
        present |= {f"{what}_{test}": getattr(present[test], what) for what in _OF_A_TEST}
    return {name: present.get(name, math.nan) for name in COMPARISON} | _words(message)


def _words(message: pb.FleetSummary | pb.CompareResponse) -> dict[str, str]:
    """The fields that are text, which are never absent."""
    outcome = Outcome(message.outcome).name.lower()
    return {"outcome": outcome, "message": message.message, "remarks": message.remarks}
