import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lotfit.numerics import jet


def formula(a, b, c, exp, log, softplus, reciprocal):
    return exp(a * b) * log(2.0 + c * c) - softplus(a - 3.0 * c) * reciprocal(1.5 - b) + a


@pytest.mark.parametrize("point", np.random.default_rng(0).uniform(-1, 1, (3, 3)).tolist())
def test_a_jet_has_the_derivatives_of_autodiff(point):
    def plain(at):
        return formula(*at, jnp.exp, jnp.log, jax.nn.softplus, jnp.reciprocal)

    with jax.enable_x64(True):
        at = jnp.array(point)
        got = formula(*jet.variables(at), jet.exp, jet.log, jet.softplus, jet.reciprocal)
        value, score, hessian = map(
            np.asarray, (plain(at), jax.grad(plain)(at), jax.hessian(plain)(at))
        )
    assert_allclose(got.value, value, rtol=1e-13)
    assert_allclose([got.gradient[i] for i in range(3)], score, rtol=1e-13)
    upper = np.triu_indices(3)
    assert_allclose(
        [got.hessian[pair] for pair in zip(*upper, strict=True)], hessian[upper], rtol=1e-12
    )
