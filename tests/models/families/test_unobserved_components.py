import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.structural import UnobservedComponents
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import tsjax as ts
from tests.peers import assert_matches, fit_quietly

NILE = nile.load().data.set_index("year").rename(int)["volume"]
LOCAL_LEVEL = ts.UnobservedComponents()


@pytest.fixture(scope="module")
def fit():
    return ts.fit(LOCAL_LEVEL, NILE)


def test_the_nile(fit):
    peer = UnobservedComponents(NILE.to_numpy(), "llevel", use_exact_diffuse=True)
    assert_matches(fit, peer, fit.estimates.to_numpy())
    assert fit.loglik >= fit_quietly(peer).llf - 1e-7
    assert_allclose(fit.estimates, [15099, 1469.1], 1e-4)  # Durbin and Koopman's (2012) estimates
    assert list(fit.forecast(2).mean.index) == [1971, 1972]
    assert_allclose(fit.filter().mean.T, peer.filter(fit.estimates).filtered_state, 1e-9)


def test_summary_checks_the_residuals_as_statsmodels_does(fit):
    summary, residuals = fit.summary(), fit.standardized_residuals["volume"].dropna()
    expected = [
        *acorr_ljungbox(residuals, [10]).iloc[0],
        *jarque_bera(residuals),
        *breakvar_heteroskedasticity_test(residuals),
    ]
    assert_allclose(summary.diagnostics.loc["volume"], [99, 10, *expected])
    assert "1871 to 1970" in str(summary)


def test_simulated_futures_spread_like_the_forecast(fit):
    draws, forecast = (
        pd.concat([fit.simulate(horizon=2, seed=i) for i in range(300)], axis=1),
        fit.forecast(2),
    )
    assert_allclose(draws.mean(axis=1), forecast.mean["volume"], atol=30)
    assert_allclose(draws.std(axis=1), forecast.std["volume"], 0.15)
    assert_allclose(fit.residuals.iloc[1], NILE[1872] - NILE[1871])


def test_a_regressor_that_the_components_absorb_is_named():
    model = ts.UnobservedComponents(trend="fixed", seasonal=4, regressors=["t"])
    with pytest.raises(ts.DataError, match="'t' has no effect of its own"):
        ts.fit(model, NILE, NILE.index / 10 + NILE.index % 4)


def test_a_long_season_absorbs_no_trend_and_leaves_variance_to_guess():
    model, time = (
        ts.UnobservedComponents(seasonal=365.25, harmonics=3, regressors=["t"]),
        np.arange(300.0),
    )
    y = np.random.default_rng(0).normal(size=(300, 1)).cumsum(axis=0)
    assert 0.1 < model._guess(y, time[:, None])["level_variance"] < 1


@pytest.mark.long
def test_every_sampler_and_em_agree_on_the_nile(fit):
    """The posterior's moments are also integrated on a grid."""
    em = ts.fit(LOCAL_LEVEL, NILE, optimizer="em")
    assert em.converged
    assert_allclose(em.loglik, fit.loglik, atol=1e-5, rtol=0)
    assert np.diff(em.loglik_path).min() > 0

    nuts = ts.sample(LOCAL_LEVEL, NILE, progress=False)
    gibbs = ts.sample(LOCAL_LEVEL, NILE, sampler="gibbs", draws=8000, progress=False)
    assert gibbs.sample_stats["acceptance_rate"].min() == 1
    grid = np.stack(np.meshgrid(*2 * [np.geomspace(300, 5e4, 60)])).reshape(2, -1)
    density = np.array(
        [
            LOCAL_LEVEL.loglik(dict(zip(fit.params, x, strict=True)), NILE, method="kalman")
            for x in grid.T
        ]
    )
    density += sum(
        p.log_density(x) + np.log(x) for p, x in zip(nuts.priors.values(), grid, strict=True)
    )
    expected = np.average(grid, axis=1, weights=np.exp(density - density.max()))
    for table in (nuts.summary(), gibbs.summary()):
        assert np.all(
            np.abs(table["mean"] - expected) < 4 * table["std"] / table["ess_bulk"] ** 0.5
        )
    at_mean = ts.evaluate(LOCAL_LEVEL, dict(zip(fit.params, expected, strict=True)), NILE).smooth()
    assert ((gibbs.smooth().mean - at_mean.mean) / at_mean.std).abs().max(axis=None) < 0.25


@pytest.mark.long
def test_trend_and_cycle_of_output(macro):
    model = ts.UnobservedComponents(level="fixed", trend=True, cycle=True, cycle_periods=(6, 48))
    with pytest.warns(ts.TsjaxWarning, match="On a bound.*: irregular_variance"):
        fit = ts.fit(model, macro["realgdp"])
    cycle = dict.fromkeys(["cycle", "stochastic_cycle", "damped_cycle"], True)
    peer = UnobservedComponents(macro["realgdp"], "strend", **cycle, cycle_period_bounds=(6, 48))
    # By default it would start even a damped cycle diffuse.
    peer.ssm.initialization, peer.loglikelihood_burn = Initialization(4), 0
    peer.ssm.initialization.set((0, 2), "diffuse")
    peer.ssm.initialization.set((2, 4), "stationary")
    assert_matches(fit, peer, fit.estimates.to_numpy())
    assert fit.converged
    assert fit.loglik >= fit_quietly(peer).llf - 1e-7
    assert list(fit.smooth().mean) == ["level", "trend", "cycle", "cycle*"]


@pytest.mark.long(after=1)
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"seasonal": 12}, {"seasonal": 12}),
        ({"seasonal": 12.1, "harmonics": 2}, {"freq_seasonal": [{"period": 12.1, "harmonics": 2}]}),
    ],
)
def test_seasons_autoregression_and_a_regressor_with_gaps(carbon, ours, theirs):
    x = np.arange(len(carbon)) >= 100.0
    model = ts.UnobservedComponents(trend="fixed", autoregression=2, regressors=["step"], **ours)
    variances = {"irregular": 0.03, "level": 0.02, "seasonal": 0.001, "ar": 0.05}
    params = {f"{name}_variance": value for name, value in variances.items()}
    evaluation = ts.evaluate(model, params | {"ar": [0.5, -0.2], "beta": [0.3]}, carbon, x)
    peer = UnobservedComponents(
        carbon, "lldtrend", autoregressive=2, exog=1.0 * x, use_exact_diffuse=True, **theirs
    )
    assert_matches(evaluation, peer, [*variances.values(), 0.5, -0.2, 0.3])


def test_all_harmonics_of_a_fixed_season_are_its_dummies(macro):
    dummies, waves = (
        ts.evaluate(
            ts.UnobservedComponents(seasonal=4, fixed_seasonal=True, **options), {}, macro["infl"]
        )
        for options in ({}, {"harmonics": 2})
    )
    assert_allclose(waves.standardized_residuals, dummies.standardized_residuals, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": False}, "needs a state and a shock"),
        ({"level": False, "trend": True}, "a trend needs a level"),
        ({"level": "llevel"}, "True, False or 'fixed'"),
        ({"seasonal": 52.18}, "Without harmonics"),
        ({"harmonics": 2}, "harmonics need seasonal"),
        ({"seasonal": 4, "harmonics": 3}, "from 1 to 2"),
        ({"cycle": True, "cycle_periods": (32, 6)}, "cycle_periods must be the shortest"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.UnobservedComponents(**options)
