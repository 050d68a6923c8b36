"""What follows from a system without data, against dense calculations and closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tsjax as ts
from tests.oracles import awkward_case, central_differences, dense_moments, moving_average, unroll
from tsjax.statespace.simulation import _root

seeds = st.integers(0, 2**32 - 1)


def constant_system(seed):
    return awkward_case(seed, "stationary")[0].at(0)


@settings(max_examples=20)
@given(seeds)
def test_moments_and_the_spectrum_that_integrates_to_them(seed):
    ssm = constant_system(seed)
    (mean, cov), moments = dense_moments(ssm, 4), ts.moments(ssm, 3)
    expected = cov[:, :3].reshape(4, 3, 3)
    assert_allclose(moments.mean, mean[:3], 1e-9)
    assert_allclose(moments.autocovariances, expected, 1e-9, 1e-10)
    assert_allclose(np.diag(moments.autocorrelations[0]), 1)
    spectrum = ts.spectral_density(ssm, 2 * np.pi * np.arange(2048) / 2048)
    assert_allclose(2 * np.pi * np.fft.ifft(spectrum, axis=0)[:4], expected, 1e-9, 1e-9)


def test_a_variance_near_and_at_a_unit_root():
    def ar1(phi):
        return ts.moments(ts.StateSpace(transition=[[phi]], shock_loading=[[1]], design=[[1]]))

    assert_allclose(ar1(0.999999).cov, 500_000.25, 1e-9)
    assert ar1(1.0).status == ts.Status.NONSTATIONARY
    assert np.isnan(ar1(1.0).cov)


@settings(max_examples=20)
@given(seeds)
def test_responses_and_variance_shares(seed):
    ssm = constant_system(seed)
    parts = unroll(ssm, 6)
    responses = parts["series"].on_noise[..., 4:6]
    assert_allclose(ts.impulse_responses(ssm, 5), responses, atol=1e-10)
    assert_allclose(ts.impulse_responses(ssm, 5, states=True), parts["states"].on_noise[..., 4:6])
    variances = np.dstack([np.cumsum(responses**2, axis=0), np.tile(np.diag(ssm.obs_cov), (6, 1))])
    shares = variances / variances.sum(axis=-1, keepdims=True)
    assert_allclose(ts.forecast_error_decomposition(ssm, 6), shares)
    assert_allclose(ts.variance_decomposition(ssm), ts.forecast_error_decomposition(ssm, 2000)[-1])


@pytest.mark.parametrize("kind", [("stationary", False), ("known", True)], ids=str)
def test_simulated_series_have_the_dense_moments(kind):
    ssm, y = awkward_case(0, *kind)
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = jax.vmap(lambda key: ts.simulate(ssm, len(y), key=key).ravel())(keys)
    mean, cov = dense_moments(ssm, len(y))
    stds = np.sqrt(np.diag(cov))
    assert np.abs((draws.mean(axis=0) - mean) / stds).max() < 0.03
    assert np.abs((np.cov(draws.T) - cov) / np.outer(stds, stds)).max() < 0.04


def test_given_shocks_drive_every_period_and_draws_are_smooth_in_the_system():
    ssm, key, pulse = constant_system(0), jax.random.key(0), np.outer(np.eye(5, 1), [0, 1])
    quiet, moved = (ts.simulate_paths(ssm, 5, key=key, shocks=size * pulse) for size in (0, 1))
    assert_allclose(moved.shocks, pulse, atol=1e-12)
    assert_allclose(moved.series - quiet.series, ts.impulse_responses(ssm, 4)[..., 1], atol=1e-10)

    def total(x):
        scaled = ssm.replace(transition=x[0] * ssm.transition, obs_cov=x[1] * ssm.obs_cov)
        return ts.simulate(scaled, 5, key=key).sum()

    assert_allclose(jax.grad(total)(np.ones(2)), central_differences(total, np.ones(2)), 1e-6)


@pytest.mark.parametrize(("theta", "root", "variance"), [(0.5, 0.5, 1), (2, 0.5, 4), (-1, -1, 1)])
def test_innovations_of_a_moving_average(theta, root, variance):
    form = ts.innovations_form(moving_average([theta]))
    assert_allclose(form.cov, variance, 1e-7)
    assert_allclose(form.ma_weights(2).ravel(), [root, 0], atol=1e-7)
    assert_allclose(form.var_weights(4).ravel(), -((-root) ** np.arange(1, 5)), 1e-6)
    assert_allclose(form.hidden_shares, 1 - 1 / variance, atol=1e-7)
    assert (form.is_invertible, form.has_var) == (abs(theta) <= 1, abs(theta) != 1)


def test_var_weights_are_the_regression_on_a_long_past():
    ssm = constant_system(2)
    form, (_, cov) = ts.innovations_form(ssm), dense_moments(ssm, 120)
    slopes = np.linalg.solve(cov[:-3, :-3], cov[:-3, -3:]).T
    assert_allclose(form.var_weights(5), slopes.reshape(3, -1, 3).swapaxes(0, 1)[:-6:-1], atol=1e-8)
    assert_allclose(form.cov, cov[-3:, -3:] - slopes @ cov[:-3, -3:], 1e-8)


def test_what_needs_a_constant_system_says_so():
    varying = awkward_case(0, "known", varying=True)[0]
    for function in (ts.moments, ts.innovations_form, ts.variance_decomposition):
        with pytest.raises(ts.ModelError, match=r"ssm.at\(period\)"):
            function(varying)


def test_a_drift_does_not_stop_the_var_weights_from_dying_out():
    walk = ts.StateSpace(transition=[[1, 1], [0, 1]], shock_loading=[[1], [0]], design=[[1, 0]])
    form = ts.innovations_form(walk)
    assert form.has_var
    assert_allclose(form.var_weights(3).ravel(), [1, 0, 0], atol=1e-10)


def test_a_negative_variance_has_no_share():
    assert np.isnan(ts.variance_decomposition(moving_average([0.5], -0.5))).all()


def test_the_root_that_simulation_uses_is_accurate_for_many_states_on_one_shock():
    roots = np.random.default_rng(0).uniform(-0.99, 0.99, (300, 20))
    covs = 1 / (1 - roots[:, None] * roots[..., None])
    factors = _root(covs)
    assert_allclose(factors @ factors.mT, covs, atol=1e-6)
