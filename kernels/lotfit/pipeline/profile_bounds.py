"""Profile likelihood bounds, for many lots and columns at once."""

import math
from typing import NamedTuple

import numpy as np

from lotfit.inference import profile
from lotfit.inference.quantities import SHAPE, parameters_of
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.describe import asked_for
from lotfit.pipeline.kinds import Kind, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place
from lotfit.spec.arrays import Floats, Mask
from lotfit.spec.options import Options
from lotfit.spec.outcomes import Outcome

_MOST_ROUNDS = 400
_BOUNDS_AT_ONCE = 1 << 16
_OTHER_PEAK = 2.5  # how far away to look for it, in a working parameter
_APART = 1e-9  # bounds that are closer, relatively, are the same


class Wanted(NamedTuple):
    """Which lots need bounds on the shape, which on all else, and a factor on their z_critical."""

    shape: Mask | bool = True
    others: Mask | bool = True
    bartlett_factor: Floats | float = 1.0


def profile_bounds(
    device: Device, fitted: Fitted, wanted: Wanted, options: Options, results: ResultBuilder
) -> None:
    lots, model = fitted.lots, fitted.candidate.model
    profiled, jobs, asked = profile.profiled(model), [], []
    parameters = ((name, quantity, 1.0) for name, quantity in parameters_of(model).items())
    for name, quantity, at in (*parameters, *asked_for(options)):
        for side, z in zip(("lower", "upper"), options.z_critical, strict=True):
            if quantity in profiled and not math.isnan(z):
                jobs.append((results.rows[f"{name}_{side}"], profiled.index(quantity), at, z))
                whose = wanted.shape & fitted.candidate.free if quantity == SHAPE else wanted.others
                asked.append(np.broadcast_to(whose, len(lots)))
    table, (lot, job) = np.array(jobs), np.nonzero(np.transpose(asked))
    failed = np.zeros(len(lots), bool)
    for first in range(0, len(lot), _BOUNDS_AT_ONCE):
        some = lot[first : first + _BOUNDS_AT_ONCE]
        column, which, at, z = table[job[first : first + _BOUNDS_AT_ONCE]].T
        bounds = _search(
            device, fitted.pick(some), which, at, z * pick(wanted.bartlett_factor, some)
        )
        results.numbers[column.astype(int), lots.index[some]] = bounds
        failed[some[np.isnan(bounds)]] = True
    text = "A likelihood bound was not found. This is a fault in lotfit: please report it."
    results.refuse(lots.index[failed], Outcome.NOT_CONVERGED, text)


def _search(device: Device, fitted: Fitted, which: Floats, at: Floats, z: Floats) -> Floats:
    lots, model = fitted.lots, fitted.candidate.model
    target, state = device.over_values(profile.start, fitted.estimate, which, at, z, model=model)
    _finish_search(device, fitted, target, state)
    # The nuisance may have several peaks. Those on either side of the one found are tried too.
    smooth = [
        model.has_one_maximum(True, bool(kind & Kind.TRUNCATED)) for kind in range(Kind.BOTH + 1)
    ]
    rugged = ~np.array(smooth)[lots.kinds]
    axes = np.eye(len(state.nuisance.trial))
    for shifts in (*(-_OTHER_PEAK * axes), *(_OTHER_PEAK * axes)) if rugged.any() else ():
        some = np.flatnonzero(rugged & (state.done > 0) & np.isfinite(state.search.x))
        if len(some):
            other = device.over_values(profile.again, pick(state, some), tuple(shifts))
            _finish_search(device, fitted.pick(some), pick(target, some), other)
            further = (other.done > 0) & (
                other.search.x > state.search.x[some] + _APART * np.abs(state.search.x[some])
            )
            place(state, some[further], pick(other, further))
    bounds: Floats = device.over_values(profile.finish, target, state, which, model=model)
    return bounds


def _finish_search(
    device: Device,
    fitted: Fitted,
    target: profile.ProfileTarget[Floats],
    state: profile.Profile[Floats],
) -> None:
    lots, candidate = fitted[:2]
    for _ in range(_MOST_ROUNDS):
        if not (going := state.done == 0).any():
            break
        each = pick((target, state, candidate.free), going)
        place(
            state,
            going,
            over_kinds(device, profile.profile_round, lots[going], *each, model=candidate.model),
        )
