"""The Lexis table: a lot's failures and exposure, by age and by calendar period.

In the cell of the age bin a and the period p, the hazard of lot l is that of a base Weibull, times

    exp(age effect a + period effect p + lot effect l)

So a cell's exposure is the base Weibull's cumulative hazard, (age / last age)^shape, gathered by
the lot's units while they were in that cell. Its failures are then as good as Poisson.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.numerics.elementary import exp, log
from lotfit.numerics.masked import Rows, T, materialise

_YOUNGEST = 1e-300  # stands in for age 0, which has no logarithm


class Cells(NamedTuple, Generic[T]):
    """The edges of the table. Ages and times are in units of the last age watched."""

    ages: T  # f64[bins]      where each bin ends. The first starts at age 0
    periods: T  # f64[periods]   where each ends, from today. The first has no beginning
    shape: T  # f64[]          of the base Weibull


def table(rows: Rows, cells: Cells[Array]) -> tuple[Array, Array, Array]:
    """The exposure in each cell, and the exact failures in each age bin and in each period.

    A row's units are aged `today` on the last day, and are exposed from the age `entry` to the age
    `until`. Its `failures`, if any, came at the age `time`.
    """
    entry, until, today, time, failures = (
        jnp.where(rows.present, rows[name], 0.0)
        for name in ("entry", "until", "today", "time", "failures")
    )
    by_age, by_period = materialise(_gathered(entry, until, today, cells))
    # A row is exposed up to a cell's far corner until it passes either of the two edges.
    to_corner = jnp.minimum(by_age[:, None], by_period[None]) * rows["count"][None, None]
    exposure = _within_cells(materialise(jnp.sum(to_corner, axis=2)))

    def failures_within(edges: Array, places: Array) -> Array:
        so_far = jnp.sum(jnp.where(places[None] <= edges[:, None], failures[None], 0.0), axis=1)
        return jnp.diff(materialise(so_far), prepend=0.0)

    return exposure, failures_within(cells.ages, time), failures_within(cells.periods, time - today)


def crossing(interval: tuple[Array, Array, Array], cells: Cells[Array]) -> Array:
    """One unit's exposure in each cell, given its interval's two ages and its age today."""
    lower, upper, today = (each[None] for each in interval)
    by_age, by_period = materialise(_gathered(lower, upper, today, cells))
    return _within_cells(jnp.minimum(by_age, by_period.T))


def _gathered(entry: Array, until: Array, today: Array, cells: Cells[Array]) -> tuple[Array, Array]:
    """Each row's exposure up to the end of each age bin, (bins, rows), and of each period."""

    def base_hazard(age: Array) -> Array:
        return materialise(exp(cells.shape * log(jnp.maximum(age, _YOUNGEST))))

    first, last = base_hazard(entry)[None], base_hazard(until)[None]
    at_bin_ends = base_hazard(cells.ages)[:, None]
    at_period_ends = base_hazard(today[None] + cells.periods[:, None])
    return jnp.clip(at_bin_ends, first, last) - first, jnp.clip(at_period_ends, first, last) - first


def _within_cells(to_corner: Array) -> Array:
    """The exposure within each cell, from the totals up to the cells' far corners."""
    within = jnp.diff(jnp.diff(to_corner, axis=0, prepend=0.0), axis=1, prepend=0.0)
    return jnp.maximum(within, 0)  # an empty cell may come out just below 0


def textbook_derivatives(
    effects: Array, exposure: Array, failures: Array, intervals: tuple[Array, ...], precision: Array
) -> tuple[Any, ...]:
    """The value, score and Hessian of the plainly written log posterior, by autodiff.

    It is here to check `pipeline.fleet.lexis.likelihood`. `effects` are the ages', the periods' and
    the lots'. `exposure` and the exact `failures` are (lots, bins, periods). `intervals` holds each
    one's units, a row that marks its lot, and its crossing of the cells.
    """
    _, bins, periods = exposure.shape
    units, of_lot, crossings = intervals

    def log_posterior(effects: Array) -> Array:
        age, period, lot = jnp.split(effects, [bins, bins + periods])
        log_hazard = lot[:, None, None] + age[None, :, None] + period[None, None, :]
        hazard = jnp.exp(log_hazard)
        within = jnp.einsum("il,lap,iap->i", of_lot, hazard, crossings)
        of_intervals = jnp.sum(units * jnp.log(1 - jnp.exp(-within)))
        gamma_prior = precision * jnp.sum(lot - jnp.exp(lot) + 1)
        return jnp.sum(failures * log_hazard - exposure * hazard) + of_intervals + gamma_prior

    return *jax.value_and_grad(log_posterior)(effects), jax.hessian(log_posterior)(effects)
