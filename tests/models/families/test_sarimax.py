import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tsjax as ts
from tests.peers import assert_matches, fit_quietly

MODEL = ts.SARIMAX(
    (2, 1, 1), (1, 0, 0, 4), regressors=["realdpi"], intercept=True, observables=["realcons"]
)


def peer_for(data):
    orders = {"order": (2, 1, 1), "seasonal_order": (1, 0, 0, 4)}
    return SARIMAX(data["realcons"], data["realdpi"], **orders, trend="c", use_exact_diffuse=True)


@pytest.fixture(scope="module")
def fit(macro):
    return ts.fit(MODEL, macro[:-4])


def test_consumption_matches_statsmodels(fit, macro):
    peer = peer_for(macro[:-4])
    assert_matches(fit, peer, fit.estimates.to_numpy())
    assert fit.converged
    assert fit.loglik >= fit_quietly(peer).llf - 1e-7

    ours, theirs = fit.forecast(4, macro, level=0.8), peer.smooth(fit.estimates.to_numpy())
    expected = theirs.get_forecast(4, exog=macro["realdpi"][-4:]).summary_frame(alpha=0.2)
    assert_allclose(ours.table().drop(columns="median", level=1), expected, 1e-8)
    assert ours.mean.index.equals(macro.index[-4:])
    assert_allclose([fit.aic, fit.bic, fit.hqic], [theirs.aic, theirs.bic, theirs.hqic])


@pytest.mark.long
def test_seasonal_differences_with_gaps(carbon):
    with pytest.warns(ts.TsjaxWarning, match=r"On a bound.*seasonal_ma\[L12\]"):
        fit = ts.fit(ts.SARIMAX((0, 1, 1), (0, 1, 1, 12)), carbon)
    peer = SARIMAX(carbon, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    assert_matches(fit, peer, fit.estimates.to_numpy())
    assert fit.loglik >= fit_quietly(peer).llf - 1e-7
    assert fit.forecast(1).mean.index[0] == pd.Timestamp("1976-01-01")
    assert fit.standardized_residuals["co2"].isna().sum() == 13 + carbon.isna().sum()


def test_repeated_differences_and_measurement_error(macro):
    orders = {"order": (1, 2, 0), "seasonal_order": (0, 2, 1, 2), "measurement_error": True}
    params = {"ar": [0.3], "seasonal_ma": [-0.6], "error_variance": 0.2, "variance": 0.9}
    evaluation = ts.evaluate(ts.SARIMAX(**orders), params, macro["unemp"])
    peer = SARIMAX(macro["unemp"], **orders, use_exact_diffuse=True)
    assert_matches(evaluation, peer, np.hstack(list(params.values())))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_change_no_coefficient(fit, macro, scale):
    scaled = ts.fit(MODEL, macro[:-4].assign(realcons=scale * macro["realcons"]))
    units = np.array([scale, scale, 1, 1, 1, 1, scale**2])
    assert_allclose(scaled.estimates / units, fit.estimates, 1e-4)
    assert_allclose(scaled.standard_errors() / units, fit.standard_errors(), 1e-4)
    assert_allclose(scaled.forecast(4, macro).mean / scale, fit.forecast(4, macro).mean, 1e-7)


def test_two_scenarios_start_from_the_same_state(fit):
    flat, pulse = np.full(3, 920.0), np.array([920.0, 921, 920])
    first, second, again = (fit.forecast(3, x) for x in (flat, pulse, flat))
    assert_allclose((second.mean - first.mean).squeeze(), [0, *fit.params["beta"], 0], atol=1e-9)
    assert first.table().equals(again.table())


@pytest.mark.long
def test_a_fixed_lag_matches_statsmodels_subset_model(macro):
    fit = ts.fit(ts.SARIMAX((3, 0, 0)), macro["infl"], fixed={"ar[L2]": 0})
    theirs = fit_quietly(SARIMAX(macro["infl"], order=([1, 3], 0, 0), trend="c"))
    assert list(fit.estimates.index) == ["intercept", "ar[L1]", "ar[L3]", "variance"]
    assert_allclose(fit.estimates, theirs.params, 1e-3)
    assert fit.loglik >= theirs.llf - 1e-7


@pytest.mark.long
def test_an_overdifferenced_series_ends_on_the_unit_circle():
    noise = np.random.default_rng(3).normal(size=100)
    with pytest.warns(ts.TsjaxWarning, match=r"On a bound.*ma\[L1\]"):
        fit = ts.fit(ts.SARIMAX((0, 1, 1)), noise)
    assert fit.converged
    assert_allclose(fit.estimates, [-1, noise.var(ddof=1)], 1e-4)
    assert fit.standard_errors().isna().tolist() == [True, False]


@pytest.mark.long
def test_a_seasonal_pair_of_roots_gets_its_own_starts(macro):
    orders = {"order": (1, 0, 1), "seasonal_order": (1, 0, 1, 4)}
    with warnings.catch_warnings(action="ignore", category=ts.TsjaxWarning):
        fit = ts.fit(ts.SARIMAX(**orders), macro["unemp"], method="kalman")
    assert fit.loglik >= fit_quietly(SARIMAX(macro["unemp"], **orders, trend="c")).llf - 1e-7


@pytest.mark.long
def test_the_units_of_a_drift_do_not_change_the_posterior(macro):
    model, y = ts.SARIMAX((0, 1, 0), regressors=["year"]), macro["unemp"]
    modes = [
        ts.posterior_mode(model, y, 1959 + np.arange(203) / n, progress=False) for n in (4, 12)
    ]
    assert_allclose(*(mode.log_data_density for mode in modes))


def test_a_bounded_prior_confines_a_stationary_coefficient(macro):
    model = ts.SARIMAX(priors={"ar": ts.priors.Uniform(lower=0, upper=0.5)})
    with pytest.warns(ts.TsjaxWarning, match=r"On a bound.*ar\[L1\]"):
        assert_allclose(ts.fit(model, macro["unemp"], method="kalman").params["ar"], 0.5)


@pytest.mark.long
def test_posterior_centres_on_the_estimate(fit, macro):
    with pytest.warns(ts.TsjaxWarning, match="effective size|R-hat"):
        posterior = ts.sample(MODEL, macro[:-4], chains=2, draws=100, warmup=100, progress=False)
    gaps = (posterior.summary()["mean"] - fit.estimates) / fit.standard_errors()
    assert gaps.abs().max() < 1
    assert posterior.draws["ar"].shape == (2, 100, 2)
    ours, plug_in = posterior.forecast(4, macro), fit.forecast(4, macro)
    assert ((ours.mean - plug_in.mean) / plug_in.std).abs().max(axis=None) < 0.3
    assert_allclose(ours.std, plug_in.std, 0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: ts.SARIMAX((1, 1)), r"order must be \(p, d, q\)"),
        (lambda _: ts.SARIMAX((1, -1, 0)), "whole number from 0"),
        (lambda _: ts.SARIMAX((0, 0, 0), (1, 0, 0, 1)), "season's length"),
        (lambda _: ts.SARIMAX((0, 0, 0), (9, 0, 0, 365)), "3,285 states.*limit is 2,000"),
        (lambda data: ts.SARIMAX(regressors=data["infl"]), "list of names"),
        (lambda _: ts.SARIMAX(intercept="n"), "True or False"),
        (
            lambda data: ts.fit(MODEL, data.assign(realdpi=3.7)),
            "'realdpi' has no effect of its own",
        ),
        (lambda data: ts.fit(MODEL, data, fixed={"variance": -1}), "'variance' is fixed at -1"),
        (lambda data: ts.fit(ts.SARIMAX(), data), "for 1 series, but the data have 14"),
        (lambda data: ts.fit(ts.SARIMAX(), np.ones(20)), "never changes"),
        (
            lambda data: ts.fit(MODEL, data[:7]),
            "too few observations: 7, of which the start takes 1",
        ),
        (lambda data: ts.fit(MODEL, data[:2]), "too few observations"),
        (lambda data: ts.fit(MODEL, data["realcons"]), "Pass regressors= with realdpi"),
        (lambda data: ts.fit(MODEL, data, data[1:]), "regressors lack 1959Q1"),
        (lambda data: ts.fit(MODEL, data, np.ones(5)), "have 5 rows, but 203 are needed"),
        (lambda data: ts.fit(MODEL, data, data.shift()), "'realdpi' is missing in row 1959Q1"),
        (lambda data: ts.fit(MODEL, data, start={"ar": [1, 1]}), "'ar' starts outside"),
        (lambda data: ts.fit(MODEL, data, fixed={"ar[L3]": 0}), r"Did you mean 'ar\[L"),
    ],
)
def test_bad_input(macro, make, message):
    with pytest.raises(ts.TsjaxError, match=message):
        make(macro)


@pytest.mark.long
def test_a_moving_average_on_its_bound_has_no_error_whatever_the_mean():
    model, y = ts.SARIMAX((1, 0, 1)), np.random.default_rng(2).normal(size=(560, 1))[500:]
    with pytest.warns(ts.TsjaxWarning, match=r"On a bound.*ma\[L1\]"):
        fit = ts.fit(model, y + 50)
    errors = ts.fit_many(model, np.array([y, y + 50])).standard_errors()
    assert list(fit.standard_errors().isna()) == [False, False, True, False]
    for i in (0, 1):
        assert_allclose(errors.iloc[i, 1:], fit.standard_errors()[1:], 1e-3)
