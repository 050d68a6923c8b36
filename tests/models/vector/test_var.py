"""Least-squares VARs against statsmodels, on US data."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import tsjax as ts

SERIES = ["y", "c", "i"]
MODEL = ts.VAR(SERIES, 3)


@pytest.fixture(scope="module")
def fit(growth):
    return ts.fit(MODEL, growth)


@pytest.fixture(scope="module")
def peer(growth):
    return sm.tsa.VAR(growth[SERIES]).fit(3)


def as_rows(values):
    """In statsmodels' order, from a Series by label."""
    lags = [[values[f"ar[L{j},{a},{b}]"] for a in SERIES] for j in (1, 2, 3) for b in SERIES]
    return [[values[f"intercept[{a}]"] for a in SERIES], *lags]


def test_estimates_errors_and_residuals(fit, peer):
    assert isinstance(fit, ts.VARFit)
    assert_allclose(as_rows(fit.estimates), peer.params, 1e-10)
    assert_allclose(as_rows(fit.standard_errors()), peer.stderr, 1e-10)
    assert_allclose(fit.params["cov"], peer.sigma_u, 1e-10)
    assert_allclose(fit.loglik, peer.llf, 1e-12)
    assert_allclose(fit.residuals[3:], peer.resid, atol=1e-10)
    assert_allclose(np.abs(fit.roots), np.sort(1 / np.abs(peer.roots))[::-1], 1e-9)
    assert fit.n_periods == peer.nobs
    assert "1960Q1 to 2009Q3" in repr(fit)
    assert_allclose(
        fit.standard_errors()["cov[c,c]"], peer.sigma_u.loc["c", "c"] * (2 / peer.nobs) ** 0.5
    )


def test_the_state_space_form_has_the_conditional_likelihood(fit, peer, growth):
    at_maximum = ts.evaluate(MODEL, fit.params | {"cov": peer.sigma_u_mle}, growth)
    assert_allclose(at_maximum.loglik, peer.llf, 1e-10)
    assert_allclose(at_maximum.residuals, fit.residuals, atol=1e-9)


def test_forecasts_responses_and_decompositions(fit, peer):
    bands = fit.forecast(6)
    for ours, theirs in zip(
        (bands.mean, bands.lower, bands.upper), peer.forecast_interval(peer.endog, 6), strict=True
    ):
        assert_allclose(ours, theirs, 1e-8)
    assert_allclose(fit.impulse_responses(8), peer.irf(8).orth_irfs.reshape(9, -1), atol=1e-10)
    shares = fit.forecast_error_decomposition(5).drop(columns="measurement error", level="shock")
    assert_allclose(shares, peer.fevd(5).decomp.swapaxes(0, 1).reshape(5, -1), atol=1e-10)


@pytest.mark.parametrize(("causes", "effects"), [("i", "y"), (["c", "i"], "y"), ("c", None)])
def test_granger_tests(fit, peer, causes, effects):
    theirs = peer.test_causality(effects or ["y", "i"], causes, kind="wald")
    assert_allclose(
        fit.granger_test(causes, effects), (theirs.test_statistic, theirs.df, theirs.pvalue), 1e-8
    )


def test_robust_errors_are_those_of_each_equation(fit, peer):
    ols = sm.OLS(peer.endog[3:, 1], peer.endog_lagged)
    white, newey = ols.fit(cov_type="HC0"), ols.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(np.array(as_rows(fit.standard_errors("sandwich")))[:, 1], white.bse, 1e-9)
    assert_allclose(
        np.array(as_rows(fit.standard_errors("hac", hac_lags=4)))[:, 1], newey.bse, 1e-9
    )


def test_lag_selection(growth):
    chosen, theirs = ts.select_lags(growth[SERIES], 6), sm.tsa.VAR(growth[SERIES]).select_order(6)
    for name, values in theirs.ics.items():
        assert_allclose(chosen.criteria[name], values, 1e-10)
    assert chosen.best == theirs.selected_orders
    assert (chosen.model.lags, chosen.model.observables) == (theirs.bic, tuple(SERIES))
    with pytest.warns(ts.TsjaxWarning, match="at the limit of the search"):
        ts.select_lags(growth[SERIES], 1)


def test_a_likelihood_ratio_test_of_the_last_lag(fit, peer, growth):
    shorter = ts.fit(ts.VAR(SERIES, 2), growth[1:])
    expected = 2 * (peer.llf - sm.tsa.VAR(growth[SERIES][1:]).fit(2).llf)
    assert_allclose(fit.likelihood_ratio_test(shorter)[:2], (expected, 9))
    with pytest.raises(ts.TsjaxError, match="same data"):
        fit.likelihood_ratio_test(ts.fit(ts.VAR(SERIES, 2), growth))


def test_trending_levels_with_a_regressor_in_any_units(macro):
    names, units = ["realgdp", "realcons", "cpi"], np.array([1e-6, 1, 1e6])
    model, peer = (
        ts.VAR(names, 8, regressors=["unemp"]),
        sm.tsa.VAR(macro[names], macro[["unemp"]]).fit(8),
    )
    fit = ts.fit(model, macro.assign(**macro[names] * units))
    assert_allclose(fit.params["ar"] / units[:, None] * units, peer.coefs, atol=1e-7)
    assert_allclose(fit.params["beta"][:, 0] / units, peer.params.loc["unemp"], 1e-7)
    future = np.full((4, 1), 9.0)
    assert_allclose(
        fit.forecast(4, future).mean / units, peer.forecast(peer.endog, 4, future), 1e-8
    )


def test_batches_and_derivatives(fit, growth):
    y = growth[SERIES].to_numpy()
    with pytest.warns(ts.TsjaxWarning, match="1 of 3 fits"):
        fits = ts.fit_many(MODEL, np.array([y, y[::-1], y[:, [0, 1, 0]]]))
    assert_allclose(fits.estimates.iloc[0], fit.estimates, 1e-10)
    assert_allclose(fits.standard_errors("sandwich").iloc[0], fit.standard_errors("sandwich"), 1e-9)
    assert "'i' is collinear" in fits.problems[2][0]
    assert_allclose(
        MODEL.estimate(y).standard_errors["ar"].ravel(), fit.standard_errors()[3:30], 1e-9
    )

    def first(y):
        return MODEL.estimate(y).params["ar"][0, 0, 0]

    shift = np.cos(np.arange(y.size)).reshape(y.shape)
    expected = (first(y + 1e-5 * shift) - first(y - 1e-5 * shift)) / 2e-5
    assert_allclose(np.sum(jax.grad(first)(y) * shift), expected, 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda data: ts.fit(MODEL, data[:15]),
            "15 periods, and 3 lags of 3 series need at least 16",
        ),
        (lambda data: ts.fit(MODEL, data.assign(c=2.0)), "Series 'c' is constant"),
        (
            lambda data: ts.fit(MODEL, data.assign(i=data.y - data.c + 1)),
            "'i' is collinear with the series",
        ),
        (lambda data: ts.fit(MODEL, data.assign(i=np.arange(202.0))), "'i' is collinear with lags"),
        (
            lambda data: ts.fit(MODEL, data.assign(i=data.y.shift(3, fill_value=0))),
            "'i' is collinear with lags",
        ),
        (lambda data: ts.fit(MODEL, data.assign(y=data.y.shift())), "row 1 of 202 has a gap"),
        (
            lambda data: ts.fit(ts.VAR(SERIES, regressors="rate"), data.assign(rate=3.0)),
            "'rate' is zero, or",
        ),
        (lambda data: ts.fit(MODEL, data, fixed={"ar[L1,y,c]": 0}), "takes no fixed"),
        (lambda data: ts.fit(MODEL, data).granger_test("y", "y"), "no series as both"),
        (lambda data: ts.fit(MODEL, data).granger_test("gdp"), "Unknown series 'gdp'"),
        (lambda data: ts.select_lags(data, 60), "too few observations"),
        (lambda data: ts.select_lags(data.shift()), "row 1959Q2 has a gap"),
        (lambda _: ts.VAR(2, 0), "lags must be"),
    ],
)
def test_bad_input(growth, call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call(growth)
