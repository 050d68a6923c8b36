import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracles import assert_derivatives_match_differences
from tsjax.linalg.factors import invert, whiten

MATRICES = np.random.default_rng(0).normal(size=(2, 5, 3, 3))


def both(matrix):
    return *invert(matrix), *whiten(matrix @ matrix.T)


@pytest.mark.usefixtures("portable_path")
def test_nested_batches_match_numpy_without_a_batched_lapack_call():
    batched = jax.jit(jax.vmap(jax.vmap(both)))
    inverse, log_det, whitener, stds = batched(MATRICES)
    factor = np.linalg.cholesky(MATRICES @ MATRICES.swapaxes(-1, -2))
    assert_allclose(inverse, np.linalg.inv(MATRICES))
    assert_allclose(log_det, np.linalg.slogdet(MATRICES)[1])
    assert_allclose(whitener, np.linalg.inv(factor), atol=1e-10)
    assert_allclose(stds, np.diagonal(factor, axis1=-2, axis2=-1))
    calls = [line for line in batched.lower(MATRICES).as_text().splitlines() if "@lapack" in line]
    assert calls
    assert not any("x3x3x" in call for call in calls)


def test_derivatives():
    def function(x):
        return sum(jnp.sum(jnp.sin(part)) for part in both(x.reshape(3, 3)))

    assert_derivatives_match_differences(function, (MATRICES[0, 0] + 3 * np.eye(3)).ravel())
