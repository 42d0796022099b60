"""Profile likelihood bounds, for many lots and columns at once."""

import math
from collections.abc import Callable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome
from lotfit.estimation.line import Line
from lotfit.inference import plane_profile, profile
from lotfit.inference.quantities import SHAPE, Quantity, parameters_of
from lotfit.inference.tangents import tangents
from lotfit.models.regression import Regression
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.describe import asked_for
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

_TANGENT_ROUNDS, _OTHER_ROUNDS, _MOST_ROUNDS = 6, 60, 400
_BASIC_BOUNDS = 6  # of the shape, the scale and the first B-life, which share one launch
_COVARIANCES_AT_ONCE = 1 << 19  # each search has a copy of its lot's estimate
_OTHER_PEAK = 2.5  # how far away to look for it, in a working parameter
_APART = 1e-9  # bounds that are closer, relatively, are the same


class Wanted(NamedTuple):
    """Which lots need bounds on the shape, which on all else, and a factor on their z_critical."""

    shape: Mask | bool = True
    others: Mask | bool = True
    z_multiplier: Floats | float = 1.0


class Bound(NamedTuple):
    column: str
    quantity: Quantity
    at: float
    z_critical: float


def profile_bounds(
    device: Device, fitted: Fitted, wanted: Wanted, options: Options, results: ResultBuilder
) -> None:
    lots, model = fitted.lots, fitted.candidate.model
    names = "shape", "scale", *options.model_facts.own_parameters
    parameters = zip(names, parameters_of(model).values(), repeat(1.0), strict=False)
    bounds = [
        Bound(f"{name}_{side}", quantity, at, z)
        for name, quantity, at in (*parameters, *asked_for(options))
        for side, z in zip(("lower", "upper"), options.z_critical, strict=True)
        if quantity in profile.profiled(model)
    ]
    asked = np.empty((len(bounds), len(lots)), bool)
    for whose, bound in zip(asked, bounds, strict=True):
        whose[:] = (
            wanted.shape & fitted.candidate.free if bound.quantity == SHAPE else wanted.others
        )
        whose &= not math.isnan(bound.z_critical)
    values = np.full(asked.shape, np.nan)
    if not model.own_parameters:
        ends = range(_BASIC_BOUNDS, len(bounds) + 1, 2)
        for group in map(slice, (0, *ends), ends):
            _by_tangents(device, fitted, wanted, bounds[group], asked[group], values[group])
    _by_profile(device, fitted, wanted, bounds, asked & np.isnan(values), values)
    for bound, whose, found in zip(bounds, asked, values, strict=True):
        results.put(pick(lots.index, whose), [bound.column], [pick(found, whose)])
    failed = (asked & np.isnan(values)).any(axis=0)
    text = "A likelihood bound was not found. This is a fault in lotfit: please report it."
    results.refuse(lots.index[failed], Outcome.NOT_CONVERGED, text)


def _by_tangents(
    device: Device, fitted: Fitted, wanted: Wanted, bounds: list[Bound], asked: Mask, values: Floats
) -> None:
    going = asked.any(axis=0) & (fitted.lots.kinds & int(Kind.TRUNCATED) == 0)
    which, lines = np.flatnonzero(going), [Line(math.nan, math.nan)] * len(bounds)
    static = {"model": fitted.candidate.model, "quantities": tuple(b.quantity for b in bounds[::2])}
    for _ in range(_TANGENT_ROUNDS):
        if not len(which):
            break
        whole = len(which) == len(going)
        some = fitted if whole else fitted.pick(which)
        z = tuple(each.z_critical * pick(wanted.z_multiplier, which) for each in bounds[:2])
        found = fast_over_kinds(
            device, tangents, some.lots, some.estimate, bounds[-1].at, z, lines, **static
        )
        where = slice(None) if whole else which
        values[:, where] = [each.bound for each in found]
        left = np.flatnonzero((asked[:, where] & np.isnan(values[:, where])).any(axis=0))
        which, lines = which[left], pick([each.line for each in found], left)


def _by_profile(
    device: Device, fitted: Fitted, wanted: Wanted, bounds: list[Bound], asked: Mask, values: Floats
) -> None:
    profiled = profile.profiled(fitted.candidate.model)
    table = np.array([(profiled.index(each.quantity), each.at, each.z_critical) for each in bounds])
    jobs, lots = np.nonzero(asked)
    search = _search_plane if isinstance(fitted.candidate.model, Regression) else _search
    at_once = _COVARIANCES_AT_ONCE // len(fitted.estimate.covariance)
    for first in range(0, len(lots), at_once):
        job, some = jobs[first : first + at_once], lots[first : first + at_once]
        which, at, z = table[job].T
        z = z * pick(wanted.z_multiplier, some)
        values[job, some] = search(device, fitted.pick(some), which, at, z)


def _search(device: Device, fitted: Fitted, which: Floats, at: Floats, z: Floats) -> Floats:
    lots, model = fitted.lots, fitted.candidate.model
    target, state = device.over_values(profile.start, fitted.estimate, which, at, z, model=model)
    _finish_search(device, profile.profile_round, fitted, (target,), state, _MOST_ROUNDS)
    # The nuisance may have several peaks. Those on either side of the one found are tried too.
    smooth = [
        model.has_one_maximum(True, bool(kind & Kind.TRUNCATED)) for kind in range(Kind.BOTH + 1)
    ]
    rugged = ~np.array(smooth)[lots.kinds]
    axes = _OTHER_PEAK * np.eye(len(state.nuisance.trial))
    on_edge = np.isinf(fitted.estimate.parameters[-1])  # the peak may lie inside
    for whose, shifts in ((on_edge, 0 * axes[0]), *((rugged, each) for each in (*-axes, *axes))):
        some = np.flatnonzero(whose & (state.done > 0) & np.isfinite(state.search.x))
        if len(some):
            other = device.over_values(profile.again, pick(state, some), tuple(shifts))
            given = fitted.pick(some), pick((target,), some)
            _finish_search(device, profile.profile_round, *given, other, _OTHER_ROUNDS)
            further = (other.done > 0) & (
                other.search.x > state.search.x[some] + _APART * np.abs(state.search.x[some])
            )
            place(state, some[further], pick(other, further))
    ended = state.done, state.search.x
    return np.asarray(device.over_values(profile.finish, target, *ended, which, model=model))


def _search_plane(device: Device, fitted: Fitted, which: Floats, at: Floats, z: Floats) -> Floats:
    estimate, model = fitted.estimate, fitted.candidate.model
    target, state = device.over_values(plane_profile.start, estimate, which, at, z, model=model)
    _finish_search(
        device, plane_profile.profile_round, fitted, (estimate, target), state, _MOST_ROUNDS
    )
    ended = state.done, target.bound.side * (target.value + target.stride * state.search.x)
    return np.asarray(device.over_values(profile.finish, target.bound, *ended, which, model=model))


def _finish_search(
    device: Device,
    kernel: Callable[..., Any],
    fitted: Fitted,
    given: tuple[Any, ...],
    state: profile.Profile[Floats] | plane_profile.Profile[Floats],
    rounds: int,
) -> None:
    lots, candidate = fitted[:2]
    for _ in range(rounds):
        if not (going := state.done == 0).any():
            break
        each = pick((*given, state, candidate.free), going)
        place(
            state,
            going,
            over_kinds(device, kernel, lots[going], *each, model=candidate.model),
        )
