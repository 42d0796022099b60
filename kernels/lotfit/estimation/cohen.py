"""Weibull maximum likelihood for exact, right-censored and truncated rows: the fast path.

The scale drops out, which leaves Cohen's (1965) equation (18) for the shape. With u = ln(t / latest
time), d = -(mean of u over the failures), z = u / d and b = shape * d it reads

    g(b) = m(b) + 1 - 1/b = 0,    m(b) = the mean of z under weights count * exp(b z).

Nothing overflows, and the unit of time is gone. A root exists exactly when d > 0; g increases; and
the root lies in [1, 1 + ln(units)].

An entry age takes its own weight off again, as if it were a row with a negative count. Then g still
increases, but it may have no root, and the weights may cancel. Such lots are left unsolved.

An estimate's parameters are the intercept and ln shape, in ln H(t) = intercept + shape * u. At the
maximum the units' cumulative hazards H add up to the failures, so

    intercept = ln(failures / exposure),    exposure = the sum of the weights.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.rows import Status
from lotfit.estimation.estimate import Estimate, checked
from lotfit.models.existence import first_that_holds
from lotfit.models.starting_values import first_guess
from lotfit.numerics.elementary import exp, log, log_ratio
from lotfit.numerics.masked import Rows, T, in_float32, largest, materialise, total

# The last step is taken by Taylor series, whose relative error is below half the square of this.
_TOLERANCE = 1e-5
ROUGH_STEPS, _THOROUGH_STEPS = 2, 13  # 12 settled every one of 54,000 hostile lots
# The u of a row without an age. It weighs nothing, so rows of single units need no mask.
NO_AGE = -1e30
# With entry ages, b is sought from the first of these to the second times 1 + ln(units).
_LOWEST_B_WITH_ENTRY, _WIDENING_WITH_ENTRY = 0.03, 4.0
_LEAST_LEFT = 1e-3  # per unit, of a sum that entry ages cancel: with less, its digits are in doubt
_SHORT_MOVE = 1e-3  # of b: a move this short need not be shorter than the one before
_LOWEST_Z = -800.0  # rows below this weigh nothing, and their cubes could overflow float32


class Censoring(NamedTuple, Generic[T]):
    """What the correction for bias needs to know of the rows."""

    ends_in_failure: T  # 1 if the latest time is a failure's, which marks a type II test
    aged_units: T  # those with an age above 0


class Measured(NamedTuple):
    """One lot's rows, measured from its latest time. A row without an age has no units."""

    u: Array
    units: Array
    failing: Array  # those of the units that failed
    entry: Array | None = None  # ln(entry age / latest time)


class Cumulants(NamedTuple):
    """The cumulants of z under weights count * exp(b z).

    Each is the derivative in b of the one before.
    """

    weight: Array  # the exception: mean is the derivative of its logarithm
    mean: Array
    variance: Array
    third: Array


def quick(rows: Rows, *, counted: bool) -> tuple[Estimate[Array], Censoring[Array]]:
    """The estimate and how the lot was censored, by a few float32 steps and one in float64.

    Those settle nearly every ordinary lot, given one more step if it has entry ages. Unless
    `counted`, every count must be 0 or 1, which saves multiplying by them.
    """
    return _fit(rows, rough_steps=ROUGH_STEPS + ("entry" in rows), counted=counted)


def thorough(rows: Rows) -> tuple[Estimate[Array], Censoring[Array]]:
    """The estimate and how the lot was censored, by bracketed steps in float64.

    There are enough of them to settle any lot without entry ages.
    """
    return _fit(rows, rough_steps=None, counted=True)


def given_shape(rows: Rows, shape: Array) -> Estimate[Array]:
    """The estimate under a fixed shape.

    It has a closed form: the cumulative hazards of all the units add up to the failures.
    """
    latest, _ = latest_time(rows)
    u, count, failing, entry = measured(rows, latest)
    failures, log_shape, zero = total(failing), log(shape), jnp.zeros_like(shape)
    exposure = cumulants(shape, u, entry, count).weight
    intercept = materialise(log_ratio(failures, exposure))
    # Each failure adds its ln hazard, intercept + ln shape - ln latest + (shape - 1) u. The -1 is
    # its share of the cumulative hazards.
    per_failure = intercept + log_shape - log(latest) - 1
    log_likelihood = failures * per_failure + (shape - 1) * total(failing * u)
    # Only the intercept is estimated, and its information is the number of failures.
    covariance = {(0, 0): 1 / failures, (0, 1): zero, (1, 1): zero}
    # Entry ages subtract from the exposure. If they cancel nearly all of it, it lacks digits.
    keeps_digits = jnp.array(True) if entry is None else exposure > _LEAST_LEFT * total(count)
    status = first_that_holds(
        (keeps_digits, SolverStatus.SOLVED), otherwise=SolverStatus.NOT_CONVERGED
    )
    return checked(Estimate(status, latest, (intercept, log_shape), covariance, log_likelihood))


def cumulants(
    b: Array, u: Array, entry: Array | None, count: Array | float, inverse_lag: Array | float = 1.0
) -> Cumulants:
    """The total weight and three cumulants of z = inverse_lag * u, in one pass over the rows.

    `inverse_lag` is 1 / d. Leave it at 1 to pass z itself as `u`, or to get the cumulants of u with
    the shape as `b`. `entry` is on the scale of `u`, and its weights are subtracted.
    """

    def powers(u: Array) -> list[Array]:
        """Each row's weight, times u to the powers 0 to 3."""
        weights = materialise(count * exp(materialise(b * inverse_lag) * u))
        return [weights, weights * u, weights * u * u, weights * u * u * u]

    terms = powers(u) if entry is None else map(jnp.subtract, powers(u), powers(entry))
    weight, *sums = map(total, terms)
    mean, square, cube = (each * inverse_lag**power / weight for power, each in enumerate(sums, 1))
    # Cancellation is harmless here: |mean| < 1 near the root, and 1/b^2 is added to the variance.
    variance = square - mean**2
    return Cumulants(weight, mean, variance, cube - mean * (3 * variance + mean**2))


def newton_step(b: Array, at: Cumulants) -> Array:
    """Newton's step on g with Halley's term, limited so that it cannot turn the step around."""
    slope = at.variance + 1 / b**2
    step = (1 / b - 1 - at.mean) / slope
    # Halley's step is Newton's, -g / g', over 1 + step g'' / 2g'. Here g'' = third - 2 / b^3.
    return step / jnp.maximum(1 + step * (at.third - 2 / b**3) / (2 * slope), 0.5)


def _rough(steps: int, bracket: tuple[Array, ...], rows: tuple[Any, ...]) -> Array:
    """b after a few unguarded steps in float32.

    `bracket` holds the start and the limits of b; `rows` holds z, the entries' z and the counts.
    The entries' z is None without entry ages, and the counts are None if each row is one unit.
    """
    (b, low, high), (z, entry, count) = in_float32((bracket, rows))
    for _ in range(steps):
        at = cumulants(b, z, entry, 1.0 if count is None else count)
        b = materialise(jnp.clip(b + newton_step(b, at), low, high))
    return b.astype(jnp.float64)


def _bracketed(bracket: tuple[Array, ...], rows: tuple[Any, ...]) -> Array:
    """b after Newton's steps in float64, with bisection of ln b wherever they fail to close in.

    `bracket` holds the start, the lowest and the highest b. `rows` holds z, the entries' z (or
    None) and the counts.
    """
    start, lowest_b, highest_b = bracket

    def advance(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """The next b, the narrowed bracket, and the length of the move."""
        b, low, high, last_move = state
        step = materialise(newton_step(b, cumulants(b, *rows)))
        # g increases, so the step points to the root, and b becomes the bracket's other end.
        low, high = jnp.where(step > 0, b, low), jnp.where(step < 0, b, high)
        trial = jnp.maximum(b + step, lowest_b)
        # Newton's steps can also bounce from end to end of the bracket, without closing in.
        in_bracket = (trial >= low) & (trial <= high)
        closes_in = jnp.abs(trial - b) <= jnp.maximum(last_move / 2, _SHORT_MOVE)
        trial = jnp.where(in_bracket & closes_in, trial, jnp.sqrt(low * high))
        return trial, low, high, jnp.abs(trial - b)

    # The first "last move" is so long that any step within the bracket closes in.
    first_state = start, lowest_b, highest_b, 2 * highest_b
    b: Array = lax.fori_loop(0, _THOROUGH_STEPS, advance, first_state)[0]
    return b


def latest_time(rows: Rows) -> tuple[Array, Array]:
    """The latest time, and 1 if a unit failed at it."""
    # Positive floats sort as their bits do, so one integer maximum answers both: a row's key is its
    # time's bits, with a last bit added for "failed". The shift also drops the sign of -0.0.
    bits = lax.bitcast_convert_type(rows["time"], jnp.int64)
    keys = (bits << 1) | (rows["status"] == int(Status.FAILED)).astype(jnp.int64)
    # Flipping the top bit lets a signed maximum, which is faster, order them.
    top = -(1 << 63)
    key = largest(jnp.where(rows.present, keys, 0) ^ top) ^ top
    latest = lax.shift_right_logical(key, jnp.int64(1))
    return lax.bitcast_convert_type(latest, jnp.float64), (key & 1).astype(float)


def measured(rows: Rows, latest: Array) -> Measured:
    """The rows as u = ln(t / latest), with the units and the failures on each."""

    def u_of(column: str) -> Array:
        # Select instead of multiplying by the mask, because 0 * NaN is NaN: in gradients too.
        aged = rows.present & (rows[column] > 0)
        u = log_ratio(jnp.where(aged, rows[column], latest), latest)
        return materialise(jnp.where(aged, u, NO_AGE))

    u, entry = u_of("time"), u_of("entry") if "entry" in rows else None
    failing = jnp.where(rows["status"] == int(Status.FAILED), rows["count"], 0.0)
    return Measured(u, jnp.where(u > NO_AGE, rows["count"], 0.0), materialise(failing), entry)


def _fit(
    rows: Rows, rough_steps: int | None, counted: bool
) -> tuple[Estimate[Array], Censoring[Array]]:
    """The estimate for these rows, and how they were censored.

    It takes `rough_steps` steps in float32, or bracketed ones in float64 if that is None. Unless
    `counted`, every count must be 0 or 1.
    """
    latest, ends_in_failure = latest_time(rows)
    estimate, _, units = solve(measured(rows, latest), latest, rough_steps, counted)
    return estimate, Censoring(ends_in_failure, units)


def solve(
    lot: Measured, latest: Array, rough_steps: int | None, counted: bool = True
) -> tuple[Estimate[Array], Array, Array]:
    """The maximum-likelihood estimate, the number of failures and the number of units.

    `lot` is measured from the time `latest`. The root of g is sought by `rough_steps` unguarded
    steps in float32, or by bracketed ones in float64 if that is None. One last step in float64
    follows, and the lot is solved if that is short. Unless `counted`, every count must be 0 or 1,
    which saves multiplying by them.
    """
    u, count, failing, entry = lot
    units, failures = total(count), total(failing)
    d = -total(failing * u) / failures
    inverse_d, highest_b, start = materialise((1 / d, 1 + log(units), first_guess(failures, units)))
    # With entry ages the root may lie outside [1, 1 + ln(units)], so a wider range is searched.
    lowest_b, widening = (
        (1.0, 1.0) if entry is None else (_LOWEST_B_WITH_ENTRY, _WIDENING_WITH_ENTRY)
    )
    bracket = start, jnp.full_like(start, lowest_b), widening * highest_b
    # A pair: the z of the times, and that of the entry ages or None. Rows below `_LOWEST_Z` weigh
    # nothing, and are raised to it so that their cubes cannot overflow float32.
    z = jax.tree.map(lambda each: jnp.maximum(each * inverse_d, _LOWEST_Z), (u, entry))
    if rough_steps is None:
        b = _bracketed(bracket, (*materialise(z), count))
    else:
        b = _rough(rough_steps, bracket, (*z, count if counted else None))

    # The last pass over the rows, in float64.
    at = cumulants(b, u, entry, count if counted else 1.0, inverse_d)
    step = materialise(newton_step(b, at))
    # Settled means that the Taylor series below are accurate. They are in step * z, and rows that
    # carry weight have |z| up to highest_b / b.
    settled = jnp.abs(step) * highest_b < _TOLERANCE * b
    if entry is not None:
        # Entry ages subtract from the total weight, and from the curvature 1 + b^2 variance, which
        # is otherwise at least 1. If they leave little of either, the root's digits are in doubt.
        uncancelled = at.weight * jnp.clip(1 + b**2 * at.variance, 0, 1) ** 2
        settled &= uncancelled > _LEAST_LEFT * units
    # The last step carries the cumulants along by Taylor series, which saves a pass over the rows.
    b = b + step
    mean = at.mean + step * (at.variance + step * at.third / 2)
    variance = at.variance + step * at.third
    log_exposure_per_failure = materialise(log_ratio(at.weight, failures)) + step * (
        at.mean + step * at.variance / 2
    )

    # At the age where ln H is `offset` above the intercept, the information is diagonal: with r
    # failures, it is r for the ln H there, and r (1 + b^2 variance) for ln shape. The delta method
    # carries that to the intercept (index 0), whose slope in ln shape (index 1) is -offset.
    offset, var_log_shape = materialise((b * mean, 1 / (failures * (1 + b**2 * variance))))
    covariance = {
        (0, 0): 1 / failures + offset**2 * var_log_shape,
        (0, 1): -offset * var_log_shape,
        (1, 1): var_log_shape,
    }
    status = first_that_holds(
        (failures == 0, SolverStatus.NO_FAILURES),
        # With d = 0 every failure is at the latest time, and the likelihood rises with the shape.
        ((d <= 0) & (entry is None), SolverStatus.FAILURES_LAST),
        (settled, SolverStatus.SOLVED),
        otherwise=SolverStatus.NOT_CONVERGED,
    )
    log_shape = materialise(log_ratio(b, d))
    # The failures' mean ln hazard is ln shape + (shape - 1) (-d) - ln latest + intercept, and the
    # cumulative hazards come to 1 for each failure.
    log_likelihood = failures * (log_shape - b + d - log(latest) - log_exposure_per_failure - 1)
    intercept = -log_exposure_per_failure  # ln(failures / exposure)
    estimate = Estimate(status, latest, (intercept, log_shape), covariance, log_likelihood)
    return checked(estimate), failures, units
