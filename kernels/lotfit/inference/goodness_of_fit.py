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

TERMS, STEPS = 4, 4  # of g; and of Newton's method, in one round of the likelihood-ratio test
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
    w1: Array  # of w
    w2: Array  # of w^2
    w3: Array
    w4: Array
    w5: Array
    x1: Array  # of x w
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
    # Closed forms: erfc(sqrt(half)) for one degree, exp(-half) for two, and for three the tail of
    # one plus 2 sqrt(half / pi) exp(-half).
    tail_of_one = erfc(jnp.sqrt(half))
    tail_of_odd = tail_of_one + jnp.where(freedom > 1, 2 * jnp.sqrt(half / jnp.pi) * exp(-half), 0)
    return jnp.where(freedom < 1, jnp.nan, jnp.where(freedom == 2, exp(-half), tail_of_odd))


def residuals(
    rows: Rows, at: Ages, estimate: Estimate[Array], threshold: Array, model: Model
) -> Residuals:
    """The log Cox-Snell residuals: the fitted ln H at each row's ages, less the lot's highest.

    `at` holds those ages: of entry, the last known alive, and the end of an interval. The model
    describes the life beyond `threshold`. An age with no hazard yet gets `_NO_HAZARD`.
    """
    theta = model.of_rows(tuple(map(Jet, estimate.parameters)), rows)

    def log_cumulative_hazard(age: Array) -> Array:
        """The fitted ln H at each row's `age`; -inf up to the threshold."""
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
    """The score test's p-value, for a lot without left or interval rows.

    The model describes the life beyond `threshold`. `free_shape` is 0 if the shape was given.
    """
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    # Both counts are the row's own or 0, so the larger counts each unit once.
    units = jnp.maximum(at.surviving, at.exact)
    sums = sums_of(lot.lower, lot.entry, units, failing=at.exact)
    return score_test_of(sums, free_shape)


def sums_of(x: Array, entry: Array | None, units: Array | float, failing: Array) -> Sums:
    """The sums over a lot's rows that the score test needs.

    `x` is ln H at each row's last age, less the lot's highest, so it is 0 on the row with the most
    hazard. `entry` is the same at the age of entry, or None if all were watched from new. A row has
    so many `units`, of which `failing` failed at x.
    """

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
    """The sums, with six of them taken from Cohen's solution, so that those are never computed.

    `estimate` is a Weibull's maximum-likelihood line, whose reference time is the lot's latest, so
    that ln H = intercept + x. `last` is 1 if a unit failed at that time. With r failures, and the
    mean and variance of x taken under the weights w, at the maximum

        the sum of w = r exp(-intercept),    the failures' average x = mean - 1
        var(ln shape) = 1 / (r (1 + variance)),    cov(intercept, ln shape) = -mean var(ln shape)

    Under `jit`, the sums that are replaced are dropped from the program.
    """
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
    """The score test's p-value, from a lot's sums. `free_shape` is 0 if the shape was given."""
    failed, ends_in_failure, w1, w2, w3, w4, w5, x1, x2, x3, xx = sums
    # The integrals of g[i] g[j] dw over all the units' lives, with g = (1, x, w, w^2), x = ln w.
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
    # With H = rate * w, these are the module's V and U. As g[0] is 1, V[0, k] integrates g[k] dH.
    information = {pair: rate * integrals[pair] for pair in pairs(TERMS)}
    score = {
        k: failed[k] - ends_in_failure * float(k != 1) - information[0, k] for k in range(TERMS)
    }
    hessian = {pair: -entry for pair, entry in information.items()}
    factors, distinct = _factorised(Jet(rate, score, hessian))  # the Jet's value plays no part

    # Once factorised, each term adds its own part of Q, given the terms before it: its score
    # (`pulls`) times its Newton step. Term 0 only refits the scale, and term 1 a free shape.
    statistic = freedom = 0 * rate
    for k in range(1, TERMS):
        not_refitted = free_shape == 0 if k == 1 else True
        tested = distinct[k] & not_refitted
        statistic += jnp.where(tested, factors.pulls[k] * factors.steps[k], 0.0)
        freedom += tested.astype(float)
    return chi_square_tail(statistic, freedom)


def start_ratio_test(zero: Array) -> RatioTest[Array]:
    """The likelihood-ratio test's first state, whose trial is the fitted model itself.

    `zero` is 0, in the shape and type that each field is to have.
    """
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
    The model describes the life beyond `threshold`. `free_shape` is 0 if the shape was given.
    """
    at = ages(rows)
    lot = residuals(rows, at, estimate, threshold, model)
    failures = total(at.exact + at.inspected)

    def step(_: int, state: RatioTest[Array]) -> RatioTest[Array]:
        """The state after one Newton step, in whichever of the two climbs it is."""
        point, refitting = state.solver.trial, jnp.isnan(state.null)
        # The solver's point gives the terms' coefficients, and those give the log-likelihood.
        terms = materialise(_monotone_coefficients(jet.variables(point)))
        log_likelihood = materialise(_log_likelihood(at, lot, tuple(each.value for each in terms)))
        distinct = _factorised(log_likelihood)[1]
        # How many terms the rows can tell apart is found under the null, and then kept.
        rank = jnp.where(refitting, sum(each.astype(float) for each in distinct), state.rank)

        # Term 0 is the level, term 1 the slope, and the rest are tested. Only the first `rank` can
        # move. While refitting, the tested terms are held, and so is the slope of a given shape.
        tested_are_free = [~refitting & (rank > k) for k in range(2, TERMS)]
        slope_is_free = ((free_shape > 0) | ~refitting) & (rank > 1)
        free: list[Array | bool] = [True, slope_is_free, *tested_are_free]
        here = newton.quadratic(point, jet.compose(log_likelihood, terms), free)
        solver = newton.step(state.solver, here, (newton.FIRST_RADIUS,) * TERMS)

        gain = newton.gain(solver.best)
        promises_little = gain < _GAIN_TOLERANCE
        has_stopped = solver.status != int(SolverStatus.NOT_CONVERGED)
        settled = promises_little | has_stopped
        # So small a gain can be counted without taking its step.
        maximum = solver.best.value + jnp.where(gain < _GAIN_TOLERANCE, gain, 0.0)
        # The divisor is a Bartlett correction: a small lot's deviance exceeds the chi-square.
        deviance = 2 * (maximum - state.null) / (1 + _BARTLETT / failures)
        # The terms that can be told apart, less the level, and less the slope if that was refitted.
        freedom = rank - 1 - (free_shape > 0).astype(float)
        p = chi_square_tail(deviance, freedom)

        onward = RatioTest(solver, state.null, rank, (settled & ~refitting).astype(float), p)
        # At the null's maximum, record it and start the second climb from there.
        second_climb = onward._replace(solver=newton.start(solver.best.point), null=maximum)
        was_done, null_is_found = state.done > 0, settled & refitting
        return choose(was_done, state, choose(null_is_found, second_climb, onward))

    advanced: RatioTest[Array] = lax.fori_loop(0, STEPS, step, state)
    return advanced


def _monotone_coefficients(point: tuple[Jet, ...]) -> tuple[Jet, ...]:
    """The (a, b, c, d) of `_log_likelihood`, from parameters under which H always rises.

    The slope of the new ln H in the old is a quadratic in w, which lies between 0 and 1:

        b + c w + 2 d w^2 = first (1 - w)^2 + 2 middle w (1 - w) + last w^2

    That is positive if the three Bernstein coefficients on the right are. So `point` is (a, ln
    first, ln(middle / first), ln(last / first)), and all zeros leave H as it is.
    """
    level, log_slope, *log_ratios = point
    first = jet.exp(log_slope)
    middle, last = (jet.exp(log_slope + each) for each in log_ratios)
    return level, first, 2 * (middle - first), (first - 2 * middle + last) * 0.5


def _log_likelihood(at: Ages, lot: Residuals, terms: tuple[Array, ...]) -> Jet:
    """The alternative's log-likelihood, with its derivatives in the `terms` (a, b, c, d).

    With x the fitted ln H less the lot's highest, and w = exp(x),

        the new ln H = highest + a + b x + c (w - 1) + d (w^2 - 1)

    `at` gives each row's units that survived, failed exactly, or failed within an interval.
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
    # An exact failure adds ln of the new hazard, H slope dx/dt. No term changes dx/dt, so it is
    # left out. Survivors take off the hazard that they came through.
    per_row = at.exact * (log_at_lower + jet.log(slope)) - at.surviving * survived
    if lot.upper is not None:
        within_interval = cumulative_hazard(lot.upper) - at_lower
        # A failure within an interval adds ln(1 - exp(-the hazard there)).
        per_row += at.inspected * log_chance(within_interval, at.inspected > 0)
    return jet.total(per_row)


def _factorised(here: Jet) -> tuple[newton.Quadratic[Array], list[Array]]:
    """The factorised information, and whether each term can be told from the earlier ones.

    `here` is a log-likelihood with its derivatives in the terms. A term's pivot is the information
    that the earlier ones leave it. Once a term has too little, no later term counts either.
    """
    # Only the factors are used, so any point will do.
    factors = newton.quadratic((here.value,) * TERMS, here, [True] * TERMS)
    distinct = [jnp.array(True)]  # only starts the chain, and is not returned
    for k, pivot in enumerate(factors.pivots):
        adds_information = jnp.abs(pivot) > _RANK_TOLERANCE * jnp.abs(here.hessian[k, k])
        distinct.append(distinct[-1] & adds_information)
    return factors, distinct[1:]
