"""Results are in the user's terms, whatever was done to the data or the shocks on the way in."""

import functools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE
from tests.reference import make_smoothers
from tests.reference.make_smoothers import HORIZON, PERIODS

SAMPLES = REFERENCE / "samples"
RAW = pd.DataFrame(
    {
        "a": [10.5, 9.1, 10.2, 11.4, 10.9, 9.6, 8.8, 9.9, 10.3, 11.0],
        "b": [5.5, 3.1, 4.2, 7.4, 6.9, 4.6, 2.8, 4.9, 5.3, 6.0],
    }
)
# The logarithm of y is an AR(1) around zero, and x is its square.
LOGS = """var y x; varexo e; parameters r; r = 0.6;
model; log(y) = r*log(y(-1)) + e; x = y^2; end; initval; y = 1; x = 1; end;
shocks; var e; stderr 0.3; end; varobs y; estimated_params; r, beta_pdf, 0.6, 0.1; end;
estimation(loglinear, {});"""
TREND = """var y x; varexo e; parameters r g; r = 0.6; g = 0.5;
model(linear); y = r*y(-1) + e; x = 2*y; end; shocks; var e; stderr 1; end;
varobs y; observation_trends; y (g); end; estimated_params; g, normal_pdf, 0.5, 1; end;
estimation(order=1, {});"""
WALK = pd.DataFrame({"y": 20 + 0.5 * np.arange(24) + np.random.default_rng(0).normal(size=24)})


@functools.cache
def stored():
    return json.loads((REFERENCE / "smoothers.json").read_text())


def read_quietly(path, **options):
    with warnings.catch_warnings(action="ignore"):  # Of the commands that report.
        return ts.DSGE.from_mod(path, **options)


@pytest.fixture(scope="module")
def demeaned():
    return ts.evaluate(read_quietly(SAMPLES / "prefilter_correlated.mod"), {})


def posterior_at(evaluation, draws=1000):
    """A posterior whose every draw is the evaluation's parameters."""
    model, stats = evaluation.model, {"acceptance_rate": np.ones((1, draws))}
    values = {name: np.full((1, draws), x) for name, x in evaluation.params.items()}
    private = {"_held": {}, "_from_smc": None, "_n_particles": None, "_lacks_particles": False}
    options = {"method": "auto", "seed": 0, "interrupted": False, **private}
    return ts.Posterior(model, evaluation.data, None, values, stats, {}, {}, "nuts", **options)


def test_the_means_go_back_in(demeaned):
    ahead = RAW.mean() + np.array([0.7, 0.5]) * (RAW.iloc[-1] - RAW.mean())
    assert_allclose(ahead, [10.751, 5.535])  # as in Dynare 5.3
    for of in ("series", "states"):
        forecast = demeaned.forecast(3, of=of)
        assert_allclose(forecast.mean.iloc[0], ahead)
        assert_allclose(forecast.upper.iloc[0] - ahead, 1.959964 * np.array([1, 2]), 1e-6)
        assert_allclose(demeaned.smooth(of).mean, RAW)
        assert_allclose(demeaned.moments(of=of)["mean"], RAW.mean())
        parts = demeaned.historical_decomposition(of=of)
        assert_allclose(parts.T.groupby("variable").sum().T, RAW)
    assert_allclose(demeaned.filter().mean, RAW)
    assert_allclose(demeaned.filter("series").mean + demeaned.residuals, RAW)
    assert_allclose(demeaned.beveridge_nelson(True)["a"].sum(axis=1), RAW["a"].cumsum())
    parts = ts.identify(demeaned).historical_decomposition().mean
    assert_allclose(parts["b"].sum(axis=1), RAW["b"])
    for path in demeaned.simulate(), demeaned.simulate(horizon=50):
        assert_allclose(path.mean(), RAW.mean(), atol=3)


def test_shocks_are_the_declared_ones(demeaned):
    centred = (RAW - RAW.mean()).to_numpy()
    declared = centred[1:] - [0.7, 0.5] * centred[:-1]
    assert declared[-1, 1] == pytest.approx(0.815)  # as in Dynare 5.3
    assert_allclose(demeaned.smooth("shocks").mean[1:], declared / [1, 2], atol=1e-12)
    last = demeaned.historical_decomposition()["b"].iloc[-1]
    assert_allclose(last[["ea", "eb"]], [0, 0.930], atol=5e-4)


@pytest.mark.parametrize("correlation", [0.6, 1])
def test_a_shock_that_no_series_shows_is_known_by_its_correlation(read_model, correlation):
    model = read_model(
        "var a b; varexo e u; model; a = e; b = 3*u; end; varobs a;"
        f"shocks; var e; stderr 2; var u; stderr 5; corr e, u = {correlation}; end;"
    )
    at = ts.evaluate(model, {}, RAW["a"])
    shocks = at.smooth("shocks")
    assert_allclose(shocks.mean["u"], correlation * RAW["a"] / 2)
    assert_allclose(shocks.std["u"], np.sqrt(1 - correlation**2), atol=1e-7)
    parts = at.historical_decomposition(of="states")["b"]
    assert_allclose(parts[["e", "u"]], np.outer(shocks.mean["u"], [0, 15]), atol=1e-9)


@pytest.mark.long
def test_shocks_are_the_declared_ones_at_second_order(read_model):
    model = read_model(
        "var a b; varexo e u; model; a = 0.1*a(-1)^2 + e; b = u; end; varobs a;"
        "shocks; var e = 1; var u = 4; var a = 0.01; corr e, u = 0.8; end; estimation(order=2);"
    )
    shocks = ts.evaluate(model, {}, RAW["a"] - 10).smooth("shocks")
    assert_allclose(shocks.mean["u"][1:], 0.8 * shocks.mean["e"][1:], atol=0.1)
    assert_allclose(shocks.median["u"][1:], shocks.mean["u"][1:], atol=0.1)


def test_a_posterior_and_its_predictive_check(demeaned):
    posterior = posterior_at(demeaned)
    assert_allclose(posterior.forecast(1).mean.iloc[0], [10.751, 5.535], atol=0.2)
    assert_allclose(posterior.smooth().mean, RAW, atol=1e-6)
    assert_allclose(
        posterior.smooth("shocks").mean[1:], demeaned.smooth("shocks").mean[1:], 0, 1e-6
    )
    parts = posterior.bands(lambda at: at.historical_decomposition(), draws=2).mean
    assert_allclose(parts, demeaned.historical_decomposition(), atol=1e-9)
    check = posterior.predictive_check(lambda table: table.mean(), draws=30)
    assert_allclose(check.observed, RAW.mean())
    assert_allclose(check.samples.mean(axis=(0, 1)), RAW.mean(), atol=0.7)


def test_plots_show_the_data_as_they_were_given(demeaned):
    for figure in demeaned.plot_forecast(2, variables="a"), demeaned.plot_smoothed(variables="a"):
        heights = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
        assert (heights > 5).sum() >= len(RAW)
        assert not ((heights < 5) & ~np.isin(heights, [0, 1])).any()  # Rules run from 0 to 1.


def test_the_means_are_saved_and_go_with_the_data(demeaned, tmp_path):
    demeaned.save(tmp_path / "at.nc")
    loaded, model = ts.load(tmp_path / "at.nc"), demeaned.model
    for again in loaded, ts.evaluate(model, {}, loaded.data):
        assert again.loglik == demeaned.loglik
        assert_allclose(again.forecast(1).mean.iloc[0], [10.751, 5.535])
    assert_allclose(model.loglik({}, loaded.data), demeaned.loglik)
    assert_allclose(ts.evaluate(model, {}, loaded.data[:6]).smooth().mean, RAW[:6])


def test_a_result_that_was_saved_without_its_means_says_so():
    old = ts.load(SAMPLES / "without_means.nc")
    with pytest.warns(ts.TsjaxWarning, match="deviations from their means"):
        assert_allclose(old.forecast(1).mean.iloc[0], [0.581, 0.465])
    assert old.smooth("shocks").mean["eb"].iloc[-1] == pytest.approx(0.815 / 2)
    assert_allclose(ts.evaluate(old.model, old.params, RAW).forecast(1).mean, [[10.751, 5.535]])


@pytest.mark.parametrize("prefilter", [0, 1])
def test_series_come_back_from_logarithms(read_model, prefilter):
    model, y = read_model(LOGS.format(f"first_obs=3, prefilter={prefilter}")), WALK["y"] / 10
    at, logs = ts.evaluate(model, {}, y), np.log(y[2:])
    mean = prefilter * logs.mean()
    exact = scipy.stats.lognorm(0.3, scale=np.exp(mean + 0.6 * (logs.iloc[-1] - mean)))
    expected = [exact.mean(), exact.std(), exact.median(), *exact.interval(0.95)]
    assert at.forecast(1).mean.index[0] == len(y)
    assert_allclose(at.forecast(1).table().iloc[0], expected)
    assert_allclose(posterior_at(at).forecast(1).table().iloc[0], expected, 0.08)
    assert_allclose(at.smooth("series").mean["y"], y[2:])
    # As in Dynare, the model's own variables stay in logarithms.
    assert_allclose(at.smooth().mean, np.c_[logs, 2 * (logs - mean)], atol=1e-9)

    # A simulation is like the data as given, less the rows that were cut. Both may be passed again.
    new = at.simulate()
    expected = ts.evaluate(model, {}, np.r_[1, 1, new["y"]]).loglik
    assert_allclose([ts.evaluate(model, {}, new).loglik, model.loglik({}, new)], expected)
    assert ts.evaluate(model, {}, at.data["y"]).loglik == at.loglik


def test_data_that_are_given_in_logarithms_stay_so(read_model):
    at = ts.evaluate(read_model(LOGS.format("logdata")), {}, [0.5, -0.2])
    assert_allclose(at.forecast(1).mean, -0.12)


@pytest.mark.parametrize("options", ["first_obs=3", "first_obs=3, prefilter=1"])
def test_an_observed_variable_includes_its_trend(read_model, options):
    model, y = read_model(TREND.format(options)), WALK["y"][2:].to_numpy()
    at, time = ts.evaluate(model, {}, WALK), np.arange(3, 26)
    line = 0.5 * time + (y.mean() - 0.5 * time[:-1].mean()) * ("prefilter" in options)
    cycle = y - line[:-1]
    cov = scipy.linalg.toeplitz(0.6 ** np.arange(len(y))) / (1 - 0.6**2)
    assert_allclose(at.loglik, scipy.stats.multivariate_normal(cov=cov).logpdf(cycle))
    assert_allclose(model.loglik({}, at.data.to_numpy()), at.loglik)
    for states in at.smooth(), at.filter(), posterior_at(at, 4).smooth():
        assert_allclose(states.mean, np.c_[y, 2 * cycle], atol=1e-6)
    ahead = 0.6 * cycle[-1]
    assert_allclose(at.forecast(1, of="states").mean.iloc[0], [line[-1] + ahead, 2 * ahead])
    shocks = np.r_[(1 - 0.6**2) * cycle[0], cycle[1:] - 0.6 * cycle[:-1]]
    assert_allclose(at.smooth("shocks").mean["e"], shocks, atol=1e-9)
    assert_allclose(posterior_at(at).smooth("shocks").mean["e"], shocks, atol=0.08)
    baseline = line[:-1] + 0.6 ** np.arange(len(y)) * (cycle[0] - shocks[0])
    assert_allclose(at.historical_decomposition(of="states")["y", "baseline"], baseline)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("estimator", ["fit", "posterior_mode", "sample"])
def test_a_demeaned_trend_is_estimated_without_nobs(read_model, estimator, tmp_path):
    model = read_model(TREND.format("prefilter=1"))
    options = {"chains": 1, "draws": 50, "sampler": "metropolis"} if estimator == "sample" else {}
    with warnings.catch_warnings(action="ignore" if options else "error"):
        result = getattr(ts, estimator)(model, WALK, **options)
    result.save(tmp_path / "result.nc")
    loaded = ts.load(tmp_path / "result.nc")
    assert_allclose(loaded.smooth().mean["y"], WALK["y"], atol=1e-6)
    assert_allclose(loaded.forecast(1).mean, 32, atol=1)
    # Its model takes a sample of another length too.
    shorter = ts.evaluate(loaded.model, {}, WALK[:9])
    told = ts.evaluate(read_model(TREND.format("prefilter=1, nobs=9")), {}, WALK)
    assert_allclose(shorter.loglik, told.loglik)
    with pytest.raises(ts.ModelError, match="depends on the sample's length"):
        model.state_space({})
    if estimator == "fit":
        assert_allclose(ts.fit_many(model, [result.data]).estimates.iloc[0], result.estimates, 1e-5)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("case", make_smoothers.CASES)
def test_against_dynare(case, tmp_path):
    (tmp_path / "m.mod").write_text(make_smoothers.text(case))
    model, dynare = read_quietly(tmp_path / "m.mod"), stored()[case]
    at = ts.evaluate(model, model.start, pd.DataFrame(make_smoothers.data(case)))
    assert_allclose(at.loglik, dynare["loglik"], 1e-8)
    # No series reveals the level of `price`, so it is a matter of convention.
    names = [name for name in model.variables if name != "price"]

    def assert_matches(found, kind, columns):
        expected = np.array([dynare[kind][name] for name in columns]).T
        assert_allclose(found[columns], expected, 1e-6, 1e-6)

    assert_matches(at.smooth().mean.iloc[PERIODS], "smoothed", names)
    assert_matches(at.forecast(HORIZON, of="states").mean, "forecast", names)
    filtered = at.filter().mean.iloc[-1][names]
    assert_allclose(filtered, [dynare["filtered"][name][-1] for name in names], 1e-6, 1e-6)
    stds = [at.params[f"stderr_{name}"] for name in model.shocks]
    assert_matches(at.smooth("shocks").mean.iloc[PERIODS] * stds, "shocks", list(model.shocks))
    parts = at.historical_decomposition(of="states").iloc[PERIODS]
    found = [[parts[x, e] for e in model.shocks] for x in model.variables]
    assert_allclose(found, dynare["parts"], 1e-6, 1e-6)


def test_the_first_states_of_a_var_are_its_series(growth):
    data = growth[["y", "c"]]
    fit = ts.fit(ts.VAR(data.columns, lags=2), data)
    assert_allclose(fit.smooth().mean.iloc[:, :2], data, atol=1e-9)
    assert_allclose(fit.forecast(3, of="states").mean.iloc[:, :2], fit.forecast(3).mean)
    assert_allclose(ts.loglik(fit.state_space, data), fit.model.loglik(fit.params, data))
