"""The solver alone, on functions whose maxima are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import newton
from lotfit.estimation.estimate import pairs
from lotfit.numerics.jet import Jet


def maximise(function, start, steps, free=None):
    size = len(start)
    free = [jnp.array(each) for each in free or [True] * size]

    def step(_, solver):
        at = jnp.stack(solver.trial)
        score, hessian = jax.grad(function)(at), jax.hessian(function)(at)
        here = Jet(function(at), dict(enumerate(score)), {ij: hessian[ij] for ij in pairs(size)})
        return newton.step(solver, newton.quadratic(solver.trial, here, free), [np.inf] * size)

    with jax.enable_x64(True):
        solver = jax.lax.fori_loop(0, steps, step, newton.start(tuple(jnp.array(start, float))))
        found = newton.solution(solver.best), newton.covariance(solver.best, free)
        return SolverStatus(int(solver.status)), *jax.tree.map(float, found)


def test_a_quadratic_gives_its_peak_and_its_inverse_information():
    root = np.random.default_rng(0).normal(size=(5, 5))
    information, peak = root @ root.T + np.eye(5), np.linspace(-0.3, 0.3, 5)
    status, point, covariance = maximise(
        lambda x: -(x - peak) @ information @ (x - peak) / 2, [0] * 5, 3
    )
    assert status == SolverStatus.SOLVED
    assert_allclose(point, peak, atol=1e-14)
    inverse = np.linalg.inv(information)
    assert_allclose(list(covariance.values()), [inverse[pair] for pair in covariance], rtol=1e-12)


def test_a_parameter_that_is_not_free_stays():
    status, point, covariance = maximise(lambda x: -((x[0] - x[1]) ** 2), [0, 1], 4, [True, False])
    assert (status, point) == (SolverStatus.SOLVED, (1, 1))
    assert covariance == {(0, 0): 0.5, (0, 1): 0, (1, 1): 0}


@pytest.mark.parametrize(
    ("function", "start", "peak"),
    [
        (lambda x: -100 * (x[0] - x[1] ** 2) ** 2 - (1 - x[1]) ** 2, [1, -1.2], [1, 1]),
        (lambda x: x[0] - jnp.exp(x[0]), [300], [0]),
        (lambda x: -jnp.sqrt(1 + x[0] ** 2), [3], [0]),
        (lambda x: 1 / (1 + (x[0] - 1) ** 2), [9], [1]),
        (lambda x: jnp.log(x[0]) - 10 * x[0], [1], [0.1]),
    ],
    ids=["curved ridge", "exponential wall", "plain steps diverge", "convex start", "NaN beyond"],
)
def test_the_safeguards(function, start, peak):
    status, point, _ = maximise(function, start, 40)
    assert status == SolverStatus.SOLVED
    assert_allclose(point, peak, atol=1e-12)


@pytest.mark.parametrize(
    "function",
    [lambda x: -((x[0] + x[1]) ** 2), lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x[0] - x[1] ** 2],
    ids=["ridge", "saddle", "endless slope"],
)
def test_no_maximum_is_never_solved(function):
    assert maximise(function, [0, 0.5], 40)[0] != SolverStatus.SOLVED
