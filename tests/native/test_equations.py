"""The kernels for matrix equations against their definitions, in values and statuses."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tsjax as ts
from tests.models.dsge.test_smets_wouters import draw_from_prior
from tests.native.paths import assert_same, like, portable, uncompiled
from tests.oracles import stable_matrix
from tsjax.linalg import solve_lyapunov, solve_quadratic, solve_riccati, solve_stein
from tsjax.linalg.factors import invert, whiten
from tsjax.linalg.matrices import is_stable

pytestmark = pytest.mark.usefixtures("instruction_set")

seeds = st.integers(0, 2**32 - 1)


def stein(rng):
    left, right = (stable_matrix(rng, n, rng.uniform(0.3, 1.2)) for n in (5, 3))
    return left, right, rng.normal(size=(5, 3))


def lyapunov(rng):
    loading = rng.normal(size=(7, 2))
    return stable_matrix(rng, 7, rng.uniform(0.3, 1.1)), loading @ loading.T


def riccati(rng):
    """With fewer noises than series, rounding alone would decide if the limit counts as found."""
    noise = rng.normal(size=(7, rng.integers(2, 8)))
    joint, transition = noise @ noise.T, stable_matrix(rng, 5, rng.uniform(0.3, 1.3))
    return transition, rng.normal(size=(2, 5)), joint[:5, :5], joint[5:, 5:], joint[:5, 5:]


def quadratic(rng):
    lead, lag = rng.normal(size=(2, 5, 3))
    return lead, rng.normal(size=(5, 5)) + rng.choice([0, 3]) * np.eye(5), lag


def square(rng):
    return (stable_matrix(rng, 9, rng.uniform(0.9, 1.1)),)


SOLVERS = {
    stein: solve_stein,
    lyapunov: solve_lyapunov,
    riccati: solve_riccati,
    quadratic: functools.partial(solve_quadratic, forward=[0, 2, 4], lagged=[1, 2, 3]),
    square: is_stable,
}
BOTH = {draw: (jax.jit(solve), portable(solve)) for draw, solve in SOLVERS.items()}


@pytest.mark.parametrize("draw", SOLVERS, ids=lambda x: x.__name__)
@settings(max_examples=150)
@given(seeds)
def test_solutions_and_failures(draw, seed):
    rng = np.random.default_rng(seed)
    arguments = list(map(np.array, draw(rng)))
    if seed % 5 == 0:
        spoiled = arguments[rng.integers(len(arguments))]
        spoiled.flat[rng.integers(spoiled.size)] = rng.choice([np.nan, np.inf])
    found, expected = (solve(*arguments) for solve in BOTH[draw])
    assert_same(found, expected, 1e-7)


def quadratic_derivatives(arguments, direction, weights):
    """Forward, reverse, and the one over the other."""

    def solve(*arguments):
        return SOLVERS[quadratic](*arguments)[:2]

    def gradient(*arguments):
        return jax.vjp(solve, *arguments)[1](weights)

    return jax.jvp(solve, arguments, direction), *jax.jvp(gradient, arguments, direction)


DERIVATIVES = jax.jit(quadratic_derivatives), portable(quadratic_derivatives)


@settings(max_examples=40)
@given(seeds)
def test_derivatives_of_the_quadratic(seed):
    rng = np.random.default_rng(seed)
    lead, current, lag = quadratic(rng)
    arguments = lead, current + 4 * np.eye(5), lag
    given = arguments, like(arguments, rng), like((lag, current), rng)
    for found, expected in zip(*(derive(*given) for derive in DERIVATIVES), strict=True):
        assert_same(found, expected, 1e-7)


@pytest.mark.parametrize("size", [0, 2, 3, 8, 13, 33])
def test_factors_of_any_size(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    cov = matrix @ matrix.T + np.eye(size)
    (inverse, log_det), (whitener, stds), solved = uncompiled(
        lambda a, b: (invert(a), whiten(b), solve_lyapunov(0.1 * a / (size + 1), b)), matrix, cov
    )
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)
    assert_allclose(log_det, np.linalg.slogdet(matrix)[1])
    assert_allclose(whitener, np.linalg.inv(np.linalg.cholesky(cov)), atol=1e-12)
    assert_allclose(stds, np.diag(np.linalg.cholesky(cov)))
    transition = 0.1 * matrix / (size + 1)
    assert_allclose(solved.value, transition @ solved.value @ transition.T + cov)


def test_what_has_no_factor_is_not_finite():
    (inverse, _), (whitener, stds) = uncompiled(
        lambda: (invert(np.ones((3, 3))), whiten(np.diag([1.0, 1, -1])))
    )
    assert not np.isfinite(inverse).all()
    assert np.isnan(whitener).all()
    assert np.isnan(stds).all()


@pytest.fixture(scope="module")
def prior_draws(smets_wouters, us_data):
    """A function of the parameters, draws from their prior, and its results by the definition."""
    rng, y = np.random.default_rng(1), us_data.to_numpy()
    draws = {name: draw_from_prior(p, rng, 120) for name, p in smets_wouters.priors.items()}

    def evaluate(params):
        return smets_wouters.checked_loglik(params, y, method="kalman")

    return draws, portable(jax.vmap(jax.value_and_grad(evaluate, has_aux=True)))(draws)


def test_smets_wouters_at_draws_from_its_prior(smets_wouters, us_data, prior_draws):
    draws, ((values, statuses), gradients) = prior_draws
    evaluate = jax.value_and_grad(lambda x: smets_wouters.checked_loglik(x, us_data), has_aux=True)
    found, slopes = jax.jit(jax.vmap(evaluate))(draws)
    assert 0 < np.count_nonzero(statuses != ts.Status.OK) < 12
    assert found[1].tolist() == statuses.tolist()
    assert_allclose(found[0], values, 1e-7)
    slopes, gradients = (np.column_stack(list(x.values())) for x in (slopes, gradients))
    assert (np.abs(slopes - gradients) <= 1e-5 * np.abs(gradients).max(axis=1)[:, None]).all()
