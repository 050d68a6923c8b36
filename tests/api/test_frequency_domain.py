"""Spectra, Whittle's likelihood, long memory and the Beveridge-Nelson decomposition."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal, stats
from statsmodels.datasets import nile
from statsmodels.tsa.filters.hp_filter import hpfilter

import tsjax as ts

KEY = jax.random.key(0)
SYSTEM = ts.StateSpace(
    transition=[[0.5, 0.3], [-0.2, 0.4]],
    shock_loading=[[1, 0], [0.5, 0.7]],
    design=[[1, 0], [0.3, 1]],
    obs_cov=[0.1, 0.2],
    state_intercept=[1, 0],
)


def test_the_periodogram_is_scipys(growth):
    found = ts.spectrum(growth[1:], None)
    _, theirs = signal.csd(
        growth["c"][1:].to_numpy(), growth["y"][1:].to_numpy(), window="boxcar", nperseg=201
    )
    assert_allclose(found.values[:, 0, 1], theirs[1:] / (4 * np.pi))
    with pytest.raises(ts.TsjaxError, match="always one"):
        found.coherence("y", "c")


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["parzen", "bartlett", "tukey"]), st.integers(1, 60))
def test_an_estimate_integrates_to_the_sample_covariance(seed, window, lags):
    y = np.random.default_rng(seed).normal(size=(60, 3)).cumsum(axis=0)
    found = ts.spectrum(y, window, lags=lags)
    assert_allclose(2 * np.pi * found.values.real.mean(axis=0), np.cov(y.T, ddof=0), atol=1e-9)


def test_a_lead_shows_in_the_phase_and_intervals_cover():
    x, noise = np.random.default_rng(0).normal(size=(2, 100_002))
    found = ts.spectrum(pd.DataFrame({"early": 2 * x[2:] + noise[2:], "late": x[:-2]}), lags=300)
    low = found.frequencies < 1.5
    assert_allclose(found.phase("early", "late")[low], 2 * found.frequencies[low], atol=0.06)
    assert_allclose(found.gain("early", "late"), 2, 0.06)
    assert_allclose(found.coherence("early", "late"), 0.8, atol=0.04)
    lower, upper = found.interval(0.8)
    truth = np.array([5, 1]) / (2 * np.pi)
    assert_allclose(((lower < truth) & (truth < upper)).mean(axis=None), 0.8, atol=0.07)


def test_a_models_spectrum_integrates_to_its_variance_and_is_the_datas_limit():
    y = np.asarray(ts.simulate(SYSTEM, 100_000, key=KEY))
    own = ts.evaluate(ts.Model(lambda p: SYSTEM, {"a": 1.0}), {}, y[:9]).spectrum()
    assert_allclose(2 * np.pi * own.values.real.mean(axis=0), ts.moments(SYSTEM).cov, 1e-12)
    found = ts.spectrum(y, lags=50)
    assert_allclose(found.values, own.values, atol=0.04)
    assert [len(x.axes) for x in (found.plot(model=own), found.plot_cross(0, 1, model=own))] == [
        2,
        3,
    ]


def test_filter_gains():
    points, impulse = np.linspace(0, np.pi, 30), np.eye(1, 801, 400)[0]
    cycle = ts.filter_gain(hpfilter(impulse)[0], frequencies=points)
    assert_allclose(ts.filter_gain(hp_filter=1600, frequencies=points), cycle, atol=1e-9)
    assert_allclose(ts.filter_gain([1, -1], frequencies=points), 2 * np.sin(points / 2), atol=1e-12)
    assert ts.filter_gain(bandpass_filter=(6, 32), frequencies=[0.1, 0.5, 2]).tolist() == [0, 1, 0]


@pytest.mark.parametrize("periods", [11, 12])
def test_whittles_likelihood_is_that_of_the_series_on_a_circle(periods):
    y, (mean, covs, _) = (
        np.random.default_rng(0).normal(size=(periods, 2)),
        ts.moments(SYSTEM, 30 * periods),
    )

    def dense(cov_at):
        return np.block([[cov_at(t - s) for s in range(periods)] for t in range(periods)])

    def straight(lag):
        return np.asarray(covs[lag] if lag >= 0 else covs[-lag].T)

    wrapped = {j: sum(straight(j + k * periods) for k in range(-8, 8)) for j in range(periods)}
    circle, average = (
        dense(lambda lag: wrapped[lag % periods]),
        np.kron(np.ones((periods, periods)) / periods, np.eye(2)),
    )
    # The sample mean keeps its exact variance.
    cov = circle + average @ (dense(straight) - circle) @ average
    exact = stats.multivariate_normal.logpdf((y - mean).ravel(), cov=cov)
    assert_allclose(ts.loglik(SYSTEM, y, method="whittle"), exact, 1e-9)
    parts = [ts.loglik(SYSTEM, y, method=ts.Whittle(band)) for band in ((2, 4), (4.01, np.inf))]
    assert_allclose(sum(parts), exact, 1e-9)


@pytest.mark.long
def test_whittle_and_exact_estimates_agree_on_a_long_sample():
    model = ts.VARMA(2, order=(1, 0), regressors=["x"])
    truth = {"ar": [[[0.5, 0.3], [-0.2, 0.4]]], "intercept": [1, 0], "beta": [[1], [-1]]}
    x = np.random.default_rng(0).normal(size=3000)
    y = np.asarray(ts.simulate(model.state_space(truth, x), 3000, key=KEY))
    found, exact = (ts.fit(model, y, x, method=method) for method in ("whittle", "kalman"))
    assert (np.abs(found.estimates - exact.estimates) < 0.25 * exact.standard_errors()).all()
    assert_allclose(found.standard_errors(), exact.standard_errors(), 0.01)
    assert "Whittle's, all frequencies" in str(found)
    with pytest.raises(ts.TsjaxError, match="terms are by frequency"):
        found.standard_errors("sandwich")


@pytest.mark.long
def test_a_band_ignores_what_lies_outside_it():
    model = ts.SARIMAX(intercept=False)
    y = np.asarray(ts.simulate(model.state_space({"ar": [0.8]}), 2000, key=KEY))[:, 0]
    seasonal = y + 7 + 3 * np.cos(np.pi * np.arange(2000) / 2)
    clean, found = (ts.fit(model, x, method=ts.Whittle((5, 200))) for x in (y, seasonal))
    assert_allclose(found.estimates, clean.estimates, 1e-5)
    assert (np.abs(found.estimates - [0.8, 1]) < 3 * found.standard_errors()).all()


@pytest.mark.parametrize("memory", [0.4, -0.3])
def test_long_memory_is_the_normal_distribution_of_its_spectrum(memory):
    model, y = ts.ARFIMA((1, 1)), np.random.default_rng(0).normal(size=12)
    params = {"intercept": 0.3, "memory": memory, "ar": [0.6], "ma": [-0.2], "variance": 1.5}

    def density(w):
        z = np.exp(-1j * w)
        return 1.5 * abs((1 - z) ** -memory * (1 - 0.2 * z) / (1 - 0.6 * z)) ** 2 / (2 * np.pi)

    cov = linalg.toeplitz(
        [
            2 * integrate.quad(lambda w, j=j: density(w) * np.cos(j * w), 0, np.pi, limit=500)[0]
            for j in range(15)
        ]
    )
    found = ts.evaluate(model, params, y)
    assert_allclose(
        found.loglik, stats.multivariate_normal.logpdf(y - 0.3, cov=cov[:12, :12]), 1e-6
    )
    assert_allclose(found.spectrum([0.3]).density, density(0.3))
    weights, ahead = np.linalg.solve(cov[:12, :12], cov[:12, 12:]), found.forecast(3)
    assert_allclose(ahead.mean[0], 0.3 + (y - 0.3) @ weights, 1e-6)
    assert_allclose(ahead.std[0] ** 2, np.diag(cov[12:, 12:] - cov[12:, :12] @ weights), 1e-6)
    drawn = ts.simulate(found.state_space, 12, key=KEY, shocks=found.standardized_residuals)
    assert_allclose(drawn[:, 0], y)


@pytest.mark.long
def test_long_memory_is_estimated():
    model = ts.ARFIMA()
    y = np.asarray(ts.simulate(model.state_space({"memory": 0.3}), 4000, key=KEY))
    found = ts.fit(model, y, method="whittle")
    assert_allclose(found.standard_errors()["memory"], (6 / np.pi**2 / 4000) ** 0.5, 0.06)
    assert_allclose(found.params["memory"], 0.3, atol=0.035)
    with pytest.raises(ts.DataError, match="Use method='whittle'"):
        ts.fit(model, y)
    flow = nile.load().data["volume"]
    rough, exact = (ts.fit(model, flow, method=method) for method in ("whittle", "auto"))
    assert (np.abs(rough.estimates - exact.estimates) < 0.5 * exact.standard_errors()).all()


def test_beveridge_nelson_has_its_closed_form_from_levels_or_growth(macro):
    level, params = macro["realgdp"], {"intercept": 0.5, "ar": [0.4]}
    cycle = -0.4 / 0.6 * (level.diff() - 0.5 / 0.6)
    found = ts.evaluate(ts.SARIMAX((1, 1, 0), intercept=True), params, level).beveridge_nelson()[
        "realgdp"
    ]
    assert_allclose(found["cycle"][1:], cycle[1:], atol=1e-9)
    assert_allclose(found.sum(axis=1)[1:], level[1:])
    growing = ts.evaluate(ts.SARIMAX(), params, level.diff()[1:])
    assert_allclose(
        growing.beveridge_nelson(True)["realgdp"] + [level.iloc[0], 0], found[1:], atol=1e-9
    )
    with pytest.raises(ts.ModelError, match="pass differenced=True"):
        growing.beveridge_nelson()


@pytest.mark.long
def test_beveridge_nelson_is_the_distant_forecast(growth, macro):
    fit = ts.fit(ts.VAR(["y", "c", "rate"], 2), growth)
    ahead = fit.forecast(2000).mean
    found = fit.beveridge_nelson(["y", "c"]).iloc[-1].xs("cycle", level="part")
    assert_allclose(found[:2], -(ahead - ahead.iloc[-1]).sum()[:2], 1e-7)
    assert_allclose(found["rate"], growth["rate"].iloc[-1] - ahead["rate"].iloc[-1], 1e-7)

    parts = ts.evaluate(ts.UnobservedComponents(trend=True, seasonal=4), {}, macro["infl"])
    found = parts.beveridge_nelson()["infl"]
    assert list(found) == ["trend", "cycle", "seasonal"]
    assert_allclose(found["trend"][5:], parts.filter().mean["level"][5:], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: ts.spectrum(np.r_[y, np.nan]), "no gaps"),
        (lambda y: ts.spectrum(y, frequencies=[8]), "from 0 to pi"),
        (lambda y: ts.filter_gain([1, -1], hp_filter=1600), "Give one of"),
        (lambda y: ts.fit(ts.SARIMAX((0, 1, 1)), y, method="whittle"), "stationary model"),
        (
            lambda y: ts.evaluate(ts.SARIMAX(), {}, np.r_[y, np.nan], method="whittle"),
            "can't take gaps",
        ),
        (lambda y: ts.fit(ts.SARIMAX(), y, method=ts.Whittle((32, 6))), "shortest and the longest"),
        (lambda y: ts.fit(ts.SARIMAX(), y, method=ts.Whittle((40, 60))), "no Fourier frequency"),
        (lambda y: ts.ARFIMA((1, 0, 1)), "since d is estimated"),
        (lambda y: ts.evaluate(ts.ARFIMA(), {}, y).moments(), "finite state"),
        (lambda y: ts.spectral_density(ts.ARFIMA().state_space({}), 0.3), "must be a vector"),
        (lambda y: ts.spectral_density(ts.ARFIMA().state_space({}), y, states=True), "no states"),
        (lambda y: ts.filter(ts.ARFIMA().state_space({}), y, n_draws=5), "not for normal"),
        (lambda y: ts.forecast(ts.ARFIMA().state_space({}), y, 2, n_draws=5), "not for normal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call(np.random.default_rng(0).normal(size=30))
