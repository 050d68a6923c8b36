import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts

KEY = jax.random.key(0)


def test_a_linear_systems_are_its_impulse_responses():
    ssm = ts.StateSpace(
        transition=[[0.5, 0.3], [0, 1]],
        shock_loading=[[1, 0], [0.5, 2]],
        design=[[1, 0], [1, 1], [0, 3]],
        obs_shock_loading=np.ones((3, 2)),
        initial=ts.Initial.diffuse(),
    )
    for states in (False, True):
        found = ts.generalized_responses(ssm, 4, key=KEY, size=-2, states=states, n_draws=4)
        assert_allclose(found.mean, -2 * ts.impulse_responses(ssm, 4, states=states), atol=1e-10)
        assert_allclose(found.error, 0, atol=1e-10)


def lognormal(slope=0.8):
    return ts.NonlinearStateSpace(
        transition=lambda x, e: slope * x + 0.3 * e,
        measurement=jnp.exp,
        n_shocks=1,
        initial=ts.Initial.known([5.0], [[0.0]]),
    )


@pytest.mark.parametrize(
    ("history", "level"),
    [([1.0], lambda d: np.exp(0.8 * d)), (None, lambda d: np.exp(0.08 * d**2))],
)
def test_a_lognormal_series_has_its_closed_form(history, level):
    decay = 0.8 ** np.arange(6)
    later = np.exp(0.045 * (np.cumsum(decay**2) - decay**2))
    exact = level(decay) * later * (np.exp(0.6 * decay) - np.exp(0.045 * decay**2))
    found = ts.generalized_responses(lognormal(), 5, key=KEY, size=2, history=history, n_draws=8000)
    assert (np.abs(found.mean.ravel() - exact) < 3.5 * found.error.ravel()).all()
    assert (found.error.ravel() < 0.01 * exact).all()


@pytest.mark.long
def test_at_second_order_they_are_the_solutions_own():
    solution = ts.DSGE.from_mod(ts.examples.RBC).solve({"stderr_e_z": 0.05}, order=2)
    told, calm = (
        ts.generalized_responses(solution, 6, key=KEY, size=size, states=True, n_draws=4000)
        for size in (1, 0)
    )
    gaps = told.mean - calm.mean - solution.impulse_responses(6)
    assert (np.abs(gaps) <= 4 * told.error + 1e-10).all()


def test_a_failure_is_nan_with_its_status():
    found = ts.generalized_responses(lognormal(3.0), 2, key=KEY, n_draws=4)
    assert found.status == ts.Status.NOT_FINITE
    assert np.isnan(found.mean).all()
    with pytest.raises(ts.ModelError, match="with all 1 states"):
        ts.generalized_responses(lognormal(), 2, key=KEY, history=[1, 2])
