import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tsjax as ts
from tests import oracles
from tsjax import native
from tsjax.filters.blocked import blocked_loglik
from tsjax.filters.problem import pose
from tsjax.filters.routes import request, settle

in_blocks = jax.jit(
    lambda ssm, y, doublings: blocked_loglik(pose(ssm, y)[0], doublings), static_argnums=2
)


def with_gaps(ssm, periods, rng):
    y = oracles.dense_sample(ssm, periods, rng)
    return np.where(rng.random(y.shape) < 0.3, np.nan, y)


@pytest.mark.parametrize(
    ("start", "doublings"), [("stationary", 1), ("stationary", 3), ("known", 2)]
)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_blocks_give_the_dense_likelihood_when_they_do_not_divide_the_sample(
    start, doublings, seed
):
    ssm, y = oracles.awkward_case(seed, start, noise_rank=3, periods=13)
    value, status = in_blocks(ssm, y, doublings)
    assert status == ts.Status.OK
    assert_allclose(value, oracles.dense_loglik(ssm, y), 1e-8)


def test_auto_takes_blocks_for_many_states_with_the_right_derivatives():
    rng = np.random.default_rng(0)
    ssm = oracles.random_system(rng, 16, 3, 2, noise_rank=1)
    y = with_gaps(ssm, 35, rng)
    with native.using(None):
        assert settle(request("auto", y, None), ssm, len(y)).doublings == 2

    def changed(x):
        arrays = {"transition": x[0] * ssm.transition, "obs_cov": x[1] * ssm.obs_cov}
        return ssm.replace(**arrays, state_intercept=x[2] * ssm.state_intercept)

    point = np.array([0.9, 1.2, 0.7])
    value, gradient = jax.jit(jax.value_and_grad(lambda x: ts.loglik(changed(x), y)))(point)
    assert_allclose(value, oracles.dense_loglik(changed(point), y), 1e-9)
    dense = oracles.central_differences(lambda x: oracles.dense_loglik(changed(x), y), point)
    assert_allclose(gradient, dense, 1e-5)


def test_the_kalman_filter_takes_what_cancels_too_much_in_a_block():
    """A series integrated five times is far less certain eight periods ahead than one."""
    transition = np.diag(np.full(16, 0.5))
    transition[:5, :5] = np.eye(5) + np.eye(5, k=1)
    ssm = ts.StateSpace(
        transition=transition,
        shock_loading=1e-2 * np.eye(16, 1, -4),
        design=np.eye(1, 16),
        obs_cov=[1e-6],
        initial=ts.Initial.known(np.zeros(16), np.eye(16)),
    )
    y = with_gaps(ssm, 64, np.random.default_rng(0))
    assert in_blocks(ssm, y, 3).status == ts.Status.ILL_CONDITIONED
    assert_allclose(ts.loglik(ssm, y), ts.loglik(ssm, y, method="square_root"), 1e-6)
