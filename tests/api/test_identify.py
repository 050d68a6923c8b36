"""Structural shocks, against closed forms, statsmodels and plain rejection sampling."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests.varma import random_params, simulate
from tsjax.inference.structural.restrictions import (
    LONG_RUN,
    Cholesky,
    Contribution,
    Instrument,
    ShockSign,
    Sign,
    VarianceShare,
    Zero,
)

SERIES = ["y", "c", "i"]
MODEL = ts.VAR(SERIES, 2)


@pytest.fixture(scope="module")
def fit(growth):
    return ts.fit(MODEL, growth)


@pytest.fixture(scope="module")
def peer(growth):
    return sm.tsa.VAR(growth[SERIES]).fit(2)


@pytest.fixture(scope="module")
def posterior(growth):
    return ts.sample(MODEL, growth[:40], progress=False)


def haar(count, k, seed=0):
    q, r = np.linalg.qr(np.random.default_rng(seed).normal(size=(count, k, k)))
    return q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]


def assert_same_distribution(found, expected, tolerance=0.04):
    """Kolmogorov's distance, entry by entry."""
    pairs = zip(found.reshape(len(found), -1).T, expected.reshape(len(expected), -1).T, strict=True)
    assert max(stats.ks_2samp(a, b).statistic for a, b in pairs) < tolerance


def test_cholesky_is_statsmodels(fit, peer):
    svar = ts.identify(fit)
    assert_allclose(
        svar.impulse_responses(8).mean, peer.irf(8).orth_irfs.reshape(9, -1), atol=1e-10
    )
    summed = svar.impulse_responses(8, cumulative=["c"]).mean
    assert_allclose(summed["c"], peer.irf(8).orth_cum_effects[:, 1], atol=1e-10)
    assert_allclose(summed["y"], peer.irf(8).orth_irfs[:, 0], atol=1e-10)
    shares = peer.fevd(5).decomp.swapaxes(0, 1).reshape(5, -1)
    assert_allclose(svar.forecast_error_decomposition(5).mean, shares, atol=1e-10)
    assert svar.impulse_responses(3).lower.isna().all(axis=None)
    reordered = ts.identify(fit, Cholesky(["i", "y", "c"], shocks=["a", "b", "d"])).impact
    expected = np.linalg.cholesky(peer.sigma_u.loc[["i", "y", "c"], ["i", "y", "c"]])
    assert_allclose(reordered.loc[["i", "y", "c"], ["a", "b", "d"]], expected, atol=1e-12)


def test_the_history_is_that_of_running_the_var_on_one_shock(fit, peer, growth):
    svar = ts.identify(fit, Zero("first", ["c", "i"]))
    impact, parts = svar.impact["first"].to_numpy(), svar.historical_decomposition().mean
    shocks = peer.resid.to_numpy() @ np.linalg.solve(peer.sigma_u, impact)
    assert_allclose(svar.shocks().mean["first"], np.r_[np.nan, np.nan, shocks], atol=1e-10)
    path = np.zeros((len(growth), 3))
    for t in range(2, len(growth)):
        path[t] = peer.coefs[0] @ path[t - 1] + peer.coefs[1] @ path[t - 2] + impact * shocks[t - 2]
    assert_allclose(parts.xs("first", axis=1, level="shock"), path, atol=1e-10)
    baseline = np.vstack([peer.endog[:2], peer.forecast(peer.endog[:2], peer.nobs)])
    assert_allclose(parts.xs("baseline", axis=1, level="shock"), baseline, atol=1e-9)
    assert list(parts["y"]) == ["first", "other", "baseline"]


def test_blanchard_and_quah(fit, peer):
    total = peer.long_run_effects()
    expected = np.linalg.solve(total, np.linalg.cholesky(total @ peer.sigma_u @ total.T))
    assert_allclose(ts.identify(fit, Cholesky(long_run=True)).impact, expected, atol=1e-10)


@pytest.mark.long
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_mixed_zeros_hold_on_a_varma_in_any_units(seed):
    model = ts.VARMA(3, kronecker=(2, 1, 1))
    scheme = [
        Zero("last", 0, 2, cumulative=True),
        Sign("free", 2, -1, 1),
        Zero("first", 0, LONG_RUN),
        Zero("first", 1, 1),
    ]
    params, units = (
        random_params(model, seed),
        10.0 ** np.random.default_rng(seed).integers(-5, 6, (3, 1)),
    )
    params |= {x: units * params[x] / units.T for x in ("ar", "ma", "contemporaneous")}
    form = model.innovations_form(params | {"cov": units * params["cov"] * units.T})
    impact, status = ts.structural_impact(form, scheme)
    responses = np.concatenate([np.eye(3)[None], form.ma_weights(400)]) @ impact / units
    assert status == ts.Status.OK
    assert_allclose(responses[0] @ responses[0].T, params["cov"], 1e-8, 1e-10)
    assert_allclose(
        [responses[:3, 0, 0].sum(), responses[:, 0, 2].sum(), responses[1, 1, 2]], 0, atol=1e-9
    )
    assert responses[1, 2, 1] < 0


def test_any_linear_model_gives_back_its_own_recursive_shocks():
    loading = np.array([[1.0, 0], [0.4, 0.7]])
    ssm = ts.StateSpace(
        transition=[[0.5, 0.2], [0.1, 0.8]], shock_loading=loading, design=[[2, 0], [1, 1]]
    )
    model, y = ts.Model(lambda _: ssm, {"unused": 0}), np.random.default_rng(0).normal(size=(20, 2))
    evaluation = ts.evaluate(model, {}, y)
    svar = ts.identify(evaluation)
    assert_allclose(svar.impulse_responses(6).mean, evaluation.impulse_responses(6), atol=1e-9)
    assert_allclose(svar.shocks().mean[1:], evaluation.smooth("shocks").mean[1:], atol=1e-9)


def test_the_pure_impact_has_derivatives_and_flags_what_it_cant_identify():
    model = ts.VAR(2)

    def impact(a, restrictions):
        form = model.innovations_form({"ar": a * np.array([[[1, 0.5], [0, 0.5]]])})
        return ts.structural_impact(form, restrictions)

    long_run = Cholesky(long_run=True)
    expected = (impact(0.5 + 1e-6, long_run).value - impact(0.5 - 1e-6, long_run).value) / 2e-6
    assert_allclose(jax.jacfwd(lambda a: impact(a, long_run).value)(0.5), expected, atol=1e-7)
    assert impact(1.1, long_run).status == ts.Status.NONSTATIONARY
    # White noise responds to nothing a period later, so that zero says nothing.
    assert impact(0.0, Zero("a", 0, 1)).status == ts.Status.NOT_IDENTIFIED
    with pytest.raises(ts.ModelError, match=r"use ts\.identify"):
        impact(0.5, Sign("a", 0, 1))


def test_signs_and_shares_match_rejection_from_uniform_rotations(fit, peer):
    scheme = [
        Sign("a", ["y", "c"], 1, range(2)),
        Sign("b", "i", -1, 3, cumulative=True),
        VarianceShare("a", "i", 4, upper=0.5),
        VarianceShare("b", "y", LONG_RUN, lower=0.1, upper=0.7),
    ]
    found = ts.identify(fit, scheme, draws=4000)
    root, weights = np.linalg.cholesky(peer.sigma_u), peer.ma_rep(60)
    every = weights @ (root @ haar(100_000, 3))[:, None]
    shares = [
        np.sum(x**2, axis=1) / np.sum(x**2, axis=(1, 2))[:, None]
        for x in (every[:, :4, 2], every[:, :, 0])
    ]
    passes = (every[:, :2, :2, 0] > 0).all(axis=(1, 2)) & (every[:, :4, 2, 1].sum(axis=1) < 0)
    passes &= (shares[0][:, 0] < 0.5) & (shares[1][:, 1] > 0.1) & (shares[1][:, 1] < 0.7)
    assert_same_distribution(found.response_draws(1), every[passes, :2, :, :2])
    # Turning each of the two shocks the right way makes four times as many pass.
    assert_allclose(found.acceptance_rate, 4 * passes.mean(), 0.06)


@pytest.mark.long
def test_zeros_with_signs_are_the_limit_of_near_zeros_in_either_order(posterior):
    """Without its weights, the sequential draw depends on the order and misses this by far."""
    zeros, signs = [Zero("a", "y"), Zero("b", "i")], [Sign("a", "c", 1), Sign("b", "y", 1)]
    roots = np.linalg.cholesky(np.concatenate(posterior.draws["cov"]))
    impacts = np.tile(roots, (600, 1, 1)) @ haar(600 * len(roots), 3)
    is_near = (np.abs(impacts[:, 0, 0]) < 0.04) & (np.abs(impacts[:, 2, 1]) < 0.25)
    expected = impacts[is_near] * np.sign(impacts[is_near][:, [1, 0, 0], [0, 1, 2]])[:, None]
    free = np.s_[:, [1, 2, 0, 1], [0, 0, 1, 1]]
    for order in (1, -1):
        found = ts.identify(posterior, zeros[::order] + signs, draws=4000).response_draws(0)[
            :, 0, :, ::order
        ]
        assert not found[:, [0, 2], [0, 1]].any()
        assert_same_distribution(found[free], expected[free])


def test_narrative_restrictions_match_weighted_rejection(fit, peer, growth):
    scheme = [
        Sign("a", "y", 1),
        ShockSign("a", "1980Q2", -1),
        Contribution("a", "i", "2008Q4", "2009Q1", rank="overwhelming"),
    ]
    found = ts.identify(fit, scheme, draws=3000)
    assert (found.shocks(level=0.9999).upper.loc["1980Q2"] < 0).all()
    root, rotations = np.linalg.cholesky(peer.sigma_u), haar(20_000, 3)
    errors = peer.resid.loc[["1980Q2", "2008Q4", "2009Q1"]].to_numpy()
    impacts = root @ (rotations * np.sign(rotations[:, :1]))
    on_i = (peer.ma_rep(1) @ impacts[:, None])[:, ::-1, 2]

    def passes(shocks, on_i):
        parts = np.abs(np.sum(on_i * shocks[..., 1:, :], axis=-2))
        return (shocks[..., 0, 0] < 0) & (parts[..., 0] > parts[..., 1:].sum(axis=-1))

    kept = passes(np.linalg.solve(impacts, errors.T).mT, on_i)
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(3000, 3, 3))
    weights = 1 / np.array([passes(noise, each).mean() for each in on_i[kept]])
    expected = rng.choice(impacts[kept][:, :, :1], 20_000, p=weights / weights.sum())
    assert_same_distribution(found.response_draws(0), expected)


@pytest.fixture(scope="module")
def instrumented():
    """A VAR in white noise with a known impact matrix, and noisy measures of two of its shocks."""
    rng, dates = np.random.default_rng(0), pd.period_range("1900-01", periods=1500, freq="M")
    impact, shocks = (
        np.array([[1, 0, 0.5], [-0.6, 1, 0.2], [0.3, 0.8, 1]]),
        rng.normal(size=(1500, 3)),
    )
    proxies = pd.DataFrame(
        shocks[:, :2] @ [[-1, 0.5], [0, 1]] + rng.normal(size=(1500, 2)) + 3, dates
    )
    return ts.fit(MODEL, pd.DataFrame(shocks @ impact.T, dates, SERIES)), impact, proxies


def test_an_instrument_is_two_stage_least_squares_on_the_periods_that_it_covers(instrumented):
    fit, impact, proxies = instrumented
    proxy = proxies[0][500:].to_timestamp()
    svar, errors = ts.identify(fit, Instrument("s", "y", proxy)), fit.residuals[500:].to_numpy()
    slopes = np.cov(errors.T, proxy)[-1, :3]
    assert_allclose(
        svar.impulse_responses(0, normalize={"s": "y"}).mean.iloc[0], slopes / slopes[0], 1e-9
    )
    assert_allclose(svar.impact["s"], impact[:, 0], atol=0.1)
    first = sm.OLS(errors[:, 0], sm.add_constant(proxy.to_numpy())).fit(cov_type="HC0")
    assert_allclose(svar.first_stage["s"], first.tvalues[1] ** 2, 1e-9)
    with pytest.warns(ts.TsjaxWarning, match="instrument for 's' is weak"):
        ts.identify(fit, Instrument("s", "y", proxies[0].to_numpy()[::-1]))


def test_two_instruments_need_a_zero_to_tell_their_shocks_apart(instrumented):
    fit, impact, proxies = instrumented
    both = [Instrument("s", "y", proxies[0]), Instrument("t", "i", proxies[1])]
    assert_allclose(ts.identify(fit, [*both, Zero("t", "y")]).impact, impact[:, :2], atol=0.15)
    with pytest.raises(ts.ModelError, match="don't tell apart"):
        ts.identify(fit, both)


@pytest.mark.long
def test_an_instruments_bands_allow_for_its_own_noise(instrumented):
    """The ratio of two covariances has the standard error of instrumental variables."""
    fit, _, proxies = instrumented
    z, (first, second, _) = (proxies[0] - proxies[0].mean())[2:], fit.residuals[2:].to_numpy().T
    expected = np.linalg.norm(z * (second - (z @ second) / (z @ first) * first)) / abs(z @ first)
    for source in (
        ts.bootstrap(fit, "block", replications=400),
        ts.sample(MODEL, fit.data, progress=False),
    ):
        bands = ts.identify(source, Instrument("s", "y", proxies[0])).impulse_responses(
            0, normalize={"s": "y"}
        )
        assert_allclose(bands.std.loc[0, ("c", "s")], expected, 0.15)
    with pytest.raises(ts.TsjaxError, match="far too narrow"):
        ts.identify(ts.bootstrap(fit, "wild", replications=400), Instrument("s", "y", proxies[0]))


def test_posterior_bands_are_quantiles_of_each_draws_own_responses(posterior):
    draws = {name: np.concatenate(x) for name, x in posterior.draws.items()}
    expected = draws["ar"][:, 0] @ np.linalg.cholesky(draws["cov"])
    bands = ts.identify(posterior, draws=4000).impulse_responses(1, level=0.68)
    assert_allclose(bands.lower.loc[1], np.quantile(expected, 0.16, axis=0).ravel(), 1e-9)
    assert_allclose(bands.table()[("c", "y", "mean")].loc[1], expected[:, 1, 0].mean(), 1e-9)
    # A shock that has no sign turns the same way in every draw.
    loose = ts.identify(posterior, Zero("a", ["y", "c"], 1)).response_draws(0)[:, 0, :, 0]
    assert (loose > 0).all(axis=0).any()


def test_a_shock_with_no_sign_turns_one_way_beside_a_set_of_others(posterior):
    zeros = [Zero("a", "y"), Zero("a", "c", 1)]
    draws = ts.identify(posterior, [*zeros, Sign("b", "y", 1)]).response_draws(0)[:, 0, :, 0]
    assert (draws > 0).all(axis=0).any()


@pytest.mark.long
def test_signs_of_shocks_that_always_hold_leave_the_narrative_weights_alone(fit):
    scheme = [Sign("a", SERIES, 1), Contribution("a", "i", "1975Q1", rank="overwhelming")]
    plain = ts.identify(fit, scheme, draws=4000)
    ends = plain.shocks(level=1 - 1e-9)
    sure = (ends.lower["a"] > 0.05) | (ends.upper["a"] < -0.05)
    signs = [ShockSign("a", date, np.sign(x)) for date, x in ends.mean["a"][sure][:20].items()]
    assert len(signs) == 20
    found = ts.identify(fit, scheme + signs, draws=4000)
    assert_same_distribution(found.response_draws(0), plain.response_draws(0), 0.03)


def test_rotations_of_a_few_draws_of_the_parameters_count_as_few(posterior):
    """In a recursive scheme all of a draw's rotations are one, and few draws have this sign."""
    shocks = ts.identify(posterior).shocks()
    date = (shocks.mean["y"] / shocks.std["y"] - 2).abs().idxmin()
    with pytest.warns(ts.TsjaxWarning, match="worth only"):
        ts.identify(posterior, [Cholesky(), ShockSign("y", date, -1), Contribution("y", "y", date)])


def test_a_ratio_to_an_impact_near_zero_has_a_median_and_no_mean(fit):
    svar = ts.identify(fit, [Sign("a", "y", 1), Sign("b", "c", 1)])
    bands = svar.impulse_responses(0, normalize={"a": 0}, cumulative=np.True_)
    assert list(bands.mean.iloc[0].isna()) == [True, False] * 3
    impacts = svar.response_draws(0)[:, 0, :, 0]
    assert_allclose(bands.median.loc[0, ("c", "a")], np.median(impacts[:, 1] / impacts[:, 0]))


def test_quarters_are_found_among_timestamps_and_a_finer_instrument_is_refused(fit, growth):
    stamped = ts.evaluate(MODEL, fit.params, growth.to_timestamp())
    shocks = ts.identify(stamped, ShockSign("a", "1980Q2", -1)).shocks(level=1 - 1e-9)
    assert shocks.upper.loc[pd.Timestamp("1980-04-01"), "a"] < 0
    monthly = pd.Series(np.arange(600.0) % 7, pd.date_range("1960-01", periods=600, freq="MS"))
    for values in monthly, monthly.to_period():
        with pytest.raises(ts.DataError, match="periods are not the data's: see 1960-02"):
            ts.identify(stamped, Instrument("a", "y", values))


def test_a_non_invertible_model_is_refused(growth):
    evaluation = ts.evaluate(ts.VARMA(["y"], (0, 1)), {"ma": [[[2.0]]]}, growth)
    with pytest.raises(ts.ModelError, match="not invertible"):
        ts.identify(evaluation)


def test_explosive_draws_are_counted_out_of_a_long_run_scheme(macro):
    post = ts.sample(ts.VAR(["realgdp", "unemp"], 2), macro, progress=False)
    with pytest.warns(ts.TsjaxWarning, match="draws are left out. A long-run restriction needs"):
        svar = ts.identify(post, Cholesky(long_run=True))
    assert len(svar.response_draws(0)) == round(1000 * svar.acceptance_rate) < 1000


def test_plots_draw_the_results_and_keep_names_as_text(growth):
    names = ["$y^", "_c"]
    data = growth[["y", "c"]].set_axis(names, axis=1)
    svar = ts.identify(ts.sample(ts.VAR(names), data, progress=False), Sign("_$a^$", names, 1))
    figures = (
        svar.plot_impulse_responses(6),
        svar.plot_forecast_error_decomposition(),
        svar.plot_historical_decomposition(),
    )
    for figure in figures:
        figure.draw_without_rendering()
    median = np.median(svar.response_draws(6), axis=0)[:, 1, 0]
    assert_allclose(figures[0].axes[1].lines[0].get_ydata(), median)
    assert [len(figure.axes) for figure in figures] == [2, 4, 2]
    assert figures[2].legends[0].get_texts()[0].get_text() == "_$a^$"


@pytest.mark.long
def test_a_varmas_history_is_nearly_the_smoothers():
    model = ts.VARMA(2, (1, 1))
    params = random_params(model, 0)
    evaluation = ts.evaluate(model, params, simulate(model, params, 80, seed=0))
    expected = evaluation.historical_decomposition().drop(
        columns="measurement error", level="shock"
    )
    assert_allclose(
        ts.identify(evaluation).historical_decomposition().mean[40:], expected[40:], atol=1e-6
    )


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        (Zero("a", "y"), "don't identify shock 'a'"),
        (VarianceShare("a", "y", 1, lower=0.5), "don't identify shock 'a'"),
        (Zero("a", SERIES), "'a' has too many zeros: 3, where 2 fit"),
        ([Zero("a", "y"), Zero("b", "c"), Zero("d", "i")], "'d' has too many zeros"),
        ([Zero("a", "y"), Sign("a", "y", 1)], "contradict each other"),
        (
            [Zero("a", ["c", "i"]), Sign("a", "y", 1), VarianceShare("a", "y", 1, lower=0.99)],
            "breaks a sign",
        ),
        (
            [Sign(x, "y", 1) for x in "ab"] + [VarianceShare(x, "y", 1, lower=0.6) for x in "ab"],
            r"None of [\d,]+ rotations.*the share of '.' in 'y' \(2\d.\d%\)",
        ),
        ([Sign(x, "y", 1) for x in "abde"], "name a, b, d, e. Check the spelling"),
        (Sign("a", "gdp", 1), "Unknown series 'gdp'"),
        (Sign("a", "y", "+"), "1 or -1"),
        (Sign("a", ["y", "c"], np.array([1, -1])), "its own Sign"),
        (Sign("a", "y", 1, -1), "horizon other than LONG_RUN"),
        (Sign("other", "y", 1), "needs a name"),
        (VarianceShare("a", "y", 1, upper=20), "between 0 and 1"),
        (Cholesky(["y", "c"]), "each of the 3 series once"),
        (ShockSign("a", "1980", 1), "not one period of the data"),
        (ShockSign("a", "1959Q3", 1), "no shocks in period 1959Q3"),
        (Contribution("a", "y", "1981Q1", "1980Q1"), "from first to last"),
        (Instrument("a", "y", np.ones(5)), "each of the 202 periods"),
        (Instrument("a", "y", np.ones(202)), "constant or nearly absent"),
        ("cholesky", "must be a list of those in ts.restrictions"),
    ],
)
def test_bad_restrictions(fit, restrictions, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.identify(fit, restrictions, max_tries=1000)
