import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.stattools import levinson_durbin_pacf

import tsjax as ts

constrain, unconstrain, contains = (
    jax.jit(lambda constraint, x, name=name: getattr(constraint, name)(x), static_argnums=0)
    for name in ("constrain", "unconstrain", "contains")
)


def radius(lags):
    top = np.hstack(list(lags))
    return np.abs(
        np.linalg.eigvals(np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])]))
    ).max()


@pytest.mark.parametrize("constraint", [ts.Stationary(), ts.Invertible()], ids=str)
@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_the_map_is_onto_the_stable_polynomials(constraint, seed):
    rng, sign = np.random.default_rng(seed), -1 if isinstance(constraint, ts.Invertible) else 1
    assert radius(sign * constrain(constraint, rng.normal(size=(3, 2, 2)))) < 1
    lags = rng.normal(size=(3, 2, 2))
    lags *= (rng.uniform(0.5, 1.3) / radius(lags)) ** np.arange(1, 4)[:, None, None]
    free = unconstrain(constraint, sign * lags)
    assert contains(constraint, sign * lags) == np.isfinite(free).all() == (radius(lags) < 1)
    if radius(lags) < 1:
        assert_allclose(constrain(constraint, free), sign * lags, atol=1e-8)


def test_free_coordinates_of_one_series_are_its_partial_autocorrelations():
    free = np.array([[0.3, -1.2, 0.7], [2, 0, -0.1]])
    expected = [levinson_durbin_pacf(np.r_[1, np.tanh(row)])[0] for row in free]
    assert_allclose(constrain(ts.Stationary(each_row=True), free), expected)


def test_covariances_round_trip_in_any_units():
    root = np.random.default_rng(0).normal(size=(3, 3)) * [[1e-6], [1], [1e6]]
    assert_allclose(
        constrain(ts.Covariance(), unconstrain(ts.Covariance(), root @ root.T)), root @ root.T
    )


def test_inverse_wishart_density():
    scale, x = np.array([[2, 0.5], [0.5, 1]]), np.array([[1, -0.2], [-0.2, 0.3]])
    prior = ts.priors.InverseWishart(5, scale)
    assert_allclose(prior.log_density(x), stats.invwishart(5, scale).logpdf(x))
    assert prior.log_density(-x) == -np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": {"b": ts.Covariance()}}, "'b' must be a square matrix"),
        ({"constraints": {"a": ts.Stationary()}}, "'a' must be a vector"),
        ({"priors": {"b": [ts.priors.Normal(0, 1)] * 3}}, "one for each entry"),
        ({"priors": {"c": ts.priors.InverseWishart(4, np.eye(2))}}, r"ts.Covariance\(\)"),
        ({"labels": {"b": ["x", "x"]}}, "must be distinct"),
        ({"fixed": ["b[2]"]}, r"Unknown parameter 'b\[2\]'"),
        ({"fixed": {"a": 1}}, "list of names"),
        ({"start": {"b": 1}}, r"must have shape \(2,\)"),
    ],
)
def test_ill_formed_arrays(options, message):
    with pytest.raises(ts.ModelError, match=message):
        ts.Model(None, {"a": 0, "b": [0, 0], "c": np.eye(2)}, **options)


def test_entries_take_their_own_priors_and_either_twin_names_a_covariance():
    model = ts.Model(
        None,
        {"b": [0.5, 3], "c": np.eye(2)},
        constraints={"c": ts.Covariance()},
        priors={"b[1]": ts.priors.Normal(3, 2), "b": ts.priors.Normal(0, 1)},
        start={"c[0,1]": 0.2},
    )
    assert_allclose(model.log_prior({}), stats.norm.logpdf([0.5, 3], [0, 3], [1, 2]).sum())
    assert_allclose(model.start["c"], [[1, 0.2], [0.2, 1]])
