"""Markov-switching models against statsmodels, on the data of its examples."""

import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa import regime_switching

import tsjax as ts


def shipped(file, *names):
    """Series that statsmodels keeps as lists in its tests, which can't be imported into these."""
    text = (Path(regime_switching.__file__).parent / "tests" / file).read_text("utf-8")
    lists = (re.search(rf"^{name} = \[(.*?)\]", text, re.M | re.S)[1] for name in names)
    rows = [list(map(float, x.replace("np.", "").strip(", \n").split(","))) for x in lists]
    return pd.DataFrame(np.transpose(rows), columns=names)


KEY = jax.random.key(0)
GNP = shipped("test_markov_autoregression.py", "rgnp")["rgnp"].rename("gnp")
GNP.index = pd.period_range("1951Q2", periods=135, freq="Q")
RATES = shipped("test_markov_regression.py", "fedfunds", "ogap", "inf")[4:]
RATES.columns = ["rate", "gap", "inf"]


@pytest.fixture(scope="module")
def fit():
    return ts.fit(ts.MarkovSwitching(2, lags=4), GNP)


def test_hamiltons_gnp_model(fit):
    peer = sm.tsa.MarkovAutoregression(GNP.to_numpy(), 2, 4, switching_ar=False)
    order = ["transition[0,0]", "transition[1,0]", "intercept[0]", "intercept[1]", "variance"]
    order += [f"ar[L{lag}]" for lag in range(1, 5)]
    assert fit.converged
    assert_allclose(fit.loglik, -181.26339, atol=1e-5)
    assert_allclose(fit.estimates[order], peer.fit().params, atol=2e-4)
    theirs = peer.smooth(fit.estimates[order].to_numpy(), cov_type="approx")
    assert_allclose([fit.loglik, fit.aic, fit.bic], [theirs.llf, theirs.aic, theirs.bic], 1e-12)
    assert_allclose(fit.standard_errors()[order], theirs.bse, 1e-5)
    assert_allclose(
        fit.standard_errors("sandwich")[order], np.diag(theirs.cov_params_robust) ** 0.5, 1e-5
    )
    assert_allclose(fit.filter().mean[4:], theirs.filtered_marginal_probabilities, atol=1e-12)
    assert_allclose(fit.smooth().mean[4:], theirs.smoothed_marginal_probabilities, atol=1e-12)
    predicted = fit.filter("series").mean["gnp"]
    assert predicted[:4].isna().all()
    assert_allclose(predicted[4:], theirs.predict(probabilities="predicted"), atol=1e-12)
    assert "Periods observed" in str(fit)


@pytest.mark.long
def test_forecast_moments_are_those_of_the_paths(fit):
    model = ts.MarkovSwitching(2, 2, switching=["intercept", "ar", "variance"], regressors=["x"])
    params = {
        "intercept": [-1, 2],
        "ar": [[0.8, -0.3], [0.1, 0.2]],
        "variance": [2, 0.5],
        "beta": [1],
    }
    ssm = model.state_space(params, np.cos(np.arange(26)))
    found = ts.forecast(ssm, GNP[:20], 6, key=KEY, n_draws=200_000)
    assert_allclose(found.mean, found.draws.series.mean(axis=0), atol=0.02)
    assert_allclose(found.cov[:, 0], found.draws.series.var(axis=0), 0.015)
    assert_allclose(found.state_mean, found.draws.states.mean(axis=0), atol=0.005)
    matrix = np.asarray(fit.model.transition_matrix(fit.params))
    ahead = fit.filter().mean.iloc[-1].to_numpy() @ np.linalg.matrix_power(matrix, 3)
    assert_allclose(fit.forecast(3, of="states").mean.iloc[-1], ahead)


def test_drawn_regimes_have_the_smoothers_moments(fit):
    found = ts.smooth(fit.state_space, GNP, key=KEY, n_draws=5000)
    states = found.draws.states[..., 0]
    assert_allclose(states.mean(axis=0), found.mean[:, 0], atol=0.03)
    together = found.lag_cov[:, 0, 0] + found.mean[1:, 0] * found.mean[:-1, 0]
    assert_allclose((states[:, 1:] * states[:, :-1]).mean(axis=0), together, atol=0.03)
    assert_allclose(found.draws.shocks.mean(axis=0), found.shocks, atol=0.06)


def test_time_varying_transitions_with_switching_lags():
    table = pd.DataFrame({"gnp": GNP, "z": np.sin(np.arange(135) / 3)})
    model = ts.MarkovSwitching(2, 2, switching=["intercept", "ar"], transition_regressors=["z"])
    params = {
        "logits": np.array([[[1.2, -0.8]], [[-2.0, 0.5]]]),
        "intercept": [-0.3, 1.1],
        "ar": np.array([[0.3, -0.1], [0.1, 0.2]]),
        "variance": 0.7,
    }
    peer = sm.tsa.MarkovAutoregression(
        GNP.to_numpy(), 2, 2, exog_tvtp=sm.add_constant(table["z"].to_numpy())
    )
    theirs = peer.smooth(
        np.r_[params["logits"].T.ravel(), -0.3, 1.1, 0.7, params["ar"].T.ravel()], cov_type="none"
    )
    found = ts.evaluate(model, params, table)
    assert_allclose(found.loglik, theirs.llf, 1e-12)
    assert_allclose(found.smooth().mean[2:], theirs.smoothed_marginal_probabilities, atol=1e-12)


@pytest.mark.long
def test_three_regimes_in_a_regression():
    """The intercept form with a lag is a regression on that lag."""
    model = ts.MarkovSwitching(
        3, 1, switching=["intercept", "beta", "ar"], form="intercept", regressors=["gap", "inf"]
    )
    with warnings.catch_warnings(action="ignore"):
        found = ts.fit(model, RATES)
    exog = RATES.assign(rate=RATES["rate"].shift()).to_numpy()[1:]
    peer, own = sm.tsa.MarkovRegression(RATES["rate"].to_numpy()[1:], 3, exog=exog), found.params
    parts = own["transition"].T, own["intercept"], own["ar"], own["beta"].T, own["variance"]
    assert found.converged
    assert found.standard_errors().filter(like="transition").notna().sum() >= 3
    assert_allclose(found.loglik, peer.loglike(np.concatenate(list(map(np.ravel, parts)))), 1e-9)
    with warnings.catch_warnings(action="ignore"):
        assert found.loglik > peer.fit().llf - 1e-4


@pytest.mark.long
def test_spikes_of_the_likelihood_are_passed_over(us_data):
    model = ts.MarkovSwitching(2, lags=1, switching=["intercept", "variance"])
    for starts in (1, 10):
        with pytest.warns(ts.TsjaxWarning, match="On a bound"):
            found = ts.fit(model, us_data["investment_growth"], starts=starts)
        assert found.converged
        assert_allclose(found.loglik, -313.036, atol=1e-3)  # as in statsmodels
    with pytest.warns(ts.TsjaxWarning, match="Regime 0 has almost no variance"):
        ts.fit(
            model,
            us_data["investment_growth"],
            start={
                "variance": [1e-12, 4],
                "intercept": [us_data["investment_growth"].iloc[5], 0],
                "ar": [0.0],
            },
        )


def test_many_regimes_have_a_prior_of_whole_mass():
    prior, rows = ts.priors.Dirichlet([[2, 3, 1.5], [1, 1, 4]]), np.array([[0.2, 0.5], [0.1, 0.3]])
    exact = sum(map(stats.dirichlet.logpdf, rows, prior.concentration))
    assert_allclose(prior.log_density(rows), exact)
    assert prior.log_density(2 * rows) == -np.inf
    assert ts.prior_predictive(ts.MarkovSwitching(5), GNP, draws=5).samples.shape == (5, 135, 1)


def test_gaps_are_skipped_without_lags_and_refused_with_them():
    model, y = ts.MarkovSwitching(switching=["variance"]), np.array([0.5, np.nan, 100.0])
    params = {"variance": [1.0, 4.0], "transition": [[0.9], [0.2]]}
    densities = np.nan_to_num(
        -(y[:, None] ** 2) / [2, 8] - np.log(2 * np.pi * np.array([1, 4])) / 2
    )
    exact, found = (
        ts.hamilton_filter(densities, [[0.9, 0.1], [0.2, 0.8]]),
        ts.evaluate(model, params, y),
    )
    assert_allclose(found.loglik, exact.loglik)
    assert_allclose(found.smooth("series").std.iloc[1] ** 2, exact.smoothed[1] @ np.array([1, 4]))
    assert np.isfinite(jax.grad(lambda x: model.loglik(params | {"intercept": x}, y))(0.0))
    with pytest.raises(ts.DataError, match="can't take gaps"):
        ts.fit(ts.MarkovSwitching(lags=1), y)
    assert ts.MarkovSwitching(lags=1).checked_loglik({}, y).status == ts.Status.GAP_IN_LAGS


@pytest.mark.long
def test_a_posterior_keeps_its_regimes_in_order():
    model, truth = ts.MarkovSwitching(), {"intercept": [-1.0, 2.0], "transition": [[0.9], [0.2]]}
    y = np.asarray(ts.simulate(model.state_space(truth), 200, key=KEY))
    with warnings.catch_warnings(action="ignore"):
        posterior = ts.sample(model, y, sampler="smc", chains=2, draws=100, progress=False)
    assert (np.diff(posterior.draws["intercept"]) > 0).all()
    assert_allclose(posterior.draws["intercept"].mean(axis=(0, 1)), truth["intercept"], atol=0.35)
    assert_allclose(posterior.data_density().prior_mass, 0.5, atol=0.1)
    assert_allclose(posterior.forecast(3, of="states").mean.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regimes": 1}, "regimes must be"),
        ({"switching": []}, "Nothing switches"),
        ({"switching": ["ar"]}, "Choose from: intercept, variance"),
        ({"regimes": 4, "lags": 8}, r"4\^9 runs of regimes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.MarkovSwitching(**options)
