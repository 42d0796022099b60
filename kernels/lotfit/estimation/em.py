"""Starts for a mixture of two Weibulls, by the EM algorithm (Dempster, Laird and Rubin, 1977).

    E: each unit's weight in a part is its chance of belonging there, given what became of it
    M: each part takes one Newton step on Cohen's equation under those weights

Each start gives the first part the failures within one window of ages. Failures in intervals count
as exact, and entry ages are ignored: the general solver then polishes the best few.

A row's log age is x = ln(t / reference time). In a part, its cumulative hazard is exp(z), with
z = shape (x - log_scale).
"""

from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.rows import Status
from lotfit.models.mixture import STEEPEST
from lotfit.numerics.elementary import exp, log, log1p, log_ratio
from lotfit.numerics.masked import Rows, T, in_float32, materialise, total

STEPS = 12
_STRAY_WEIGHT = 0.01  # what a failure within the window first gives to the second part
_HIGHEST_Z = 30.0  # keeps a cumulative hazard, and sums of it, finite in float32
_STEEPEST_START, _STEEPEST_ITERATE = 0.7 * STEEPEST, 1.5 * STEEPEST  # of a part's shape
_LEAST_SHAPE_STEP, _MOST_SHAPE_STEP = -0.5, 1  # relative: the shape at most halves or doubles


class Part(NamedTuple, Generic[T]):
    """One of the two Weibulls, with the units and the failures that its weights add up to."""

    log_units: T
    shape: T
    log_scale: T  # over the reference time
    failures: T


class Guess(NamedTuple, Generic[T]):
    """A mixture from each start. Each number is a vector over the starts."""

    parts: tuple[Part[T], Part[T]]
    log_likelihood: T


def begin(rows: Rows, reference_time: Array, low: Array, high: Array) -> Guess[Array]:
    """A first mixture for each window of log age, from `low` to `high`.

    The first part takes the failures within the window, and the second all the other units.
    """
    x, units, failing = _log_ages_and_counts(rows, reference_time)

    def part_with(weight: Array) -> Part[Array]:
        """The part with Menon's shape, and the scale at which it expects the failures it has.

        `weight` is the share of each row that belongs to it. Menon's shape is pi / sqrt(6) over the
        standard deviation of the failures' log ages.
        """
        failures = total(failing * weight)
        mean = total(failing * weight * x) / failures
        deviation = jnp.sqrt(total(failing * weight * (x - mean) ** 2) / failures)
        shape = jnp.minimum(jnp.pi / 6**0.5 / deviation, _STEEPEST_START)
        exposure = total(weight * units * _cumulative_hazard(shape * (x - mean)))
        log_scale = mean + log(exposure / failures) / shape
        return Part(log(total(weight * units)), shape, log_scale, failures)

    def from_window(low: Array, high: Array) -> Guess[Array]:
        failed_in_window = (failing > 0) & (x >= low) & (x <= high)
        # The second part keeps a little of each failure, so that it has some whatever the window.
        first_weight = jnp.where(failed_in_window, 1 - _STRAY_WEIGHT, 0.0)
        second_weight = 1 - first_weight
        return Guess((part_with(first_weight), part_with(second_weight)), log_likelihood=0 * low)

    return jax.vmap(from_window)(low, high)


def improve(rows: Rows, reference_time: Array, guess: Guess[Array]) -> Guess[Array]:
    """The mixtures after one round of `STEPS` EM steps, in float32.

    The log-likelihood is that before the last step, and only serves to rank the starts.
    """
    (x, units, failing), guess = in_float32((_log_ages_and_counts(rows, reference_time), guess))

    def log_joint(part: Part[Array], z: Array, cumulative_hazard: Array) -> Array:
        """ln of the part's units times each row's likelihood in it, per unit of log age."""
        log_survivors = part.log_units - cumulative_hazard
        # A failure also adds its ln hazard per unit of log age, z + ln shape.
        return log_survivors + jnp.where(failing > 0, z + materialise(log(part.shape)), 0.0)

    @jax.vmap
    def step(guess: Guess[Array]) -> Guess[Array]:
        """One start's mixture after an E step and an M step."""
        zs = [part.shape * (x - part.log_scale) for part in guess.parts]
        cumulative_hazards = [materialise(_cumulative_hazard(z)) for z in zs]
        first, second = map(log_joint, guess.parts, zs, cumulative_hazards)
        # E. The odds are those of the less likely part, so they cannot overflow.
        odds = materialise(exp(-jnp.abs(first - second)))
        greater_weight = materialise(1 / (1 + odds))
        weights = [
            jnp.where(is_likelier, 1.0, odds) * greater_weight
            for is_likelier in (first > second, first <= second)
        ]
        # M.
        maximised = partial(_maximised, units, failing)
        one, other = map(maximised, guess.parts, weights, zs, cumulative_hazards)
        # ln(exp(first) + exp(second)), summed over the units.
        log_likelihood = total(units * (jnp.maximum(first, second) + log1p(odds)))
        return Guess((one, other), log_likelihood)

    improved: Guess[Array] = lax.fori_loop(0, STEPS, lambda _, last: step(last), guess)
    return improved


def _log_ages_and_counts(rows: Rows, reference_time: Array) -> Any:
    """Each row's ln(t / reference time), its units and its failures; all 0 without an age.

    Only exact failures are counted, so the caller must first turn those in intervals into such.
    """
    aged = rows.present & (rows["time"] > 0)
    x = jnp.where(aged, log_ratio(rows["time"], reference_time), 0.0)
    units = jnp.where(aged, rows["count"], 0.0)
    failing = jnp.where(rows.are(Status.FAILED), units, 0.0)
    return materialise((x, units, failing))


def _cumulative_hazard(z: Array) -> Array:
    """exp(z), with z capped at `_HIGHEST_Z`."""
    return exp(z, _HIGHEST_Z)


def _maximised(
    units: Array,
    failing: Array,
    part: Part[Array],
    weight: Array,
    z: Array,
    cumulative_hazard: Array,
) -> Part[Array]:
    """The part after the M step: one Newton step for its shape, and the scale that goes with it.

    The arrays hold each row's units, its failures, its share in this part, and its z and exp(z)
    before the step.
    """
    # The failures that the part expects of each row. They weight the mean and the variance of z.
    exposed = materialise(units * weight * cumulative_hazard)
    exposure, failures = total(exposed), total(failing * weight)
    mean = total(exposed * z) / exposure
    variance = total(exposed * z * z) / exposure - mean**2
    # The score and the step are for a relative change of the shape, with the scale profiled out.
    # Per failure, the information is 1 + variance.
    score = 1 + total(failing * weight * z) / failures - mean
    step = score / (1 + variance)
    longest_step = jnp.minimum(_MOST_SHAPE_STEP, _STEEPEST_ITERATE / part.shape - 1)
    step = jnp.clip(step, _LEAST_SHAPE_STEP, longest_step)
    shape = materialise(part.shape * (1 + step))
    # ln(expected / observed failures) at the new shape. A Taylor series saves a pass over the rows.
    log_excess = log(exposure / failures) + step * (mean + step * variance / 2)
    return Part(log(total(units * weight)), shape, part.log_scale + log_excess / shape, failures)
