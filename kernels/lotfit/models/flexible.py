"""A Weibull whose shape may drift with age.

Ages are cut into bins, and in bin j the hazard is exp(f_j) times that of the fitted Weibull:

    H(t) = sum over j of exp(f_j) (the part of (t / last)^shape that falls in bin j)

The slope of f in x = ln(t / last), which is the change of the shape, does a random walk whose
variance grows by tau^2 r(t) dx. That is the prior of a smoothing spline (Wahba, 1978), and tau = 0
is the Weibull. Beyond the last age watched the walk goes on, so bounds widen by themselves.

The constants were chosen on made-up fleets and on the backtest in docs/accuracy.md.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lotfit.models.risk_intervals import ages
from lotfit.numerics.elementary import exp, expm1, log, log_ratio
from lotfit.numerics.masked import Rows, T, largest, materialise

BINS = 24  # among the ages watched, and as many beyond
_SPACING = 2.5  # they are even in this root of the age
_BEYOND = np.cumsum(0.04 * 1.3 ** np.arange(BINS))  # their edges there, in shape * x
_LEAST_RATE = 0.02  # r(t) rises from this to 1 as (t / last)^2: old age brings new ways to fail
# A bend tends to go on bending, and real hazards also jump. So beyond the data the slope walks
# faster, and the level walks too: by these multiples of tau^2.
_SLOPE_BEYOND, _LEVEL_BEYOND = 3.0, 0.12
_FARTHEST = 300.0  # of f, which keeps H finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid(Generic[T]):
    last: T  # the last age watched
    shape: T
    first: T  # the first age by which a unit had failed

    def edges(self: "Grid[Array]") -> Array:
        """The x at which each bin ends. The first bin starts at age 0."""
        root = exp((log_ratio(self.first, self.last) - 1 / self.shape) / _SPACING)
        watched = _SPACING * log(root + (1 - root) * jnp.linspace(0, 1, BINS))
        return materialise(jnp.concatenate([watched.at[-1].set(0), _BEYOND / self.shape]))

    def centres(self: "Grid[Array]") -> Array:
        """The mean x of each bin's Weibull hazard, and beyond the data its middle."""
        edges = self.edges()
        width = jnp.diff(edges)
        inside = edges[1:] - 1 / self.shape + width / expm1(self.shape * width)
        beyond = edges[1:] - width / 2
        return jnp.concatenate([edges[:1] - 1 / self.shape, inside[: BINS - 1], beyond[BINS - 1 :]])

    def overlaps(self: "Grid[Array]", bottom: Array, top: Array, bins: int = BINS) -> Array:
        """(rows, bins): the Weibull's hazard between two ages of each row, within each bin."""
        ends = jnp.pad(exp(self.shape * self.edges()[:bins]), (1, 0))[None, :]
        low, high = (self.power(age)[:, None] for age in (bottom, top))
        return jnp.maximum(jnp.minimum(high, ends[:, 1:]) - jnp.maximum(low, ends[:, :-1]), 0)

    def power(self: "Grid[Array]", age: Array) -> Array:
        x = log_ratio(jnp.minimum(age, 1e308), self.last)
        return materialise(jnp.where(age > 0, exp(self.shape * x), 0.0))


class Binned(NamedTuple):
    """One lot. Its log-likelihood is exact'f - survived'm + sum of units ln(1 - exp(-within m))."""

    exact: Array
    survived: Array
    units: Array | None  # on each left or interval row
    within: Array | None


def span(rows: Rows) -> tuple[Array, Array]:
    """The `last` and `first` of a grid."""
    at = ages(rows)
    return largest(
        jnp.where(at.surviving + at.exact + at.inspected > 0, at.upper, 0.0)
    ), at.first_dead


def binned(rows: Rows, grid: Grid[Array]) -> Binned:
    at = ages(rows)
    survived = jnp.sum(at.surviving[:, None] * grid.overlaps(at.entry, at.lower), axis=0)
    x = materialise(log_ratio(at.lower, grid.last))
    earlier = jnp.where(x[:, None] <= grid.edges()[None, :BINS], at.exact[:, None], 0.0)
    exact = jnp.diff(materialise(jnp.sum(earlier, axis=0)), prepend=0.0)
    if "time_upper" not in rows:
        return materialise(Binned(exact, survived, None, None))
    return materialise(Binned(exact, survived, at.inspected, grid.overlaps(at.lower, at.upper)))


def as_if_exact(
    rows: Rows, grid: Grid[Array], f: Array | None, level: Array
) -> tuple[Array, Array]:
    """Failures and exposure by bin, with what intervals expect under exp(level + f)."""
    lot = binned(rows, grid)
    if f is None or lot.units is None or lot.within is None:
        return lot.exact, lot.survived
    m = exp(f)
    gathered = jnp.where(lot.units > 0, lot.within @ m, 1.0)
    hazard = gathered * exp(level)
    lasted = jnp.where(hazard < 1e-5, 0.5, 1 / hazard - 1 / expm1(hazard))  # of its interval
    shared_out, exposed = (lot.units * each @ lot.within for each in (1 / gathered, lasted))
    return lot.exact + m * shared_out, lot.survived + exposed


def overlap(interval: tuple[Array, Array], grid: Grid[Array]) -> Array:
    return grid.overlaps(interval[0][None], interval[1][None])[0]


def layout(grid: Grid[Array]) -> tuple[Array, Array]:
    return grid.centres(), bends(grid)


def log_likelihood(lot: Binned, f: Array) -> tuple[Array, Array, Array]:
    """Its value, score and information, which is kept from going negative."""
    m = exp(f)
    value, lacking = jnp.sum(lot.exact * f - lot.survived * m), lot.survived * m
    information = jnp.zeros((BINS, BINS))
    if lot.units is not None and lot.within is not None:
        gathered = jnp.where(lot.units > 0, lot.within @ m, 1.0)
        odds = 1 / expm1(gathered)  # of surviving
        value += jnp.sum(lot.units * log(-expm1(-gathered)))
        lacking -= m * ((lot.units * odds) @ lot.within)
        weighted = lot.within * (lot.units * odds * (1 + odds))[:, None]
        information = (weighted.T @ lot.within) * jnp.outer(m, m)
    return value, lot.exact - lacking, information + jnp.diag(jnp.maximum(lacking, 0))


def bends(grid: Grid[Array]) -> Array:
    """The matrix that takes f to the walk's steps, which have the standard deviation tau."""
    x = grid.centres()[:BINS]
    width, rate = jnp.diff(x), _LEAST_RATE + (1 - _LEAST_RATE) * exp(2 * x[1:-1])
    slopes = np.diff(np.eye(BINS), axis=0) / width[:, None]
    return jnp.diff(slopes, axis=0) / jnp.sqrt(rate * (width[1:] + width[:-1]) / 2)[:, None]


def last_slope(grid: Grid[Array]) -> Array:
    """The vector that takes f to its slope at the last age watched."""
    x = grid.centres()
    return jnp.diff(jnp.eye(BINS), axis=0)[-1] / (x[BINS - 1] - x[BINS - 2])


def extension(grid: Grid[Array]) -> tuple[Array, Array]:
    """The matrix that takes f on to all the bins, and the walk's covariance there, over tau^2."""
    x = grid.centres()
    ahead = jnp.maximum(x - x[BINS - 1], 0)
    held = jnp.asarray(np.eye(BINS)[np.minimum(np.arange(2 * BINS), BINS - 1)])
    near, far = jnp.minimum(ahead[:, None], ahead[None]), jnp.maximum(ahead[:, None], ahead[None])
    walk = _SLOPE_BEYOND * near**2 * (3 * far - near) / 6 + _LEVEL_BEYOND * near
    return held + jnp.outer(ahead, last_slope(grid)), walk


def multipliers(grid: Grid[Array], f: Array) -> Array:
    """exp(f) in all the bins. Those beyond the data are wide, so they allow for f's own slope."""

    def log_mean(shape: Array) -> Array:
        """Of exp(shape x) over a bin, relative to its middle."""
        rise = jnp.maximum(jnp.abs(shape) * jnp.diff(grid.edges())[BINS - 1 :], 1e-9)
        return rise / 2 + log(-expm1(-rise) / rise)

    allowance = log_mean(grid.shape + last_slope(grid) @ f) - log_mean(grid.shape)
    extended = extension(grid)[0] @ f + jnp.pad(allowance, (BINS, 0))
    return exp(jnp.clip(extended, -_FARTHEST, _FARTHEST))
