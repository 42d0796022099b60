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


@pytest.mark.parametrize(("dtype", "least"), [(np.float64, -660), (np.float32, -42)])
def test_decay_is_as_exact_as_its_argument(dtype, least):
    x = np.append(-np.geomspace(1e-12, -least, 500), 0).astype(dtype)
    assert np.all(errors(elementary.decay, mpmath.exp, x) < (3 - x) * np.finfo(dtype).eps)
    with jax.enable_x64(True):
        assert 0 <= float(elementary.decay(jax.numpy.array(-np.inf, dtype))) < np.exp(least)
