"""Every exact filter and the smoothers against one dense joint-Gaussian calculation.

Each draw has several series, non-zero means, correlated noises, singular covariances and gaps.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import tsjax as ts
from tests.oracles import awkward_case, central_differences, dense_loglik, dense_posterior
from tsjax.filters.problem import pose
from tsjax.filters.ragged import ragged_score
from tsjax.filters.routes import Route, settle

seeds = st.integers(0, 2**32 - 1)
GENERAL = ["kalman", "square_root", "univariate", "parallel"]
# A start, and whether the matrices vary: each pair costs a compilation.
KINDS = [("stationary", False), ("known", True), ("diffuse", False), ("unknown", True)]
ALL_KINDS = [*KINDS, ("stationary", True), ("diffuse", True)]


def assert_close(actual, expected):
    assert_allclose(actual, expected, 1e-8, 1e-8 * max(1, np.abs(expected).max()), equal_nan=False)


def own_period(cov):
    return np.einsum("titj->tij", cov)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(max_examples=25)
@given(seeds)
def test_general_filters(method, kind, seed):
    ssm, y = awkward_case(seed, *kind)
    assert_close(ts.loglik(ssm, y, method=method), dense_loglik(ssm, y))


@pytest.mark.parametrize("start", ["stationary", "known", "diffuse", "unknown"])
@settings(max_examples=25)
@given(seeds)
def test_chandrasekhar(start, seed):
    ssm, y = awkward_case(seed, start, missing=0)
    assert_close(ts.loglik(ssm, y, method="chandrasekhar"), dense_loglik(ssm, y))


@pytest.mark.parametrize("case", [("stationary", False, 0), ("known", True, 0.3)], ids=str)
@settings(max_examples=25)
@given(seeds)
def test_collapsed(case, seed):
    ssm, y = awkward_case(seed, *case, noise_rank=5)
    assert_close(ts.loglik(ssm, y, method="collapsed"), dense_loglik(ssm, y))


@pytest.mark.parametrize("method", ["univariate", "collapsed"])
@settings(max_examples=25)
@given(seeds)
def test_independent_errors(method, seed):
    ssm, y = awkward_case(seed, "stationary", noise_rank=5)
    ssm = ssm.replace(obs_cov=np.diag(ssm.obs_cov))
    assert_close(ts.loglik(ssm, y, method=method), dense_loglik(ssm, y))


@pytest.mark.long(after=1)
@pytest.mark.parametrize("start", ["stationary", "diffuse"])
@settings(max_examples=25)
@given(seeds)
def test_ragged_edges_keep_the_fast_path(start, seed):
    ssm, y = awkward_case(seed, start, missing=0)
    gaps = np.random.default_rng(seed).random(y.shape) < 0.5
    gaps[2:-3] = False
    y[gaps] = np.nan
    (value, status), gradient = bare_ragged(ssm, y)
    assert status == ts.Status.OK
    assert_close(value, dense_loglik(ssm, y))
    assert_close(ts.loglik(ssm, y, ragged=(2, 3)), value)
    expected = ravel_pytree(kalman_gradient(ssm, y))[0]
    assert_allclose(ravel_pytree(gradient)[0], expected, atol=1e-7 * np.abs(expected).max())


kalman_gradient = jax.jit(jax.grad(lambda *args: ts.loglik(*args, method="kalman"), (0, 1)))


@jax.jit
def bare_ragged(ssm, y):
    """With no Kalman filter behind it."""
    problem, pull_back, _ = jax.vjp(pose, ssm, y, has_aux=True)
    result, score = ragged_score(settle(Route("auto", (2, 3)), ssm, len(y)).edges, problem)
    return result, pull_back(score)


@pytest.mark.parametrize(
    ("kind", "method"),
    [*((kind, "auto") for kind in ALL_KINDS), (KINDS[2], "square_root"), (KINDS[1], "parallel")],
    ids=str,
)
@settings(max_examples=15)
@given(seeds)
def test_smoothers(kind, method, seed):
    ssm, y = awkward_case(seed, *kind)
    smoothed, expected = ts.smooth(ssm, y, method=method), dense_posterior(ssm, y)
    for name, mean, cov in [
        ("states", smoothed.mean, smoothed.cov),
        ("shocks", smoothed.shocks, smoothed.shock_cov),
        ("errors", smoothed.errors, smoothed.error_cov),
        ("series", smoothed.series, smoothed.series_cov),
    ]:
        assert_close(mean, expected[name][0])
        assert_close(cov, own_period(expected[name][1]))
    assert_close(smoothed.lag_cov, own_period(expected["states"][1][1:, :, :-1]))


@pytest.mark.parametrize(
    ("kind", "method"),
    [(KINDS[0], "parallel"), (KINDS[1], "square_root"), (("diffuse", True), "kalman")],
    ids=str,
)
@settings(max_examples=10)
@given(seeds)
def test_filtered_states_predictions_and_terms(kind, method, seed):
    ssm, y = awkward_case(seed, *kind)
    filtered, terms = ts.filter(ssm, y, method=method), ts.loglik_terms(ssm, y, method=method)
    for t in (8, len(y) - 2):
        so_far = np.where(np.arange(len(y))[:, None] <= t, y, np.nan)
        expected = dense_posterior(ssm, so_far)
        for name, when, mean, cov in [
            ("states", t, filtered.mean, filtered.cov),
            ("states", t + 1, filtered.predicted_mean, filtered.predicted_cov),
            ("series", t + 1, filtered.series_mean, filtered.series_cov),
        ]:
            assert_close(mean[when], expected[name][0][when])
            assert_close(cov[when], own_period(expected[name][1])[when])
        assert_close(terms[: t + 1].sum(), dense_loglik(ssm, so_far))
    assert_close(filtered.loglik, dense_loglik(ssm, y))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_simulation_smoother_draws_from_the_joint_posterior(kind):
    ssm, y = awkward_case(0, *kind)
    keys = jax.random.split(jax.random.key(0), 4000)
    paths = jax.jit(jax.vmap(lambda key: ts.simulate_smoothed(ssm, y, key=key)))(keys)
    expected = dense_posterior(ssm, y)
    for name in ("states", "shocks", "series"):
        mean, cov = expected[name]
        draws = np.reshape(getattr(paths, name) - mean, (len(keys), -1))
        cov = cov.reshape(mean.size, -1)
        stds = np.sqrt(np.diag(cov)) + 1e-7
        assert np.abs(draws.mean(axis=0) / stds).max() < 4.5 / np.sqrt(len(keys))
        assert np.abs((np.cov(draws.T) - cov) / np.outer(stds, stds)).max() < 0.1


@pytest.mark.long(after=3)
@pytest.mark.parametrize(
    ("method", "start", "options"),
    [
        ("kalman", "diffuse", {"varying": True}),
        ("square_root", "stationary", {}),
        ("square_root", "diffuse", {}),
        ("univariate", "unknown", {}),
        ("parallel", "known", {"periods": 6}),
        ("chandrasekhar", "stationary", {"missing": 0}),
        ("collapsed", "known", {"noise_rank": 5}),
    ],
    ids=str,
)
def test_gradients_and_hessians_match_differences_of_the_dense_likelihood(method, start, options):
    """Along two random directions in every array, with covariances of deficient rank."""
    ssm, y = awkward_case(3, start, **{"noise_rank": 1} | options)
    rng = np.random.default_rng(0)
    ssm = jax.tree.map(np.asarray, ssm)
    directions = jax.tree.map(
        lambda x: 0.1 * rng.normal(size=(*x.shape, 2)) * (x != 0)[..., None], ssm
    )

    def moved(x):
        def move(path, array, direction):
            if not jax.tree_util.keystr(path).endswith("cov"):
                return array + direction @ x
            stretch = np.eye(array.shape[-1]) + direction @ x
            return stretch @ array @ stretch.mT

        return jax.tree.map_with_path(move, ssm, directions)

    def dense(x):
        return dense_loglik(moved(x), y)

    def slope(x):
        gradient = jax.grad(lambda x: ts.loglik(moved(x), y, method=method))(x)
        return gradient, gradient

    hessian, gradient = jax.jit(jax.jacfwd(slope, has_aux=True))(jnp.zeros(2))
    expected = central_differences(dense, np.zeros(2))
    assert_allclose(gradient, expected, atol=1e-7 * np.abs(expected).max())
    expected = central_differences(lambda x: central_differences(dense, x, 2e-4), np.zeros(2), 2e-4)
    assert_allclose(hessian, expected, atol=1e-4 * np.abs(expected).max())
