"""The GARCH family against the `arch` package, on its S&P 500 returns."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from arch import univariate
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts

KEY = jax.random.key(0)
PREMIUMS = {"variance": "var", "std": "vol", "log_variance": "log"}


def peer_of(y, order=(1, 1), form="standard", distribution="normal", in_mean=None, x=None):
    process = univariate.EGARCH if form == "exponential" else univariate.GARCH
    parts = {
        "volatility": process(order[0], order[0] * (form != "standard"), order[1]),
        "distribution": univariate.StudentsT() if distribution == "t" else univariate.Normal(),
        "rescale": False,
    }
    if in_mean:
        return univariate.ARCHInMean(y, x=x, form=PREMIUMS[in_mean], **parts)
    return univariate.LS(y, x, **parts)


def in_their_terms(p):
    """Their threshold model has a weight for all news, and an extra one for a fall."""
    p = dict(p)
    if "arch_up" in p:
        p |= {"arch": p["arch_up"], "asymmetry": p["arch_down"] - p["arch_up"]}
    names = "intercept", "beta", "premium", "omega", "arch", "asymmetry", "garch", "df"
    return jax.numpy.concatenate([jax.numpy.ravel(p[name]) for name in names if name in p])


@pytest.mark.long(after=2)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": (2, 1), "distribution": "t"},
        {"form": "exponential", "distribution": "t"},
        {"in_mean": "std"},
    ],
    ids=str,
)
def test_fits_match(returns, options):
    fit, peer = ts.fit(ts.GARCH(**options), returns), peer_of(returns, **options)
    theirs = peer.fit(disp="off", tol=1e-12)
    assert fit.converged
    assert -1e-6 < fit.loglik - theirs.loglikelihood < 1e-3
    table = fit.delta(in_their_terms, "sandwich")
    assert_allclose((table["estimate"].to_numpy() - theirs.params) / theirs.std_err, 0, atol=0.02)
    # Theirs are by differences, which also see the kinks of the exponential model.
    assert_allclose(table.iloc[1:, 1], theirs.std_err[1:], 0.02)


def test_a_threshold_model_ends_on_its_bound_either_way_up(returns):
    theirs = peer_of(returns, form="threshold").fit(disp="off", tol=1e-12)
    model = ts.GARCH(form="threshold")
    for sign, idle in ((1, "arch_up"), (-1, "arch_down")):
        with pytest.warns(ts.TsjaxWarning, match=f"On a bound.*{idle}"):
            fit = ts.fit(model, sign * returns)
        assert fit.converged
        assert_allclose(fit.loglik, theirs.loglikelihood, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"order": (3, 0)},
        {"order": (1, 2), "form": "threshold", "distribution": "t", "in_mean": "variance"},
        {"order": (2, 2), "form": "exponential", "in_mean": "log_variance"},
    ],
    ids=str,
)
def test_likelihoods_and_variances_match_with_a_regressor(returns, options):
    table = pd.DataFrame({"y": returns, "monday": 1.0 * (returns.index.day_of_week == 0)})[:400]
    model = ts.GARCH(regressors=["monday"], **options)
    params = {
        name: 0.9 * value + 0.02 * (1 + len(name)) / 9 for name, value in model.params.items()
    }
    found = ts.evaluate(model, params, table)
    theirs = peer_of(table["y"], x=table[["monday"]], **options).fix(
        np.array(in_their_terms(params))
    )
    assert_allclose(found.loglik, theirs.loglikelihood, 1e-11)
    assert_allclose(found.filter().mean["variance"], theirs.conditional_volatility**2, 1e-10)
    assert_allclose(found.standardized_residuals["y"], theirs.std_resid, atol=1e-10)


def test_variance_forecasts_match_and_intervals_have_fat_tails(returns):
    options = {"order": (2, 1), "form": "threshold", "distribution": "t"}
    params = {"intercept": 0.05, "omega": 0.02, "arch_up": np.array([0.01, 0.02]), "df": 5.0}
    params |= {"arch_down": np.array([0.1, 0.06]), "garch": [0.88]}
    found = ts.evaluate(ts.GARCH(**options), params, returns)
    theirs = peer_of(returns, **options).fix(np.array(in_their_terms(params | {"garch": 0.88})))
    variances = theirs.forecast(horizon=10).variance.iloc[-1]
    assert_allclose(found.forecast(10, of="states").mean["variance"], variances, 1e-10)
    ahead = found.forecast(10, level=0.99)
    assert_allclose(ahead.std.iloc[:, 0] ** 2, variances, 1e-10)
    reach = stats.t.ppf(0.995, 5) * np.sqrt(0.6 * variances.iloc[0])
    assert_allclose(ahead.upper.iloc[0], 0.05 + reach, 0.08)


def test_exponential_forecasts_have_their_closed_form(returns):
    model, (a, g, b) = ts.GARCH(form="exponential"), (0.3, -0.2, 0.9)
    ssm = model.state_space({"omega": 0.01, "arch": [a], "asymmetry": [g], "garch": [b]})
    first, second = ts.forecast(ssm, returns, 2, key=KEY, n_draws=400_000).state_mean[:, 0]
    news = sum(np.exp(c**2 / 2) * stats.norm.cdf(c) for c in (a + g, a - g))
    assert_allclose(second, np.exp(0.01 - a * np.sqrt(2 / np.pi)) * first**b * news, 2e-3)


def test_a_gap_is_a_day_without_trading(returns):
    model, y = ts.GARCH(), returns.to_numpy()[:200]
    gapped = np.insert(y, [0, 30, 30, 200], np.nan)
    slopes = (
        jax.value_and_grad(lambda x, y=y: model.loglik({"omega": x}, y))(0.1) for y in (y, gapped)
    )
    assert_allclose(*slopes, 1e-12)


@pytest.mark.long
def test_a_batch_of_simulated_samples_recovers_the_truth():
    model, truth = ts.GARCH(), {"omega": 1e-5, "arch": [0.15], "garch": [0.75]}
    draw = jax.vmap(lambda key: ts.simulate(model.state_space(truth), 3000, key=key))
    samples = np.asarray(draw(jax.random.split(KEY, 24)))
    assert_allclose(samples.var(), 1e-4, 0.05)
    fits = ts.fit_many(model, samples)
    assert fits.converged.all()
    for name, value in truth.items():
        assert_allclose(np.mean(fits.params[name]), value, 0.12)


@pytest.mark.long
def test_the_response_of_the_variance_to_news(returns):
    found = ts.evaluate(ts.GARCH(), {"arch": [0.1], "garch": [0.8]}, returns[:100])
    responses = found.generalized_responses(5, size=3, of="states", at_end=True, draws=40_000)
    tomorrow = found.forecast(1, of="states").mean.iloc[0, 0]
    assert_allclose(
        responses.iloc[:, 0], np.r_[0, 0.1 * (9 - 1) * tomorrow * 0.9 ** np.arange(5)], 0.02
    )


@pytest.mark.long
def test_a_posterior_is_near_the_maximum(returns):
    model, y = ts.GARCH(), returns[-1000:]
    with warnings.catch_warnings(action="ignore"):
        posterior = ts.sample(model, y, chains=2, draws=200, progress=False)
    table, fit = posterior.summary(), ts.fit(model, y)
    assert (np.abs(table["mean"] - fit.estimates) < table["std"]).all()
    assert (posterior.forecast(5, of="states").lower > 0).all(axis=None)
    assert posterior.predictive_check(draws=20).samples.shape == (20, 1000, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: ts.GARCH((0, 1)), "lags of the news must be"),
        (lambda y: ts.GARCH(form="egarch"), "Choose from: standard"),
        (lambda y: ts.fit(ts.GARCH(), y, method="kalman"), "exact filter of its own"),
        (lambda y: ts.fit(ts.GARCH(), y, optimizer="em"), "EM needs a linear model"),
        (lambda y: ts.sample(ts.GARCH(), y, sampler="gibbs"), "needs a linear model"),
        (lambda y: ts.evaluate(ts.GARCH(), {"arch": [-1]}, y), "outside its constraint"),
        (lambda y: ts.evaluate(ts.GARCH(), {}, y).impulse_responses(), "generalized_responses"),
        (lambda y: ts.forecast(ts.GARCH().state_space({}), y, 3), "Pass a key"),
        (lambda y: ts.fit(ts.GARCH(regressors=["x"]), y, 0 * y + 2), "repeats the intercept"),
    ],
)
def test_bad_input(call, message, returns):
    with pytest.raises(ts.TsjaxError, match=message):
        call(returns.to_numpy()[:100])
