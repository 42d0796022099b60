"""Find each lot's maximum-likelihood estimate."""

from dataclasses import replace

from lotfit.batch.buckets import is_small
from lotfit.batch.device import Device
from lotfit.core import cohen
from lotfit.core.line import Estimate
from lotfit.outcomes import Verdict
from lotfit.ragged import Ragged
from lotfit.stages.trees import place
from lotfit.types import Floats


def maximise(device: Device, lots: Ragged) -> Estimate[Floats]:
    """A short round for all lots, and a longer one for the few that fail the residual test."""
    lots = replace(lots, time_upper=None, entry=None)
    # In a small job the short round would save less than loading it costs.
    first = cohen.thorough if is_small(lots.sizes) else cohen.quick
    estimate: Estimate[Floats] = device.over_rows(first, lots)
    if first is cohen.quick and (again := estimate.verdict == int(Verdict.UNSETTLED)).any():
        place(estimate, again, device.over_rows(cohen.thorough, lots[again]))
    return estimate
