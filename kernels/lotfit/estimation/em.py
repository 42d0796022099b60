"""Starts for a mixture of two Weibulls, by the EM algorithm (Dempster, Laird and Rubin, 1977).

    E: each unit's weight in a part is its chance of belonging there, given what became of it
    M: each part takes one Newton step on Cohen's equation under those weights

Each start gives the first part the failures within one window of ages. Failures in intervals count
as exact, and entry ages are ignored: the general solver then polishes the best few.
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
_STRAY = 0.01  # the first weight of a unit outside the window
_HIGHEST_Z = 30.0


class Part(NamedTuple, Generic[T]):
    log_units: T
    shape: T
    log_scale: T  # over the reference time
    failures: T


class Guess(NamedTuple, Generic[T]):
    """Each number is a vector over the starts."""

    parts: tuple[Part[T], Part[T]]
    log_likelihood: T


def begin(rows: Rows, reference_time: Array, low: Array, high: Array) -> Guess[Array]:
    """From windows of log age."""
    x, units, failing = _lot(rows, reference_time)

    def one(low: Array, high: Array) -> Guess[Array]:
        weight = jnp.where((failing > 0) & (x >= low) & (x <= high), 1 - _STRAY, 0.0)
        parts = []
        for own in (weight, 1 - weight):
            failures = total(failing * own)
            mean = total(failing * own * x) / failures
            spread = jnp.sqrt(total(failing * own * (x - mean) ** 2) / failures)
            shape = jnp.minimum(jnp.pi / 6**0.5 / spread, 0.7 * STEEPEST)  # Menon's
            log_scale = (
                mean + log(total(own * units * _hazard(shape * (x - mean))) / failures) / shape
            )
            parts.append(Part(log(total(own * units)), shape, log_scale, failures))
        return Guess((parts[0], parts[1]), 0 * low)

    return jax.vmap(one)(low, high)


def improve(rows: Rows, reference_time: Array, guess: Guess[Array]) -> Guess[Array]:
    """One round, in float32."""
    (x, units, failing), guess = in_float32((_lot(rows, reference_time), guess))

    @jax.vmap
    def step(guess: Guess[Array]) -> Guess[Array]:
        zs = [part.shape * (x - part.log_scale) for part in guess.parts]
        hazards = [materialise(_hazard(z)) for z in zs]
        first, second = (
            part.log_units - hazard + jnp.where(failing > 0, z + materialise(log(part.shape)), 0.0)
            for part, z, hazard in zip(guess.parts, zs, hazards, strict=True)
        )
        lesser = materialise(exp(-jnp.abs(first - second)))
        greater = materialise(1 / (1 + lesser))
        weights = [
            jnp.where(ahead, 1.0, lesser) * greater for ahead in (first > second, first <= second)
        ]
        one, other = map(partial(_maximised, units, failing), guess.parts, weights, zs, hazards)
        value = total(units * (jnp.maximum(first, second) + log1p(lesser)))
        return Guess((one, other), value)

    improved: Guess[Array] = lax.fori_loop(0, STEPS, lambda _, last: step(last), guess)
    return improved


def _lot(rows: Rows, reference_time: Array) -> Any:
    aged = rows.present & (rows["time"] > 0)
    x, units = (
        jnp.where(aged, log_ratio(rows["time"], reference_time), 0.0),
        jnp.where(aged, rows["count"], 0.0),
    )
    return materialise((x, units, jnp.where(rows.are(Status.FAILED), units, 0.0)))


def _hazard(z: Array) -> Array:
    return exp(z, _HIGHEST_Z)


def _maximised(
    units: Array, failing: Array, part: Part[Array], weight: Array, z: Array, hazard: Array
) -> Part[Array]:
    exposed = materialise(units * weight * hazard)
    exposure, failures = total(exposed), total(failing * weight)
    mean = total(exposed * z) / exposure
    variance = total(exposed * z * z) / exposure - mean**2
    change = (1 + total(failing * weight * z) / failures - mean) / (1 + variance)
    change = jnp.clip(change, -0.5, jnp.minimum(1, 1.5 * STEEPEST / part.shape - 1))
    shape = materialise(part.shape * (1 + change))
    excess = log(exposure / failures) + change * (mean + change * variance / 2)
    return Part(log(total(units * weight)), shape, part.log_scale + excess / shape, failures)
