import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.oracles import assert_derivatives_match_differences, stable_matrix
from tsjax import Status
from tsjax.linalg import solve_quadratic

FORWARD, LAGGED = [0, 2, 4], [1, 2, 3]
solve = functools.partial(solve_quadratic, forward=FORWARD, lagged=LAGGED)


def by_qz(lead, current, lag):
    """The unique stable solution, or None."""
    identity, zero = np.eye(5), np.zeros((5, 5))
    today = np.block([[zero, identity], [-lag @ identity[LAGGED], -current]])
    tomorrow = scipy.linalg.block_diag(identity, lead @ identity[FORWARD])
    *_, alpha, beta, _, z = scipy.linalg.ordqz(today, tomorrow, sort="iuc", output="complex")
    if np.sum(np.abs(alpha) < np.abs(beta)) != 5:
        return None
    return np.real(z[5:, :5] @ np.linalg.inv(z[:5, :5]))[:, LAGGED]


@settings(max_examples=300)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 3]))
def test_agrees_with_qz_on_existence_and_value_in_any_units(seed, diagonal):
    rng = np.random.default_rng(seed)
    lead, lag = rng.normal(size=(2, 5, 3))
    current = rng.normal(size=(5, 5)) + diagonal * np.eye(5)
    rows, units = 10.0 ** rng.integers(-4, 5, (2, 5, 1))
    value, _, status = solve(
        rows * lead * units[FORWARD].T, rows * current * units.T, rows * lag * units[LAGGED].T
    )
    expected = by_qz(lead, current, lag)
    assert (status == Status.OK) == (expected is not None)
    if expected is not None:
        assert_allclose(units * value / units[LAGGED].T, expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize(
    ("roots", "status"),
    [
        ((0.5, 2), Status.OK),
        ((1, 1.01), Status.OK),
        ((1 + 5e-7, 2), Status.OK),
        ((1 + 2e-6, 2), Status.EXPLOSIVE),
        ((0.5, 0.9), Status.INDETERMINATE),
        ((0.5, 1), Status.INDETERMINATE),
        ((0.5j, -0.5j), Status.NO_UNIQUE_SOLUTION),
        ((1 + 1j, 1 - 1j), Status.NO_UNIQUE_SOLUTION),
        ((np.nan, 2), Status.NOT_FINITE),
    ],
)
def test_scalar_equation_is_classified_by_its_roots(roots, status):
    solution = solve_quadratic(*np.poly(roots).real.reshape(3, 1, 1))
    assert solution.status == status
    assert_allclose(solution.value, roots[0] if status == Status.OK else np.nan, 1e-10)


def test_derivatives_of_the_solution_and_the_inverse():
    rng = np.random.default_rng(3)
    weights = rng.normal(size=(5, 8))

    def function(x):
        value, inverse, _ = solve(*jnp.hsplit(x.reshape(5, 11), [3, 8]))
        return jnp.sum(weights * jnp.hstack([value, inverse]))

    x = rng.normal(size=(5, 11)) + 8 * np.eye(5, 11, 3)
    assert_derivatives_match_differences(function, x.ravel())


def test_bad_members_of_a_batch_leave_the_others_alone():
    stable = stable_matrix(np.random.default_rng(0), 3)
    # (z / 2 - I)(z - X) = 0 has the solution X.
    solutions = jnp.array([stable, 1.5 * stable, np.nan * stable])
    result = jax.vmap(lambda x: solve_quadratic(jnp.eye(3) / 2, -jnp.eye(3) - x / 2, x))(solutions)
    assert result.status.tolist() == [Status.OK, Status.EXPLOSIVE, Status.NOT_FINITE]
    assert_allclose(result.value[0], stable)
