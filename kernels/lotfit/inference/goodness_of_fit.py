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
_DISTINCT = 1e-10  # a term adds something if the others leave this much of its information
_SETTLED_GAIN = 1e-3  # in log-likelihood
_BARTLETT = 3.0  # over the failures: about how much a small lot's deviance exceeds the chi-square


class Residuals(NamedTuple):
    """ln H at each row's ages, less its highest in the lot."""

    entry: Array | None
    lower: Array
    upper: Array | None
    highest: Array


class Sums(NamedTuple):
    """With x = ln H less its highest, and w = exp(x). Those from w1 on are over the units."""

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
    solver: newton.Newton[T]
    null: T  # the log-likelihood of the refitted terms alone; NaN until they have settled
    rank: T  # how many terms the rows can tell apart
    done: T
    p: T


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """For one to three degrees of freedom; NaN for none."""
    half = jnp.maximum(statistic, 0) / 2
    odd = erfc(jnp.sqrt(half)) + jnp.where(freedom > 1, 2 * jnp.sqrt(half / jnp.pi) * exp(-half), 0)
    return jnp.where(freedom < 1, jnp.nan, jnp.where(freedom == 2, exp(-half), odd))


def residuals(
    rows: Rows, at: Ages, estimate: Estimate[Array], threshold: Array, model: Model
) -> Residuals:
    theta = model.of_rows(tuple(map(Jet, estimate.parameters)), rows)

    def log_hazard(age: Array) -> Array:
        x = materialise(log_ratio(age - threshold, estimate.reference_time))
        value = model.log_cumulative_hazard(theta, Interval(x)).value
        return materialise(jnp.where(age > threshold, value, -jnp.inf))

    entry = log_hazard(at.entry) if "entry" in rows else None
    lower, upper = log_hazard(at.lower), log_hazard(at.upper) if "time_upper" in rows else None
    highest = largest(lower if upper is None else upper)

    def relative(x: Array) -> Array:
        return jnp.maximum(x - highest, _NO_HAZARD)

    entry, upper = (None if each is None else relative(each) for each in (entry, upper))
    return Residuals(entry, relative(lower), upper, highest)


def score_test(
    rows: Rows, estimate: Estimate[Array], threshold: Array, free_shape: Array, *, model: Model
) -> Array:
    """The p-value, for a lot without left or interval rows."""
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    sums = sums_of(lot.lower, lot.entry, jnp.maximum(at.surviving, at.exact), at.exact)
    return score_test_of(sums, free_shape)


def sums_of(x: Array, entry: Array | None, units: Array | float, failing: Array) -> Sums:
    def integrands(x: Array) -> list[Array]:
        w = materialise(exp(x))
        powers = [w, w * w, w * w * w, (w * w) ** 2, (w * w) ** 2 * w]
        return [*powers, *(x * each for each in powers[:3]), x * x * w]

    ends = integrands(x)
    failed = [total(failing), *(total(failing * each) for each in (x, *ends[:2]))]
    if entry is not None:
        ends = list(map(jnp.subtract, ends, integrands(entry)))
    last = (total(jnp.where(x == 0, failing, 0.0)) > 0).astype(float)
    return Sums(failed, last, *(total(units * each) for each in ends))


def with_cohens(sums: Sums, estimate: Estimate[Array], failures: Array, last: Array) -> Sums:
    """Six of the sums follow from Cohen's solution, and then are never computed."""
    variance = estimate.covariance[1, 1]
    weight, mean = failures * exp(-estimate.parameters[0]), -estimate.covariance[0, 1] / variance
    return sums._replace(
        failed=[failures, failures * (mean - 1), *sums.failed[2:]],
        last=last,
        w1=weight,
        x1=weight * mean,
        xx=weight * (1 / (failures * variance) - 1 + mean**2),
    )


def score_test_of(sums: Sums, free_shape: Array) -> Array:
    failed, last, w1, w2, w3, w4, w5, x1, x2, x3, xx = sums
    integrals = (
        *(w1, x1 - w1, xx - 2 * x1 + 2 * w1),
        *(w2 / 2, x2 / 2 - w2 / 4, w3 / 3),
        *(w3 / 3, x3 / 3 - w3 / 9, w4 / 4, w5 / 5),
    )
    # A failure that ends a test was bound to come, so it counts as a suspension.
    level = (failed[0] - last) / w1
    information = {pair: level * each for pair, each in zip(pairs(TERMS), integrals, strict=True)}
    score = {k: failed[k] - last * float(k != 1) - information[0, k] for k in range(TERMS)}
    here = Jet(level, score, {pair: -each for pair, each in information.items()})
    local, distinct = _factorised(here)
    statistic = freedom = 0 * level
    for k in range(1, TERMS):
        tested = distinct[k] & (free_shape == 0 if k == 1 else True)
        statistic += jnp.where(tested, local.pulls[k] * local.steps[k], 0.0)
        freedom += tested.astype(float)
    return chi_square_tail(statistic, freedom)


def start_ratio_test(zero: Array) -> RatioTest[Array]:
    return RatioTest(newton.start((zero,) * TERMS), zero + jnp.nan, zero, zero, zero + jnp.nan)


def ratio_test(
    rows: Rows,
    state: RatioTest[Array],
    estimate: Estimate[Array],
    threshold: Array,
    free_shape: Array,
    *,
    model: Model,
) -> RatioTest[Array]:
    """One round. It climbs in the terms that refit, and then in all."""
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    failures = total(at.exact + at.inspected)

    def step(_: int, state: RatioTest[Array]) -> RatioTest[Array]:
        point, refitting = state.solver.trial, jnp.isnan(state.null)
        terms = materialise(_rising(jet.variables(point)))
        linear = materialise(_log_likelihood(at, lot, tuple(each.value for each in terms)))
        rank = jnp.where(
            refitting, sum(k.astype(float) for k in _factorised(linear)[1]), state.rank
        )
        bends = [~refitting & (rank > k) for k in range(2, TERMS)]
        free: list[Array | bool] = [True, ((free_shape > 0) | ~refitting) & (rank > 1), *bends]
        here = newton.quadratic(point, jet.compose(linear, terms), free)
        solver = newton.step(state.solver, here, (newton.FIRST_RADIUS,) * TERMS)
        gain = newton.gain(solver.best)
        settled = (gain < _SETTLED_GAIN) | (solver.status != int(SolverStatus.NOT_CONVERGED))
        highest = solver.best.value + jnp.where(gain < _SETTLED_GAIN, gain, 0.0)
        deviance = 2 * (highest - state.null) / (1 + _BARTLETT / failures)
        p = chi_square_tail(deviance, rank - 1 - (free_shape > 0).astype(float))
        onward = RatioTest(solver, state.null, rank, (settled & ~refitting).astype(float), p)
        released = onward._replace(solver=newton.start(solver.best.point), null=highest)
        return choose(state.done > 0, state, choose(settled & refitting, released, onward))

    advanced: RatioTest[Array] = lax.fori_loop(0, STEPS, step, state)
    return advanced


def _rising(point: tuple[Jet, ...]) -> tuple[Jet, ...]:
    """The terms, from parameters under which H always rises.

    The slope of the new ln H in the old is a quadratic in w, with positive Bernstein coefficients.
    """
    level, log_slope, *bends = point
    first, (middle, last) = jet.exp(log_slope), (jet.exp(log_slope + each) for each in bends)
    return level, first, 2 * (middle - first), (first - 2 * middle + last) * 0.5


def _log_likelihood(at: Ages, lot: Residuals, terms: tuple[Array, ...]) -> Jet:
    """With x the old ln H and w = exp(x), the new is a + b x + c (w - 1) + d (w^2 - 1)."""
    a, b, c, d = jet.variables(terms)

    def bent(x: Array) -> tuple[Jet, Jet]:
        w = materialise(exp(x))
        return a + lot.highest + b * x + c * (w - 1) + d * (w * w - 1), b + c * w + d * (2 * w * w)

    def gathered(x: Array) -> Jet:
        return jet.where(x > _NO_HAZARD, jet.exp(bent(x)[0]), 0.0)

    (log_reached, slope), reached = bent(lot.lower), gathered(lot.lower)
    survived = reached if lot.entry is None else reached - gathered(lot.entry)
    each = at.exact * (log_reached + jet.log(slope)) - at.surviving * survived
    if lot.upper is not None:
        each += at.inspected * log_chance(gathered(lot.upper) - reached, at.inspected > 0)
    return jet.total(each)


def _factorised(here: Jet) -> tuple[newton.Quadratic[Array], list[Array]]:
    """With whether each term, and all before it, can be told from the earlier ones."""
    local = newton.quadratic((here.value,) * TERMS, here, [True] * TERMS)
    distinct = [jnp.array(True)]
    for k, pivot in enumerate(local.pivots):
        distinct.append(distinct[-1] & (jnp.abs(pivot) > _DISTINCT * jnp.abs(here.hessian[k, k])))
    return local, distinct[1:]
