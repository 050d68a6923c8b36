"""Diffuse starts, forecasts, draws and decompositions, in cases whose answers are known."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests.oracles import awkward_case, dense_loglik, dense_posterior, unroll

KEYS = jax.random.split(jax.random.key(0), 2000)
WALK = np.random.default_rng(0).normal(size=60).cumsum()


def local_level(noise=1.0, **options):
    options = {"initial": ts.Initial.diffuse()} | options
    return ts.StateSpace(
        transition=[[1]], shock_loading=[[1]], design=[[1]], obs_cov=[noise], **options
    )


def test_a_late_dummy_leaves_only_two_residuals_undefined():
    dummy = np.arange(60) >= 40
    ssm = ts.StateSpace(
        transition=np.eye(2),
        shock_loading=[[1], [0]],
        design=np.column_stack([np.ones(60), dummy])[:, None],
        obs_cov=[0.5],
        initial=ts.Initial.diffuse(),
    )
    filtered = ts.filter(ssm, WALK)
    assert np.flatnonzero(np.isnan(filtered.standardized_residuals)).tolist() == [0, 40]
    assert np.isnan(filtered.mean).tolist() == [[False, not started] for started in dummy]
    assert filtered.cov[39, 1, 1] == filtered.series_cov[40, 0, 0] == np.inf
    assert_allclose(
        filtered.standardized_residuals[:40],
        ts.filter(local_level(0.5), WALK).standardized_residuals[:40],
    )
    assert_allclose(ts.loglik_terms(ssm, WALK).sum(), dense_loglik(ssm, WALK))


def test_a_diffuse_level_costs_no_accuracy_however_large():
    assert_allclose(ts.loglik(local_level(), WALK + 1e7), dense_loglik(local_level(), WALK), 1e-8)


@pytest.mark.parametrize(
    ("ssm", "status"),
    [
        (local_level().replace(design=[[0]]), ts.Status.UNIDENTIFIED_START),
        (local_level(0).replace(shock_loading=[[0]]), ts.Status.STOCHASTIC_SINGULARITY),
        (local_level(-1), ts.Status.INVALID_COVARIANCE),
    ],
)
def test_a_failure_gives_nan_states_and_its_reason(ssm, status):
    assert ts.checked_loglik(ssm, WALK) == (-np.inf, status)
    for result in (ts.filter(ssm, WALK), ts.smooth(ssm, WALK), ts.forecast(ssm, WALK, 2)):
        assert result.status == status
        assert np.isnan(result.mean).all()


def test_a_state_that_a_diffuse_one_feeds_is_not_stationary():
    ssm = ts.StateSpace(
        transition=[[1, 0], [1, 0.5]],
        shock_loading=np.eye(2),
        design=[[0, 1]],
        initial=ts.Initial.diffuse([0]),
    )
    assert ts.checked_loglik(ssm, WALK).status == ts.Status.NONSTATIONARY
    assert "Initial.diffuse" in ts.Status.NONSTATIONARY.advice


def test_a_regressor_pulse_moves_its_own_period():
    pulse, key = 2.0 * (np.arange(9) == 4)[:, None], KEYS[0]
    for name, expected in [("obs_intercept", pulse), ("state_intercept", pulse.cumsum(axis=0))]:
        moved = ts.simulate(local_level(**{name: pulse}), 9, key=key)
        assert_allclose(moved - ts.simulate(local_level(), 9, key=key), expected, atol=1e-12)


def test_forecasts_and_their_intervals():
    ssm, y = awkward_case(0, "diffuse", varying=True)
    forecast = ts.forecast(ssm, y[:-3], 3)
    mean, cov = dense_posterior(ssm, np.r_[y[:-3], np.full((3, 3), np.nan)])["series"]
    stds = np.sqrt(np.einsum("titi->ti", cov))
    assert_allclose(forecast.interval(0.9), stats.norm.interval(0.9, mean[-3:], stds[-3:]), 1e-8)
    with pytest.raises(ts.ModelError, match="covers 14 periods, but 17 are needed"):
        ts.forecast(ssm, y, 3)


def test_draws_bridge_a_gap_in_a_random_walk():
    y = np.where((np.arange(60) > 10) & (np.arange(60) <= 40), np.nan, WALK)
    draws = jax.vmap(lambda key: ts.simulate_smoothed(local_level(0), y, key=key).states[:, 0])(
        KEYS
    )
    share = np.arange(1, 31) / 31
    assert_allclose(draws[:, ~np.isnan(y)] - y[~np.isnan(y)], 0, atol=1e-10)
    assert_allclose(draws[:, 11:41].mean(axis=0), y[10] + share * (y[41] - y[10]), atol=0.25)
    assert_allclose(draws[:, 11:41].var(axis=0), 31 * share * (1 - share), 0.12)


def test_draws_reproduce_a_noiseless_autoregression():
    ssm = ts.StateSpace(transition=[[0.5, 0.3], [1, 0]], shock_loading=[[1], [0]], design=[[1, 0]])
    paths = ts.simulate_smoothed(ssm, WALK, key=KEYS[0])
    assert np.isfinite(paths.states).all()
    assert_allclose(paths.states[1:], np.column_stack([WALK[1:], WALK[:-1]]), atol=1e-10)
    assert_allclose(paths.shocks[2:, 0], WALK[2:] - 0.5 * WALK[1:-1] - 0.3 * WALK[:-2], atol=1e-10)


@pytest.mark.parametrize("kind", [("stationary", False), ("diffuse", True)], ids=str)
def test_historical_decomposition_weights_each_smoothed_shock_by_its_effect(kind):
    ssm, y = awkward_case(1, *kind)
    parts, expected = ts.historical_decomposition(ssm, y), dense_posterior(ssm, y)
    effects = (
        unroll(ssm, len(y))["series"].on_noise[..., 4 : 4 + 2 * len(y)].reshape(*y.shape, -1, 2)
    )
    assert_allclose(
        parts.shocks, np.einsum("tisk,sk->tik", effects, expected["shocks"][0]), atol=1e-8
    )
    total = parts.shocks.sum(axis=-1) + parts.baseline + parts.errors
    assert_allclose(total, expected["series"][0], atol=1e-8)


def test_smoothed_states_have_derivatives():
    def level(noise):
        return ts.smooth(local_level(noise), WALK).mean[7, 0]

    above, below = (
        dense_posterior(local_level(1 + h), WALK)["states"][0][7, 0] for h in (1e-5, -1e-5)
    )
    assert_allclose(jax.grad(level)(1.0), (above - below) / 2e-5, 1e-6)


def test_later_data_do_not_change_what_was_known_even_with_an_explosive_state():
    ssm = ts.StateSpace(
        transition=np.diag([1, 1.05]),
        shock_loading=[[1], [0]],
        design=[[1, 1]],
        obs_cov=[1],
        initial=ts.Initial.diffuse(),
    )
    y = np.random.default_rng(0).normal(size=600)
    filtered, (mean, cov) = ts.filter(ssm, y), dense_posterior(ssm, y[:21])["states"]
    assert np.flatnonzero(np.isnan(filtered.standardized_residuals)).tolist() == [0, 1]
    assert_allclose(filtered.mean[20], mean[20], 1e-8)
    assert_allclose(filtered.cov[20], cov[20, :, 20], 1e-8)


def test_powers_of_the_calendar_year_are_filtered_rightly_or_refused():
    def regression(x):
        unit = np.eye(x.shape[1])
        return ts.StateSpace(
            transition=unit,
            shock_loading=unit[:, :0],
            design=x[:, None],
            obs_cov=[1],
            initial=ts.Initial.diffuse(),
        )

    years, early = 1990 + np.arange(60) / 4, np.arange(60) < 40
    raw, centred = (
        ts.filter(regression(np.column_stack([t**0, t, t**2, early])), WALK)
        for t in (years, years - 1997)
    )
    assert np.flatnonzero(np.isnan(raw.series_mean)).tolist() == [0, 1, 2, 40]
    assert_allclose(raw.standardized_residuals, centred.standardized_residuals, atol=1e-6)
    cubic = ts.filter(regression(np.vander(1990 + np.arange(60) / 12, 4, increasing=True)), WALK)
    assert cubic.status == ts.Status.COLLINEAR_START


def test_a_state_seen_only_through_the_rounding_of_sin_pi_is_not_identified():
    turn = [[np.cos(np.pi), np.sin(np.pi)], [-np.sin(np.pi), np.cos(np.pi)]]
    ssm = ts.StateSpace(
        transition=turn,
        shock_loading=np.eye(2),
        design=[[1, 0]],
        obs_cov=[1],
        initial=ts.Initial.diffuse(),
    )
    assert ts.checked_loglik(ssm, WALK, method="kalman").status == ts.Status.UNIDENTIFIED_START


def test_paths_that_explode_away_from_the_data_are_refused():
    ssm = local_level().replace(transition=[[2.0]])
    assert ts.smooth(ssm, WALK).status == ts.Status.OK
    assert ts.simulate_smoothed(ssm, WALK, key=KEYS[0]).status == ts.Status.EXPLOSIVE_PATH
    assert ts.historical_decomposition(ssm, WALK).status == ts.Status.EXPLOSIVE_PATH
