"""Threshold models against statsmodels, plain regressions and simulated truths."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.datasets import interest_inflation, sunspots
from statsmodels.tsa.vector_ar.vecm import VECM

import tsjax as ts
from tsjax.inference.grid_search import linearity_statistics

TRUTH = {
    "slope": -1.2,
    "constant": 1.0,
    "threshold": 1.2,
    "loadings": np.array([[-0.02, 0.0], [-0.6, 0.25]]),
    "ar": np.array([[[[0.3, 0.1], [0, 0.2]]], [[[-0.1, 0], [0.2, 0.1]]]]),
    "cov": np.array([[0.5, 0.1], [0.1, 0.3]]),
}


def simulate(form, periods, truth=TRUTH):
    """The two models, written out."""
    y, threshold = np.zeros((periods, 2)), truth["threshold"]
    errors = np.random.default_rng(0).multivariate_normal([0, 0], truth["cov"], periods)
    for t in range(2, periods):
        gap = y[t - 1] @ [1, truth["slope"]] - truth["constant"]
        regime = int(abs(gap) > threshold)
        if form == "band" and regime:
            gap -= threshold if gap > 0 else -threshold
        change = truth["loadings"][regime] * gap + truth["ar"][regime, 0] @ (y[t - 1] - y[t - 2])
        y[t] = y[t - 1] + change + errors[t]
    return y, errors


@pytest.fixture(scope="module")
def rates(macro):
    return macro[["tbilrate", "infl"]][1:]


@pytest.mark.long(after=1)
@pytest.mark.parametrize("lags", [0, 3])
def test_the_linear_case_is_statsmodels_vecm(lags):
    data = 100 * interest_inflation.load().data[["R", "Dp"]]
    fit, theirs = (
        ts.fit(ts.ThresholdVECM(lags=lags, form="linear"), data),
        VECM(data.to_numpy(), k_ar_diff=lags, deterministic="ci").fit(),
    )
    assert fit.converged
    assert_allclose(fit.loglik, theirs.llf, 1e-11)
    assert_allclose(
        [fit.params["slope"], -fit.params["constant"]],
        [theirs.beta[1, 0], theirs.const_coint.item()],
        1e-8,
    )
    assert_allclose(fit.params["loadings"], theirs.alpha[:, 0], 1e-8)
    assert_allclose(fit.params["cov"], theirs.sigma_u, 1e-8)
    assert_allclose(fit.standard_errors()[:2], theirs.stderr_alpha[:, 0], 1e-7)
    if lags:
        assert_allclose(np.hstack(fit.params["ar"]), theirs.gamma, 1e-7)
    assert_allclose(fit.linear.loglik, fit.loglik, 1e-10)
    assert_allclose(fit.linear.forecast(6).mean, theirs.predict(6), 1e-7)
    assert_allclose(fit.forecast(6).mean, theirs.predict(6), atol=0.06)
    assert_allclose(fit.forecast(6).upper, theirs.predict(6, alpha=0.05)[2], atol=0.15)


@pytest.mark.long
@pytest.mark.parametrize("form", ["equilibrium", "band"])
def test_known_parameters_are_recovered(form):
    (y, errors), model = simulate(form, 1500), ts.ThresholdVECM(form=form, grid=30)
    assert_allclose(ts.evaluate(model, TRUTH, y).residuals[2:], errors[2:], atol=1e-10)
    fit = ts.fit(model, y)
    assert fit.converged
    assert_allclose(fit.loglik, fit.grid["loglik"].max(), 1e-11)
    assert_allclose(fit.params["slope"], -1.2, atol=0.02)
    assert_allclose([fit.params["constant"], fit.params["threshold"]], [1, 1.2], atol=0.2)
    assert fit.wald_test({name: TRUTH[name] for name in ("loadings", "ar", "cov")}).p_value > 0.01
    assert fit.linearity_test(replications=99).p_value == 0.01


@pytest.mark.long
def test_on_interest_rates_it_is_a_regression_at_its_best_point(rates):
    fit = ts.fit(
        ts.ThresholdVECM(rates.columns, lags=2, common_lags=True, grid=20),
        rates,
        fixed={"slope": -1},
    )
    gap = (rates["tbilrate"] - rates["infl"] - fit.params["constant"]).shift()[3:]
    outer, changes = gap.abs() > fit.params["threshold"], rates.diff()
    x = np.column_stack([gap * ~outer, gap * outer, changes.shift()[3:], changes.shift(2)[3:]])
    theirs = sm.OLS(changes["infl"][3:], x).fit(cov_type="HC0")
    labels = [
        "loadings[inner,infl]",
        "loadings[outer,infl]",
        "ar[L1,infl,tbilrate]",
        "ar[L1,infl,infl]",
    ]
    assert_allclose(fit.estimates[labels], theirs.params[:4], 1e-8)
    assert_allclose(fit.standard_errors("sandwich")[labels], theirs.bse[:4], 1e-6)
    assert fit.regimes.tolist() == outer.tolist()
    assert 0.1 <= outer.mean() <= 0.9
    assert fit.loglik >= fit.linear.loglik
    assert_allclose(fit.aic, 2 * (len(fit.estimates) + 2) - 2 * fit.loglik)
    assert "Threshold" in str(fit)
    errors = fit.delta(lambda p: {"searched": p["threshold"], "found": p["loadings"][1, 1]})[
        "std_error"
    ]
    assert_allclose(errors, [np.nan, fit.standard_errors()["loadings[outer,infl]"]])
    assert fit.generalized_responses(3, at_end=True).shape == (4, 4)
    assert list(fit.linear.beveridge_nelson()["infl"]) == ["trend", "cycle"]


def test_a_threshold_autoregression_tries_every_split():
    y = np.sqrt(sunspots.load().data["SUNACTIVITY"].to_numpy())
    fit, x = ts.fit(ts.ThresholdAR(2, delay=3), y), sm.add_constant(np.c_[y[2:-1], y[1:-2]])

    def regression(threshold):
        above = y[:-3, None] > threshold
        return sm.OLS(y[3:], np.hstack([x * ~above, x * above])).fit()

    allowed = [c for c in np.unique(y) if 0.15 <= np.mean(y[:-3] > c) <= 0.85]
    best = max(map(regression, allowed), key=lambda found: found.llf)
    assert_allclose(fit.loglik, best.llf, 1e-11)
    assert_allclose(np.c_[fit.params["intercept"], fit.params["ar"]].ravel(), best.params, 1e-8)
    assert_allclose(
        fit.linearity_test(replications=19).statistic,
        2 * (best.llf - sm.OLS(y[3:], x).fit().llf),
        1e-8,
    )
    shifted = ts.fit(ts.ThresholdAR(2, delay=3), y + 1e4)
    assert_allclose(shifted.loglik, fit.loglik, 1e-8)


@pytest.mark.long
def test_the_test_of_linearity_is_calibrated():
    """Its bootstrap distribution is that of the statistic over new samples of the linear model."""
    model, linear = (
        ts.ThresholdVECM(grid={"slope": 1, "constant": 1, "threshold": 20}),
        ts.ThresholdVECM(form="linear"),
    )
    truth = {"slope": -1.2, "loadings": [-0.3, 0.1], "ar": TRUTH["ar"][0]}
    draw = jax.vmap(lambda key: ts.simulate(linear.state_space(truth), 200, key=key))
    samples = np.asarray(draw(jax.random.split(jax.random.key(0), 600)))
    critical = np.quantile(ts.fit(model, samples[0]).linearity_test().draws, 0.9)
    assert_allclose(np.mean(linearity_statistics(model, samples, {}) > critical), 0.1, atol=0.05)


def test_an_edge_of_the_grid_is_reported(rates):
    with pytest.warns(ts.TsjaxWarning, match="best slope is at the edge"):
        ts.fit(ts.ThresholdVECM(grid={"slope": [-1, 30, 40], "constant": 1}), rates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda y: ts.fit(ts.ThresholdVECM(grid=3), y, fixed={"threshold": 90}),
            "too few observations.*one has 0 of 200",
        ),
        (lambda y: ts.fit(ts.ThresholdVECM(lags=4), y[:20]), "A regime would have too few"),
        (lambda y: ts.fit(ts.ThresholdAR(), y), "for 1 series"),
        (lambda y: ts.fit(ts.ThresholdVECM(), y, fixed={"cov": np.eye(2)}), "Only slope, constant"),
        (lambda y: ts.fit(ts.ThresholdVECM(), y.shift()), "can't take gaps"),
        (lambda y: ts.fit(ts.ThresholdVECM(grid=3), y.assign(infl=2 * y["tbilrate"])), "collinear"),
        (lambda y: ts.fit_many(ts.ThresholdVECM(), np.stack([y, y])), "on a grid"),
        (lambda y: ts.sample(ts.ThresholdVECM(), y), "has no priors"),
        (lambda y: ts.ThresholdVECM(grid=1000), "Keep it within"),
        (lambda y: ts.ThresholdAR(trim=15), "between 0 and 0.5"),
    ],
)
def test_bad_input(call, message, rates):
    with pytest.raises(ts.TsjaxError, match=message):
        call(rates)
