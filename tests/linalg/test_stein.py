import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.oracles import assert_derivatives_match_differences, stable_matrix
from tsjax import Status
from tsjax.linalg import solve_lyapunov, solve_stein

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.floats(0, 0.999))
def test_lyapunov_matches_scipy_in_any_units(seed, radius):
    rng = np.random.default_rng(seed)
    transition, loading = stable_matrix(rng, 5, radius), rng.normal(size=(5, 2))
    units = 10.0 ** rng.integers(-6, 7, (5, 1))
    cov, status = solve_lyapunov(
        units * transition / units.T, units * (loading @ loading.T) * units.T
    )
    expected = scipy.linalg.solve_discrete_lyapunov(transition, loading @ loading.T)
    assert status == Status.OK
    assert_allclose(cov / units / units.T, expected, atol=1e-9 * expected.max())


@given(seeds, st.sampled_from([0.01, 1, 50]))
def test_stein_needs_only_the_product_of_the_radii_below_one(seed, radius):
    rng = np.random.default_rng(seed)
    left, right = stable_matrix(rng, 3, radius), stable_matrix(rng, 4, 0.99 / radius)
    constant = rng.normal(size=(3, 4))
    expected = np.linalg.solve(np.eye(12) - np.kron(left, right.T), constant.ravel())
    assert_allclose(solve_stein(left, right, constant).value.ravel(), expected, rtol=1e-7)


def test_variance_near_a_unit_root():
    assert_allclose(solve_lyapunov(jnp.array([[0.999999]]), jnp.eye(1)).value, 500_000.25, 1e-9)


def test_tiny_coefficient_on_a_huge_state_is_not_dropped():
    transition = jnp.diag(jnp.array([1e-12, 1e-12]), -1)
    cov, _ = solve_lyapunov(transition, jnp.diag(jnp.array([1e48, 0, 0])))
    assert_allclose(np.diag(cov), [1e48, 1e24, 1])


def test_a_batch_ends_with_a_status_for_each():
    roots = jnp.array([0.5, 1.5, jnp.nan, 1.0, 1 - 1e-15]).reshape(-1, 1, 1)
    cov, status = jax.vmap(solve_lyapunov, (0, None))(roots, jnp.eye(1))
    assert_allclose(cov.ravel(), [4 / 3, *[np.nan] * 4])
    assert status.tolist() == [Status.OK, Status.NONSTATIONARY, Status.NOT_FINITE] + 2 * [
        Status.NONSTATIONARY
    ]


@pytest.mark.parametrize("equation", ["stein", "lyapunov"])
def test_derivatives(equation):
    rng = np.random.default_rng(1)
    left, right, weights = stable_matrix(rng, 3), stable_matrix(rng, 3), rng.normal(size=(3, 3))

    def function(x):
        a, b, c = x.reshape(3, 3, 3)
        solved = solve_stein(a, b, c) if equation == "stein" else solve_lyapunov(a, c @ c.T)
        return jnp.sum(weights * solved.value)

    assert_derivatives_match_differences(function, np.ravel([left, right, weights]))
