import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import elec_equip
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import tsjax as ts
from tests.oracles import dense_moments
from tests.peers import assert_matches, fit_quietly


@pytest.fixture(scope="module")
def growth(macro):
    changes = macro[["realcons", "realinv", "realdpi", "unemp", "tbilrate"]].diff()[1:]
    return (changes - changes.mean()) / changes.std()


def in_peer_order(params):
    parts = (
        params["loadings"],
        params["error_variance"],
        np.hstack(params["ar"]),
        params["error_ar"],
    )
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.long
def test_one_factor_in_us_growth(growth):
    model = ts.DynamicFactor(growth, 1, 2, error_lags=1, intercept=False)
    fit, peer = ts.fit(model, growth), DynamicFactor(growth, 1, 2, error_order=1)
    assert_matches(fit, peer, in_peer_order(fit.params))
    assert fit.converged
    assert fit.loglik >= fit_quietly(peer).llf - 1e-7
    assert_allclose(fit.forecast(3).mean, peer.smooth(in_peer_order(fit.params)).forecast(3), 1e-7)


def test_two_factors_at_the_guess(growth):
    model = ts.DynamicFactor(growth, 2, 2, error_lags=2, intercept=False)
    params = model._guess(growth.to_numpy(), None)
    assert model.fixed == ("loadings[realcons,factor2]",)
    # statsmodels orders the error states by lag, and a row's coefficients together.
    order = [*range(4), *np.arange(4, 14).reshape(2, 5).T.ravel()]
    peer = DynamicFactor(growth, 2, 2, error_order=2)
    assert_matches(ts.evaluate(model, params, growth), peer, in_peer_order(params), order)


@pytest.mark.long
def test_every_algorithm_agrees_with_white_errors(growth):
    data, model = growth.copy(), ts.DynamicFactor(growth, intercept=False)
    data.iloc[:9, 1] = data.iloc[-2:, 2:] = data.iloc[50] = np.nan
    fit, em = ts.fit(model, data), ts.fit(model, data, optimizer="em")
    assert em.converged
    assert_allclose(em.loglik, fit.loglik, atol=1e-5, rtol=0)
    with pytest.warns(ts.TsjaxWarning, match="effective size|R-hat"):
        gibbs, nuts = (
            ts.sample(model, data, sampler=sampler, chains=1, draws=draws, progress=False).summary()
            for sampler, draws in (("gibbs", 2000), ("nuts", 300))
        )
    error = np.hypot(*(table["std"] / table["ess_bulk"] ** 0.5 for table in (gibbs, nuts)))
    assert ((gibbs["mean"] - nuts["mean"]) / error).abs().max() < 4


def test_monthly_and_quarterly_series_match_statsmodels(macro):
    """Euro-area electrical equipment by the month, with US growth by the quarter."""
    monthly = np.log(elec_equip.load().data).diff(12).to_period("M")["1997":"2009-08"]
    monthly.columns = ["equipment"]
    quarterly = macro[["realgdp", "realinv", "realcons"]].diff()["1997":"2009Q2"]
    monthly, quarterly = ((x - x.mean()) / x.std() for x in (monthly, quarterly))
    data = ts.join_frequencies(monthly, quarterly)
    kinds = dict.fromkeys(quarterly, "flow_growth")
    fit = ts.fit(ts.DynamicFactor(data, quarterly=kinds, intercept=False), data)

    peer = DynamicFactorMQ(
        monthly, endog_quarterly=quarterly, idiosyncratic_ar1=False, standardize=False
    )
    p = fit.params
    # It orders the error states by lag, and estimates the variance of the factor's shock.
    order = [*range(5), *np.arange(5, 20).reshape(5, 3).T.ravel()]
    assert_matches(
        fit, peer, np.r_[p["loadings"][:, 0], p["ar"][0, 0], 1, p["error_variance"]], order
    )
    assert fit.converged
    assert fit.loglik >= peer.loglike(fit_quietly(peer, em_initialization=False).params) - 1e-7
    nowcast = fit.forecast(1)
    assert nowcast.mean.index[0] == pd.Period("2009-09")
    assert_allclose(fit.smooth("series").mean.where(data.notna()), data)


@pytest.mark.parametrize(
    ("kind", "operations"),
    [
        ("stock", []),
        ("flow", [[1, 1, 1]]),
        ("stock_growth", [[1, 1, 1]]),
        ("flow_growth", [[1, 1, 1], [1, 1, 1]]),
    ],
)
def test_a_quarterly_series_is_a_sum_over_the_monthly_one(kind, operations):
    params = {"loadings": [[1], [0.7]], "ar": [[[0.8]]], "error_ar": [[0.2], [-0.5]]}
    monthly, mixed = (
        ts.DynamicFactor(["m", "q"], error_lags=1, quarterly=kinds).state_space(params)
        for kinds in ({}, {"q": kind})
    )
    weights = functools.reduce(np.convolve, operations, np.ones(1))
    last = np.zeros((2, 10))
    last[0, -2], last[1, ::-2] = 1, np.pad(weights, (0, 5 - len(weights)))
    assert_allclose(dense_moments(mixed, 1)[1], last @ dense_moments(monthly, 5)[1] @ last.T)


def test_quarterly_values_dated_by_their_first_month_are_refused():
    values = np.random.default_rng(0).normal(size=(24, 2))
    data = pd.DataFrame(values, pd.date_range("2000", periods=24, freq="MS"), ["m", "q"])
    quarterly = data["q"][::3]
    model = ts.DynamicFactor(["m", "q"], quarterly={"q": "flow"})
    for wrong in (data.assign(q=quarterly), values):
        with pytest.raises(ts.DataError, match="'q' needs a row for each month"):
            ts.fit(model, wrong)
    joined = ts.join_frequencies(data["m"], quarterly)
    assert joined.loc["2000-03", "q"] == quarterly["2000-01-01"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": 3}, "list of names"),
        ({"observables": ["a", "a"]}, "'a' is among the observables twice"),
        ({"factors": 3}, "from 1 to 2"),
        ({"quarterly": ["a"]}, "each series' kind"),
        ({"quarterly": {"gpd": "flow"}}, "Did you mean 'gdp'"),
        ({"quarterly": {"gdp": "flows"}}, "Did you mean 'flow'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.DynamicFactor(**{"observables": ["a", "b", "gdp"]} | options)
