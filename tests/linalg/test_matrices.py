import jax
import numpy as np
import pytest

from tsjax.linalg.matrices import max_abs


@pytest.mark.parametrize("order", [2, 31, 64, 300])
def test_a_residual_with_nan_never_looks_small(order):
    residual = np.random.default_rng(0).normal(size=(order, order))
    assert jax.jit(max_abs)(residual) == np.abs(residual).max()
    residual[1, 0] = np.nan
    assert np.isnan(jax.jit(max_abs)(residual))
