"""Profile likelihood bounds, for many lots and columns at once."""

import copy
import math
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.estimation.line import Line
from lotfit.inference import plane_profile, profile
from lotfit.inference.quantities import SHAPE, Life, Quantity, parameters_of
from lotfit.inference.tangents import tangents
from lotfit.models.location_scale import LocationScale
from lotfit.models.model import ProfiledModel
from lotfit.models.regression import Regression
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds
from lotfit.pipeline.lives import asked_for
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import in_rounds
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

_TANGENT_ROUNDS, _OTHER_ROUNDS, _MOST_ROUNDS = 6, 60, 400
_BASIC_BOUNDS = 6  # of the shape, the scale and the first B-life, which share one launch
_COVARIANCES_AT_ONCE = 1 << 19  # each search has a copy of its lot's estimate
_OTHER_PEAK = 2.5  # how far away to look for it, in a working parameter
_TOWARDS_ENDS = 8.0, -4.0  # log odds of a threshold's gap: near 0, and near the first failure
_APART = 1e-9  # bounds that are closer, relatively, are the same
_TOO_FLAT = (
    "The profile likelihood never reaches its level for {}: a threshold just below the first "
    "failure fits as well. So the data set no limit there, and the bound is the end of its range."
)


class Wanted(NamedTuple):
    """Which lots need bounds on the shape, which on all else, and a factor on their z_critical."""

    shape: Mask | bool = True
    others: Mask | bool = True
    z_multiplier: Floats | float = 1.0


class Bound(NamedTuple):
    """One column to fill: a side of a quantity, with z_critical below 0 for the lower side."""

    column: str
    quantity: Quantity
    at: float
    z_critical: float


def profile_bounds(
    device: Device, fitted: Fitted, wanted: Wanted, options: Options, results: ResultBuilder
) -> None:
    """Write the bounds on the parameters, lives and reliabilities, in place of Wald's.

    A bound is where the profile log-likelihood has fallen by z^2 / 2 from its maximum. The fast
    method of tangents goes first where it applies, and the general search finds the rest.
    """
    lots, model = fitted.lots, fitted.candidate.model
    names = "shape", "scale", *options.recipe.own_parameters
    # As (column, quantity, at), like the lives. A parameter ignores its `at`.
    parameters = zip(names, parameters_of(model).values(), repeat(1.0), strict=False)
    bounds = [
        Bound(f"{name}_{side}", quantity, at, z)
        for name, quantity, at in (*parameters, *asked_for(options))
        for side, z in zip(("lower", "upper"), options.z_critical, strict=True)
        if quantity in profile.profiled(model)
    ]
    # (bounds, lots): which are to be found. A fixed shape has none, nor has a side whose z is NaN.
    asked = np.empty((len(bounds), len(lots)), bool)
    for whose, bound in zip(asked, bounds, strict=True):
        whose[:] = (
            wanted.shape & fitted.candidate.free if bound.quantity == SHAPE else wanted.others
        )
        whose &= not math.isnan(bound.z_critical)
    values = np.full(asked.shape, np.nan)
    if isinstance(model, LocationScale):
        # The groups are slices of `bounds`: the basic ones, and then each further pair.
        ends = range(_BASIC_BOUNDS, len(bounds) + 1, 2)
        for group in map(slice, (0, *ends), ends):
            values[group] = _by_tangents(device, fitted, wanted, bounds[group], asked[group])
    too_flat = _by_profile(device, fitted, wanted, bounds, asked & np.isnan(values), values)
    if too_flat.any():  # no life can be shorter than the threshold can be early
        earliest = values[[bound.column for bound in bounds].index("threshold_lower")]
        for bound, found in zip(bounds, values, strict=True):
            if bound.quantity == Life():
                np.copyto(found, earliest, where=found == 0)
    for bound, whose, found in zip(bounds, asked, values, strict=True):
        results.put(pick(lots.index, whose), [bound.column], [pick(found, whose)])
    failed = (asked & np.isnan(values)).any(axis=0)
    text = "A likelihood bound was not found. This is a fault in lotfit: please report it."
    results.refuse(lots.index[failed], Remark.BOUND_NOT_FOUND, text)
    if len(flat := np.flatnonzero(too_flat.any(axis=0) & ~failed)):
        columns = np.array([bound.column for bound in bounds])
        texts = [_TOO_FLAT.format(", ".join(columns[too_flat[:, lot]])) for lot in flat]
        results.note(lots.index[flat], Remark.PROFILE_TOO_FLAT, texts)


def _by_tangents(
    device: Device, fitted: Fitted, wanted: Wanted, bounds: list[Bound], asked: Mask
) -> Floats:
    """(bounds, lots): those that the fast method finds, and NaN for the rest.

    `bounds` holds the lower and the upper bound of each quantity in turn, and `asked` is (bounds,
    lots). Only the last quantity may depend on its `at`, since the kernel takes just one.
    """
    lots, quantities = len(fitted.lots), tuple(bound.quantity for bound in bounds[::2])
    is_suited = fitted.lots.kinds & int(Kind.TRUNCATED) == 0
    values = np.full(asked.shape, np.nan)
    # The line at which each bound's search stands. NaN makes the kernel start afresh.
    lines = [Line(*np.full((2, lots), np.nan)) for _ in bounds]

    def advance(going: Mask, before: tuple[list[Floats], list[Line[Floats]]]) -> Any:
        """The bounds and the lines of the lots `going`, one round after those `before`."""
        some, (_, lines_before) = fitted.pick(going), before
        # Every quantity has the same two critical values as the first.
        z = tuple(each.z_critical * pick(wanted.z_multiplier, going) for each in bounds[:2])
        given = some.lots, some.estimate, bounds[-1].at, z, lines_before
        model = fitted.candidate.model
        found = fast_over_kinds(device, tangents, *given, model=model, quantities=quantities)
        return [each.bound for each in found], [each.line for each in found]

    def lacks_a_bound(_: Any) -> Mask:
        """The lots that suit this method, and still lack a bound that they asked for."""
        return np.asarray(is_suited & (asked & np.isnan(values)).any(axis=0))

    # The list holds views of the rows of `values`, so the rounds write into that.
    in_rounds((list(values), lines), advance, lacks_a_bound, _TANGENT_ROUNDS)
    return values


def _by_profile(
    device: Device, fitted: Fitted, wanted: Wanted, bounds: list[Bound], asked: Mask, values: Floats
) -> Mask:
    """(bounds, lots): where a profile ends before its level. The bounds go into `values`.

    There is one search for each True in `asked`, which like `values` is (bounds, lots).
    """
    profiled = profile.profiled(fitted.candidate.model)
    # A row for each bound, as the kernels take it: the quantity's place in `profiled`, at and z.
    table = np.array([(profiled.index(each.quantity), each.at, each.z_critical) for each in bounds])
    bound_numbers, lots = np.nonzero(asked)
    search = _search_plane if isinstance(fitted.candidate.model, Regression) else _search
    at_once = _COVARIANCES_AT_ONCE // len(fitted.estimate.covariance)
    too_flat = np.zeros(asked.shape, bool)
    for first in range(0, len(lots), at_once):
        bound, some = bound_numbers[first : first + at_once], lots[first : first + at_once]
        which, at, z = table[bound].T
        z = z * pick(wanted.z_multiplier, some)
        values[bound, some], done = search(device, fitted.pick(some), which, at, z)
        too_flat[bound, some] = done == profile.TOO_FLAT
    return too_flat


def _search(
    device: Device, fitted: Fitted, which: Floats, at: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """One bound for each lot, and how its search ended: 0 if it did not, or FOUND or TOO_FLAT.

    For each lot, `which` is its quantity's place in `profile.profiled`, `at` is that quantity's
    argument, and `z` is the critical value, below 0 for a lower bound.
    """
    model = fitted.candidate.model
    assert isinstance(model, ProfiledModel), "its recipe accepts likelihood bounds"
    target, state = device.over_values(profile.start, fitted.estimate, which, at, z, model=model)
    # The limit for the searches from other starts. Beside a spike, a profile's end is slow to find.
    other_rounds = _MOST_ROUNDS if model.has_spike else _OTHER_ROUNDS
    # With a spike, the first foothold holds the nuisance at the estimate, which is one of the other
    # starts. It is copied because the search overwrites `state`.
    held, at_estimate = target.constraint.held, copy.deepcopy(state.foothold)
    _finish_search(device, profile.profile_round, fitted, (target,), state, _MOST_ROUNDS)
    # The other parameters, the nuisance, may have a higher peak than the one that was followed. So
    # search on from each bound with them shifted, and keep whichever bound lies further out. The
    # search's x grows away from the estimate, on either side.
    for whose, nuisance, shifts in _other_starts(fitted, model, state, held, at_estimate):
        some = np.flatnonzero(whose & (state.done > 0) & np.isfinite(state.search.x))
        if not len(some):
            continue
        anew = pick(state._replace(nuisance=state.nuisance._replace(trial=nuisance)), some)
        other = device.over_values(profile.again, anew, tuple(shifts), model=model)
        given = fitted.pick(some), pick((target,), some)
        _finish_search(device, profile.profile_round, *given, other, other_rounds)
        before = state.search.x[some]
        is_further = (other.done > 0) & (other.search.x > before + _APART * np.abs(before))
        if model.has_spike:
            # `low` is known to lie within the bound, so if it has passed the old bound, that was
            # wrong. The new search replaces it even if unfinished, and the bound is then NaN.
            is_further |= other.search.low > before + _APART * np.abs(before)
        place(state, some[is_further], pick(other, is_further))
    ended = state.done, state.search.x
    return device.over_values(profile.finish, target, *ended, which, model=model), state.done


def _other_starts(
    fitted: Fitted,
    model: ProfiledModel,
    state: profile.Profile[Floats],
    held: Floats,
    at_estimate: profile.Foothold[Floats] | None,
) -> Iterator[tuple[Mask, tuple[Floats, ...], Floats]]:
    """The lots whose nuisance may have a higher peak at their bound, a start, and a shift from it.

    `held` is the place of the parameter that each search holds, and `at_estimate` the first
    foothold of a model that has a spike.
    """
    # Each row shifts one of the nuisance parameters.
    axes = _OTHER_PEAK * np.eye(len(state.nuisance.trial))
    # A last parameter that has run to its edge needs no shift: `profile.again` brings it back.
    is_on_edge = np.isinf(fitted.estimate.parameters[-1])
    yield (
        is_on_edge | profile.is_on_edge(state.nuisance.trial, model),
        state.nuisance.trial,
        0 * axes[0],
    )
    if at_estimate is not None:
        # Beside a spike a nuisance may stall, or follow a lower peak. Either passes for a drop.
        for nuisance in (at_estimate.nuisance, state.nuisance.trial):
            yield np.ones(len(fitted.lots), bool), nuisance, 0 * axes[0]
        # The model's own parameter, unless it is the one held, may have a peak towards either end.
        *others, own = at_estimate.nuisance
        for value in _TOWARDS_ENDS:
            yield held < len(axes), (*others, np.full_like(own, value)), 0 * axes[0]
    is_truncated = fitted.lots.kinds & int(Kind.TRUNCATED) > 0
    has_one_peak = np.where(
        is_truncated,
        model.has_one_maximum(inspected=True, truncated=True),
        model.has_one_maximum(inspected=True, truncated=False),
    )
    for shifts in (*-axes, *axes):
        yield ~has_one_peak, state.nuisance.trial, shifts


def _search_plane(
    device: Device, fitted: Fitted, which: Floats, at: Floats, z: Floats
) -> tuple[Floats, Floats]:
    """One bound for each lot's regression, and how its search ended: 0 if it did not.

    For each lot, `which` is its quantity's place in `profile.profiled`, `at` is that quantity's
    argument, and `z` is the critical value, below 0 for a lower bound.
    """
    estimate, model = fitted.estimate, fitted.candidate.model
    target, state = device.over_values(plane_profile.start, estimate, which, at, z, model=model)
    _finish_search(
        device, plane_profile.profile_round, fitted, (estimate, target), state, _MOST_ROUNDS
    )
    # This search's x counts strides from the estimate. `finish` takes the quantity on its link
    # scale, times the sign of the bound's side.
    ended = state.done, target.bound.side * (target.value + target.stride * state.search.x)
    return device.over_values(profile.finish, target.bound, *ended, which, model=model), state.done


def _finish_search(
    device: Device,
    kernel: Callable[..., Any],
    fitted: Fitted,
    given: tuple[Any, ...],
    state: profile.Profile[Floats] | plane_profile.Profile[Floats],
    rounds: int,
) -> None:
    """Take `state` to the end of its searches, or through so many rounds of `kernel`.

    `state` is updated in place. `given` holds the kernel's arguments between the rows and the
    state, each with an entry for every lot.
    """
    lots, candidate = fitted.lots, fitted.candidate

    def advance(going: Mask, before: Any) -> Any:
        """The searches of the lots `going`, one round after `before`."""
        each = *pick(given, going), before, candidate.free
        return over_kinds(device, kernel, lots[going], *each, model=candidate.model)

    in_rounds(state, advance, lambda at: at.done == 0, rounds)
