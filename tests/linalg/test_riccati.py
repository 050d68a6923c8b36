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
from tsjax.linalg import solve_riccati


def coefficients(transition, design, noise):
    n, joint = len(transition), noise @ noise.T
    return transition, design, joint[:n, :n], joint[n:, n:], joint[:n, n:]


@given(st.integers(0, 2**32 - 1), st.floats(0.1, 1.5), st.integers(3, 6))
def test_matches_scipy_with_correlated_noise_and_explosive_states(seed, radius, shocks):
    rng = np.random.default_rng(seed)
    t, z, q, h, s = coefficients(
        stable_matrix(rng, 4, radius), rng.normal(size=(2, 4)), rng.normal(size=(6, shocks))
    )
    expected = scipy.linalg.solve_discrete_are(t.T, z.T, q, h, s=s)
    assert_allclose(solve_riccati(t, z, q, h, s).value, expected, atol=1e-8 * expected.max())


@pytest.mark.parametrize(
    ("theta", "tolerance"), [(0.5, 1e-14), (1, 1e-14), (1.01, 1e-9), (3, 1e-12)]
)
def test_moving_average_gets_its_invertible_innovation_variance(theta, tolerance):
    design = jnp.array([[1.0, theta]])
    cov, _ = solve_riccati(
        jnp.eye(2, k=-1), design, jnp.diag(jnp.array([1.0, 0])), jnp.zeros((1, 1))
    )
    assert_allclose(design @ cov @ design.T, max(1, theta**2), tolerance)


def test_scalar_closed_forms_and_failures_in_one_batch():
    cases = jnp.array(
        [
            [1.0, 1, 1, 1],  # A local level: the golden ratio.
            [2.0, 1, 0, 1],  # No shock, so zero is a solution, but not the strong one.
            [2.0, 0, 1, 1],  # Explosive and unobserved.
            [jnp.nan, 1, 1, 1],
        ]
    )
    cov, status = jax.vmap(lambda case: solve_riccati(*case.reshape(4, 1, 1)))(cases)
    assert_allclose(cov.ravel(), [(1 + 5**0.5) / 2, 3, np.nan, np.nan])
    assert status.tolist() == [Status.OK, Status.OK, Status.NO_STEADY_FILTER, Status.NOT_FINITE]


def test_derivatives():
    rng = np.random.default_rng(2)
    weights = rng.normal(size=(2, 2))

    def function(x):
        equation = coefficients(x[:4].reshape(2, 2), x[4:6].reshape(1, 2), x[6:].reshape(3, 2))
        return jnp.sum(weights * solve_riccati(*equation).value)

    assert_derivatives_match_differences(function, rng.normal(size=12))
