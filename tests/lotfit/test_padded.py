from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lotfit
from lotfit.models import reference
from lotfit.numerics.masked import Rows


def test_hessians_match_autodiff_with_nan_in_the_padding():
    random = np.random.default_rng(1)
    count = random.integers(0, 4, (200, 24)) * np.r_[1, 1, np.ones(22)]
    count[:, :3] += 1
    time = random.weibull(random.uniform(0.3, 6, (200, 1)), count.shape) * 50
    failed = (random.random(count.shape) < 0.6) | (np.arange(24) < 2)
    time[count == 0] = np.nan
    with jax.enable_x64(True):
        fits = jax.jit(lotfit.fit_padded)(time, failed, count)
        rows = Rows({"time": time, "status": (2 - failed).astype(np.uint8), "count": count})
        derivatives = jax.jit(jax.vmap(partial(reference.derivatives, family="weibull")))(
            rows, (fits.shape, fits.scale)
        )
    value, (by_shape, by_scale), ((aa, ab), (_, bb)) = jax.tree.map(np.asarray, derivatives)
    assert (np.asarray(fits.outcome) == lotfit.Outcome.OK).all()
    assert_allclose(fits.covariance, np.linalg.inv(-np.array([[aa, ab], [ab, bb]]).T), rtol=1e-9)
    assert_allclose(fits.log_likelihood, value, rtol=1e-11)
    assert_allclose([by_shape / np.sqrt(-aa), by_scale / np.sqrt(-bb)], 0, atol=1e-10)


def test_padded_outcomes():
    time = np.array([[1, 2, 3.0], [1, 2, 3], [1, 2, 3], [-1, 2, 3], [1, 2, 3]])
    failed = np.array([[1, 0, 0], [0, 0, 0], [0, 0, 1], [1, 1, 1], [1, 1, 1]])
    count = np.array([[1, 1, 1]] * 4 + [[0, 0, 0]])
    with jax.enable_x64(True):
        fits = lotfit.fit_padded(time, failed, count)
    names = [lotfit.Outcome(code).name for code in fits.outcome.tolist()]
    assert names == ["OK", "NO_FAILURES", "NO_MAXIMUM", "INVALID", "NO_FAILURES"]
    assert np.isnan(np.asarray(fits.shape)[1:]).all()


def test_float32_is_refused():
    ones = np.ones((1, 2))
    with pytest.raises(TypeError, match="float64"):
        jax.jit(lotfit.fit_padded)(ones, ones, ones)
    with jax.enable_x64(True), pytest.raises(TypeError, match="float64"):
        lotfit.fit_padded(ones.astype(np.float32), ones, ones)


@pytest.mark.parametrize("padding", [0.0, np.nan])
def test_the_scale_grows_in_proportion_to_the_times_under_grad(padding):
    time, failed, count = np.array(
        [[[509, 660, 386, 900, padding]], [[1, 1, 1, 0, 0]], [[1] * 4 + [0]]]
    )
    with jax.enable_x64(True):
        scale, slopes = jax.value_and_grad(lambda t: lotfit.fit_padded(t, failed, count).scale[0])(
            time
        )
    assert np.asarray(slopes)[0, :4] @ time[0, :4] == pytest.approx(float(scale), rel=1e-8)
    assert np.asarray(slopes)[0, 4] == 0
