"""Profile-likelihood bounds, for many lots and columns at once."""

import math
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.estimation.estimate import Estimate
from lotfit.inference import profile
from lotfit.inference.profile import Target
from lotfit.models.location_scale import FAMILIES
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place
from lotfit.spec.arrays import Floats, Mask
from lotfit.spec.columns import lives, reliabilities
from lotfit.spec.options import Options
from lotfit.spec.outcomes import Outcome

_HASTY_ROUNDS = 1
_MOST_ROUNDS = 400
_BOUNDS_AT_ONCE = 1 << 16


class Wanted(NamedTuple):
    """Which lots need bounds on the shape, which on all else, and a factor on their reach."""

    shape: Mask
    others: Mask
    widening: Floats


def profile_bounds(
    device: Device,
    lots: Ragged,
    model: Model,
    estimate: Estimate[Floats],
    wanted: Wanted,
    options: Options,
    results: ResultBuilder,
) -> None:
    targets = {"shape": (Target.SHAPE, 1.0)} if model.free else {}
    targets["scale"] = Target.LIFE, FAMILIES[model.family].HAZARD_AT_SCALE
    targets |= {name: (Target.LIFE, hazard) for name, hazard in lives(options).items()}
    targets |= {name: (Target.RELIABILITY, age) for name, age in reliabilities(options).items()}
    jobs = []
    for name, (target, at) in targets.items():
        for side, reach in zip(("lower", "upper"), options.z_critical, strict=True):
            if not math.isnan(reach):
                sign = -1 if target == Target.RELIABILITY else 1  # reliability falls as z rises
                jobs.append((results.rows[f"{name}_{side}"], target, at, sign * reach))
    table = np.array(jobs)
    asked = np.where(table[:, 1] == Target.SHAPE, wanted.shape[:, None], wanted.others[:, None])
    lot, job = np.nonzero(asked)
    failed = np.zeros(len(lots), bool)
    for first in range(0, len(lot), _BOUNDS_AT_ONCE):
        some = lot[first : first + _BOUNDS_AT_ONCE]
        column, *goals = table[job[first : first + _BOUNDS_AT_ONCE]].T
        goals[-1] *= wanted.widening[some]
        bounds = _walk(device, lots[some], model, pick(estimate, some), goals)
        results.numbers[column.astype(int), lots.index[some]] = bounds
        failed[some[np.isnan(bounds)]] = True
    text = "A likelihood bound was not found. This is a fault in lotfit: please report it."
    results.refuse(lots.index[failed], Outcome.NOT_CONVERGED, text)


def _walk(
    device: Device, lots: Ragged, model: Model, estimate: Estimate[Floats], goals: list[Floats]
) -> Floats:
    family = model.family
    goal, state = device.over_values(
        profile.start, estimate.line, estimate.log_likelihood, *goals, family=family
    )
    for done in range(_MOST_ROUNDS):
        if not (going := state.done == 0).any():
            break
        each = (*pick((goal, state), going), not model.free, done < _HASTY_ROUNDS)
        place(state, going, over_kinds(device, profile.walk, lots[going], *each, family=family))
    bounds: Floats = device.over_values(profile.finish, goal, state, family=family)
    return bounds
