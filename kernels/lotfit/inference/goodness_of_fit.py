"""Whether a fitted model suits a lot: a smooth test of its Cox-Snell residuals.

If the model is right, each unit's fitted cumulative hazard H is a censored unit exponential. The
alternative multiplies the hazard by exp(c'g), with g = (1, ln H, H, H^2) (Pena, 1998). The first
two terms only refit a Weibull, so the test is of the last two, or with a fixed shape of three:

    U = sum over the failures of g - sum over the units of the integral of g dH
    V = sum over the units of the integral of g g' dH
    Q = U' inv(V) U, less the same for the terms that refit;    Q ~ chi-square

Other models have fitted some other terms too, which makes the test a little conservative.

That score test needs exact ages, and its far tail is too heavy. The likelihood-ratio test of the
same terms takes several passes, and every kind of row.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import newton
from lotfit.estimation.estimate import Estimate, pairs
from lotfit.models.likelihood import log_chance
from lotfit.models.model import Model
from lotfit.models.risk_intervals import Ages, Interval, ages
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, log_ratio
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T, largest, materialise, total
from lotfit.numerics.roots import choose

TERMS, STEPS = 4, 4
_NO_HAZARD = -700.0  # ln H at age 0, relative to the lot's highest
_RANK_TOLERANCE = 1e-10  # a term adds something if the others leave this much of its information
_GAIN_TOLERANCE = 1e-3  # in log-likelihood
_BARTLETT = 3.0  # over the failures: about how much a small lot's deviance exceeds the chi-square


class Residuals(NamedTuple):
    """ln H at each row's ages, less its highest in the lot."""

    entry: Array | None
    lower: Array
    upper: Array | None
    highest: Array


class Sums(NamedTuple):
    """The sums that the score test needs, with x = ln H less its highest, and w = exp(x).

    Those from w1 on are over the units, each between its entry and its last age.
    """

    failed: list[Array]  # of 1, x, w and w^2 over the failures
    last: Array  # 1 if a unit failed at x = 0
    w1: Array
    w2: Array  # of w^2
    w3: Array
    w4: Array
    w5: Array
    x1: Array
    x2: Array  # of x w^2
    x3: Array
    xx: Array  # of x^2 w


class RatioTest(NamedTuple, Generic[T]):
    """The state of the likelihood-ratio test. Its p-value stands once it is done."""

    solver: newton.Newton[T]
    null: T  # the log-likelihood of the refitted terms alone; NaN until they have settled
    rank: T  # how many terms the rows can tell apart
    done: T
    p: T


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """The upper tail of chi-square, for one to three degrees of freedom; NaN for none."""
    half = jnp.maximum(statistic, 0) / 2
    tail_of_one = erfc(jnp.sqrt(half))
    tail_of_odd = tail_of_one + jnp.where(freedom > 1, 2 * jnp.sqrt(half / jnp.pi) * exp(-half), 0)
    return jnp.where(freedom < 1, jnp.nan, jnp.where(freedom == 2, exp(-half), tail_of_odd))


def residuals(
    rows: Rows, at: Ages, estimate: Estimate[Array], threshold: Array, model: Model
) -> Residuals:
    """The log Cox-Snell residuals: the fitted ln H at each row's ages, less the lot's highest."""
    theta = model.of_rows(tuple(map(Jet, estimate.parameters)), rows)

    def log_cumulative_hazard(age: Array) -> Array:
        x = materialise(log_ratio(age - threshold, estimate.reference_time))
        value = model.log_cumulative_hazard(theta, Interval(x)).value
        return materialise(jnp.where(age > threshold, value, -jnp.inf))

    entry = log_cumulative_hazard(at.entry) if "entry" in rows else None
    lower = log_cumulative_hazard(at.lower)
    upper = log_cumulative_hazard(at.upper) if "time_upper" in rows else None
    highest = largest(lower if upper is None else upper)

    def relative(x: Array) -> Array:
        return jnp.maximum(x - highest, _NO_HAZARD)

    entry = None if entry is None else relative(entry)
    upper = None if upper is None else relative(upper)
    return Residuals(entry, relative(lower), upper, highest)


def score_test(
    rows: Rows, estimate: Estimate[Array], threshold: Array, free_shape: Array, *, model: Model
) -> Array:
    """The score test's p-value, for a lot without left or interval rows."""
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    sums = sums_of(lot.lower, lot.entry, jnp.maximum(at.surviving, at.exact), at.exact)
    return score_test_of(sums, free_shape)


def sums_of(x: Array, entry: Array | None, units: Array | float, failing: Array) -> Sums:
    """The score test's sums, from each row's log residual at its last age and at its entry."""

    def summands(x: Array) -> list[Array]:
        """Each row's part in the fields of `Sums` from w1 on, in their order."""
        w = materialise(exp(x))
        powers = [w, w * w, w * w * w, (w * w) ** 2, (w * w) ** 2 * w]
        return [*powers, *(x * power for power in powers[:3]), x * x * w]

    per_unit = summands(x)
    w, w_squared = per_unit[:2]
    failed = [total(failing), *(total(failing * term) for term in (x, w, w_squared))]
    if entry is not None:
        per_unit = list(map(jnp.subtract, per_unit, summands(entry)))
    ends_in_failure = (total(jnp.where(x == 0, failing, 0.0)) > 0).astype(float)
    return Sums(failed, ends_in_failure, *(total(units * each) for each in per_unit))


def with_cohens(sums: Sums, estimate: Estimate[Array], failures: Array, last: Array) -> Sums:
    """The sums, with six of them taken from Cohen's solution, so that those are never computed."""
    var_log_shape = estimate.covariance[1, 1]
    weight = failures * exp(-estimate.parameters[0])
    mean = -estimate.covariance[0, 1] / var_log_shape  # of x, under the weights w
    return sums._replace(
        failed=[failures, failures * (mean - 1), *sums.failed[2:]],
        last=last,
        w1=weight,
        x1=weight * mean,
        xx=weight * (1 / (failures * var_log_shape) - 1 + mean**2),
    )


def score_test_of(sums: Sums, free_shape: Array) -> Array:
    """The score test's p-value, from a lot's sums."""
    failed, ends_in_failure, w1, w2, w3, w4, w5, x1, x2, x3, xx = sums
    # Of g[i] g[j] dw, with g = (1, x, w, w^2).
    integrals = {
        (0, 0): w1,
        (0, 1): x1 - w1,
        (1, 1): xx - 2 * x1 + 2 * w1,
        (0, 2): w2 / 2,
        (1, 2): x2 / 2 - w2 / 4,
        (2, 2): w3 / 3,
        (0, 3): w3 / 3,
        (1, 3): x3 / 3 - w3 / 9,
        (2, 3): w4 / 4,
        (3, 3): w5 / 5,
    }
    # A failure that ends a test was bound to come, so it counts as a suspension. It lies at x = 0,
    # where every term is 1 but x itself.
    rate = (failed[0] - ends_in_failure) / w1
    information = {pair: rate * integrals[pair] for pair in pairs(TERMS)}
    score = {
        k: failed[k] - ends_in_failure * float(k != 1) - information[0, k] for k in range(TERMS)
    }
    hessian = {pair: -entry for pair, entry in information.items()}
    factors, distinct = _factorised(Jet(rate, score, hessian))

    # Once factorised, each term adds its own part of Q, given the terms before it.
    statistic = freedom = 0 * rate
    for k in range(1, TERMS):
        not_refitted = free_shape == 0 if k == 1 else True
        tested = distinct[k] & not_refitted
        statistic += jnp.where(tested, factors.pulls[k] * factors.steps[k], 0.0)
        freedom += tested.astype(float)
    return chi_square_tail(statistic, freedom)


def start_ratio_test(zero: Array) -> RatioTest[Array]:
    """The likelihood-ratio test's first state, whose trial is the fitted model itself."""
    solver = newton.start((zero,) * TERMS)
    return RatioTest(solver, null=zero + jnp.nan, rank=zero, done=zero, p=zero + jnp.nan)


def ratio_test(
    rows: Rows,
    state: RatioTest[Array],
    estimate: Estimate[Array],
    threshold: Array,
    free_shape: Array,
    *,
    model: Model,
) -> RatioTest[Array]:
    """The likelihood-ratio test's state after one round of `STEPS` steps.

    It first climbs in the terms that refit, to the null's maximum, and from there in all the terms.
    """
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    failures = total(at.exact + at.inspected)

    def step(_: int, state: RatioTest[Array]) -> RatioTest[Array]:
        point, refitting = state.solver.trial, jnp.isnan(state.null)
        terms = materialise(_monotone_coefficients(jet.variables(point)))
        in_terms = materialise(_log_likelihood(at, lot, tuple(each.value for each in terms)))
        distinct = _factorised(in_terms)[1]
        rank = jnp.where(refitting, sum(each.astype(float) for each in distinct), state.rank)

        tested_are_free = [~refitting & (rank > k) for k in range(2, TERMS)]
        slope_is_free = ((free_shape > 0) | ~refitting) & (rank > 1)
        free: list[Array | bool] = [True, slope_is_free, *tested_are_free]
        here = newton.quadratic(point, jet.compose(in_terms, terms), free)
        solver = newton.step(state.solver, here, (newton.FIRST_RADIUS,) * TERMS)

        gain = newton.gain(solver.best)
        promises_little = gain < _GAIN_TOLERANCE
        has_stopped = solver.status != int(SolverStatus.NOT_CONVERGED)
        settled = promises_little | has_stopped
        # So small a gain can be counted without taking its step.
        maximum = solver.best.value + jnp.where(gain < _GAIN_TOLERANCE, gain, 0.0)
        deviance = 2 * (maximum - state.null) / (1 + _BARTLETT / failures)
        freedom = rank - 1 - (free_shape > 0).astype(float)
        p = chi_square_tail(deviance, freedom)

        onward = RatioTest(solver, state.null, rank, (settled & ~refitting).astype(float), p)
        released = onward._replace(solver=newton.start(solver.best.point), null=maximum)
        was_done, null_is_found = state.done > 0, settled & refitting
        return choose(was_done, state, choose(null_is_found, released, onward))

    advanced: RatioTest[Array] = lax.fori_loop(0, STEPS, step, state)
    return advanced


def _monotone_coefficients(point: tuple[Jet, ...]) -> tuple[Jet, ...]:
    """The (a, b, c, d) of `_log_likelihood`, from parameters under which H always rises.

    The slope of the new ln H in the old is a quadratic in w, with positive Bernstein coefficients.
    """
    level, log_slope, *log_ratios = point
    first = jet.exp(log_slope)
    middle, last = (jet.exp(log_slope + each) for each in log_ratios)
    return level, first, 2 * (middle - first), (first - 2 * middle + last) * 0.5


def _log_likelihood(at: Ages, lot: Residuals, terms: tuple[Array, ...]) -> Jet:
    """The alternative's log-likelihood, with its derivatives in the `terms` (a, b, c, d).

    With x the old ln H and w = exp(x), the new is a + b x + c (w - 1) + d (w^2 - 1).
    """
    a, b, c, d = jet.variables(terms)

    def log_cumulative_hazard(x: Array) -> tuple[Jet, Jet]:
        """The new ln H, and its slope in x."""
        w = materialise(exp(x))
        value = a + lot.highest + b * x + c * (w - 1) + d * (w * w - 1)
        return value, b + c * w + d * (2 * w * w)

    def cumulative_hazard(x: Array) -> Jet:
        return jet.where(x > _NO_HAZARD, jet.exp(log_cumulative_hazard(x)[0]), 0.0)

    log_at_lower, slope = log_cumulative_hazard(lot.lower)
    at_lower = cumulative_hazard(lot.lower)
    survived = at_lower if lot.entry is None else at_lower - cumulative_hazard(lot.entry)
    per_row = at.exact * (log_at_lower + jet.log(slope)) - at.surviving * survived
    if lot.upper is not None:
        within_interval = cumulative_hazard(lot.upper) - at_lower
        per_row += at.inspected * log_chance(within_interval, at.inspected > 0)
    return jet.total(per_row)


def _factorised(here: Jet) -> tuple[newton.Quadratic[Array], list[Array]]:
    """The factorised information, and whether each term can be told from the earlier ones.

    Once a term cannot, no later term counts either.
    """
    # Only the factors are used, so any point will do.
    factors = newton.quadratic((here.value,) * TERMS, here, [True] * TERMS)
    distinct = [jnp.array(True)]
    for k, pivot in enumerate(factors.pivots):
        adds_information = jnp.abs(pivot) > _RANK_TOLERANCE * jnp.abs(here.hessian[k, k])
        distinct.append(distinct[-1] & adds_information)
    return factors, distinct[1:]
