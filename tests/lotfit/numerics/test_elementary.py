"""Our own elementary functions, against mpmath."""

import jax
import mpmath
import numpy as np
import pytest

from lotfit.numerics import elementary

EPSILON = np.finfo(float).eps


def errors(ours, exact, *columns):
    with jax.enable_x64(True), mpmath.workdps(50):
        found = np.asarray(jax.jit(ours)(*columns)).tolist()
        wanted = [exact(*map(mpmath.mpf, row)) for row in np.transpose(columns).tolist()]
        return np.array([float(abs(a / b - 1)) for a, b in zip(found, wanted, strict=True)])


def test_log_ratio_keeps_its_digits_for_close_and_for_distant_numbers():
    random = np.random.default_rng(0)
    a, far = 10 ** random.uniform(-307, 307, (2, 400))
    close = a * (1 + random.choice([-0.5, 1], 400) * 10 ** random.uniform(-15, 0, 400))
    ends = np.array([np.finfo(float).tiny, np.finfo(float).max])
    for pair in ((a, far), (a, close), (ends, ends[::-1])):
        assert (
            errors(elementary.log_ratio, lambda a, b: mpmath.log(a / b), *pair).max() < 4 * EPSILON
        )


@pytest.mark.parametrize(("dtype", "most"), [(np.float64, 700), (np.float32, 80)])
@pytest.mark.parametrize("name", ["exp", "expm1"])
def test_exponentials_are_as_exact_as_their_argument(name, dtype, most):
    x = np.outer([-1, 1], np.geomspace(1e-12, most, 500)).ravel().astype(dtype)
    ours, theirs = getattr(elementary, name), getattr(mpmath, name)
    assert np.all(errors(ours, theirs, x) < (3 + np.abs(x)) * np.finfo(dtype).eps)
    ends = np.array([-np.inf, -1e4, 0, 1e4, np.inf, np.nan], dtype)
    with jax.enable_x64(True), np.errstate(over="ignore"):
        np.testing.assert_array_equal(ours(jax.numpy.array(ends)), getattr(np, name)(ends))
