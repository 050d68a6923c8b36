"""Maximum likelihood on a regression, whose estimates and covariances have closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS, add_constant

import tsjax as ts

N = 80
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=N)}, pd.period_range("2000Q1", periods=N, freq="Q"))
DATA["y"] = 1 + 0.5 * DATA["x"] + (1 + DATA["x"].abs()) * RNG.standard_t(5, N)
PEER = OLS(DATA["y"], add_constant(DATA["x"]))
TRACES = []


def white_noise(variance, **options):
    return ts.StateSpace(
        transition=[[0]], shock_loading=[[jnp.sqrt(variance)]], design=[[1]], **options
    )


def regression(p, x):
    TRACES.append(p)
    mean = p["b"][0] + p["b"][1] * x + p["shift"]
    return white_noise(p["variance"], obs_intercept=mean, obs_cov=jnp.sqrt(p["kink"])[None])


def make_model(fixed=("shift", "kink")):
    params = {"b": [0, 0], "variance": 1, "shift": 0, "kink": 0}
    options = {"constraints": {"variance": ts.Positive()}, "labels": {"b": ["one", "<x>"]}}
    return ts.Model(regression, params, fixed=fixed, regressors=["x"], **options)


MODEL = make_model()
CANCELLING = ts.Model(
    lambda p: ts.StateSpace(
        transition=[[0]], shock_loading=[[p["s"] * p["k"]]], design=[[1 / p["k"]]]
    ),
    {"s": 1, "k": 1},
)


@pytest.fixture(scope="module")
def fit():
    with jax.enable_x64(False):
        return ts.fit(MODEL, DATA)


def test_estimates_and_every_covariance(fit):
    ols = PEER.fit()
    variance = ols.ssr / N
    assert (fit.converged, fit.problems) == (True, ())
    assert_allclose(fit.estimates, [*ols.params, variance], 1e-5)
    assert_allclose([fit.loglik, fit.aic], [ols.llf, ols.aic + 2])
    assert_allclose(
        fit.standard_errors(), [*ols.bse * np.sqrt(1 - 2 / N), variance / np.sqrt(N / 2)], 1e-5
    )
    assert_allclose(fit.cov("sandwich").iloc[:2, :2], ols.cov_HC0, 1e-4)
    hac = PEER.fit(cov_type="HAC", cov_kwds={"maxlags": 5}).cov_params()
    assert_allclose(fit.cov("hac", hac_lags=5).iloc[:2, :2], hac, 1e-4)
    errors = ols.resid.to_numpy()[:, None]
    scores = np.hstack([PEER.exog * errors, (errors**2 / variance - 1) / 2]) / variance
    assert_allclose(fit.cov("opg"), np.linalg.inv(scores.T @ scores), 1e-4)


def test_delta_method_and_tests(fit):
    (a, b), cov = fit.params["b"], fit.cov("sandwich").to_numpy()[:2, :2]
    table = fit.delta(lambda p: {"ratio": p["b"][0] / p["b"][1], "b": p["b"]}, "sandwich")
    slope = np.array([1 / b, -a / b**2])
    assert list(table.index) == ["ratio", "b[0]", "b[1]"]
    assert_allclose(table["std_error"], np.sqrt([slope @ cov @ slope, *np.diag(cov)]))

    expected = PEER.fit(cov_type="HC0").wald_test("const = 1, x = 0", scalar=True)
    for null in ({"b": [1, 0]}, lambda p: p["b"] - jnp.array([1, 0])):
        assert_allclose(
            fit.wald_test(null, "sandwich"), [expected.statistic, 2, expected.pvalue], 1e-4
        )
    restricted = ts.fit(MODEL, DATA, fixed={"b[<x>]": 0})
    statistic = N * np.log(DATA["y"].var(ddof=0) / fit.params["variance"])
    assert_allclose(
        fit.likelihood_ratio_test(restricted), [statistic, 1, stats.chi2.sf(statistic, 1)], 1e-6
    )
    with pytest.raises(ts.TsjaxError, match="swap the two"):
        restricted.likelihood_ratio_test(fit)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1e-6, 1), (1e6, 1), (1e6, 1e-6), (1, 1e8)])
def test_the_same_plain_start_serves_any_units_without_compiling_again(fit, y_unit, x_unit):
    traces, scaled = len(TRACES), ts.fit(MODEL, DATA * [x_unit, y_unit])
    units = [y_unit, y_unit / x_unit, y_unit**2]
    assert_allclose(scaled.estimates / units, fit.estimates, 1e-4)
    assert_allclose(scaled.standard_errors() / units, fit.standard_errors(), 1e-4)
    assert len(TRACES) == traces + 1  # The call only looks whether the function has changed.


def test_one_evaluation_is_not_convergence():
    with pytest.warns(ts.TsjaxWarning, match="stopped short") as warned:
        fit = ts.fit(MODEL, DATA, max_evaluations=1)
    assert warned[0].filename == __file__
    assert not fit.converged
    assert fit.standard_errors("sandwich").isna().all()
    assert "NO" in str(fit)
    with pytest.raises(ts.TsjaxError, match="no standard error"):
        fit.wald_test({"variance": 1})


def test_a_sum_of_two_means_is_named():
    with pytest.warns(ts.TsjaxWarning, match=r"along b\[one\], shift"):
        fit = ts.fit(make_model(fixed=["kink"]), DATA)
    assert not fit.converged
    assert fit.standard_errors().isna().all()


def test_a_curved_ridge_is_named_and_a_saddle_is_left():
    model = ts.Model(lambda p: white_noise(1.0, obs_intercept=[p["a"] * p["b"]]), {"a": 0, "b": 0})
    with pytest.warns(ts.TsjaxWarning, match="along a, b"):
        fit = ts.fit(model, DATA["y"])
    assert not fit.converged
    assert_allclose(fit.params["a"] * fit.params["b"], DATA["y"].mean(), 1e-5)


@pytest.mark.parametrize("start", [0.3, 1.7, 3.7, 41.0])
def test_a_parameter_whose_derivatives_are_only_rounding_is_named(start):
    with pytest.warns(ts.TsjaxWarning, match="curve down along k,"):
        fit = ts.fit(CANCELLING, DATA["y"], start={"k": start})
    assert not fit.converged
    assert_allclose(fit.params["s"] ** 2, np.mean(DATA["y"] ** 2), 1e-5)


def test_a_start_never_moves_what_is_fixed(fit):
    again = ts.fit(MODEL, DATA, start=pd.Series({"shift": 5.0, "variance": 2.0}))
    assert again.params["shift"] == 0
    assert_allclose(again.estimates, fit.estimates, 1e-5)


def test_a_variance_that_starts_where_its_map_is_flat_is_not_called_on_its_bound():
    model = ts.Model(
        lambda p: white_noise(p["v"], obs_cov=[1.0]), {"v": 1e-30}, constraints={"v": ts.Positive()}
    )
    assert_allclose(ts.fit(model, DATA["y"]).params["v"], np.mean(DATA["y"] ** 2) - 1, 1e-5)
    with pytest.warns(ts.TsjaxWarning, match="On a bound.*: v"):
        fit = ts.fit(model, DATA["y"] / 10, start={"v": 1})
    assert fit.converged
    assert fit.delta(lambda p: 2 * p["v"])["std_error"].isna().all()


def test_many_starts_find_the_higher_of_two_maxima():
    def build(p):
        return white_noise(1 + (p["a"] + 1) ** 2, obs_intercept=[p["a"] ** 2 * 9])

    model, y = ts.Model(build, {"a": 1.0}), 9 + RNG.normal(size=20)
    assert ts.fit(model, y).params["a"] > 0
    assert ts.fit(model, y, starts=30).params["a"] < 0


def test_more_parameters_than_periods_refuse_the_outer_product():
    def build(p):
        return ts.StateSpace(
            transition=[[0]],
            shock_loading=[[0]],
            design=np.ones((6, 1)),
            obs_intercept=p["mean"],
            obs_cov=p["v"],
        )

    model = ts.Model(
        build, {"mean": np.zeros(6), "v": np.ones(6)}, constraints={"v": ts.Positive()}
    )
    fit = ts.fit(model, RNG.normal(size=(10, 6)))
    assert_allclose(fit.standard_errors()[:6], np.sqrt(fit.params["v"] / 10))
    for kind in ("opg", "sandwich", "hac"):
        with pytest.raises(ts.TsjaxError, match="12 parameters and 10 periods"):
            fit.standard_errors(kind)


def test_data_far_from_a_mean_that_cannot_move_are_warned_of():
    y, params = 5 + 0.01 * RNG.normal(size=20), {"v": 1e-4, "mean": 0}
    model = ts.Model(
        lambda p: white_noise(p["v"], obs_intercept=[p["mean"]]),
        params,
        constraints={"v": ts.Positive()},
    )
    with pytest.warns(ts.TsjaxWarning, match="gives it mean 0 and standard deviation 0.01"):
        ts.fit(model, y, fixed={"mean": 0})
    assert_allclose(ts.fit(model, y).params["mean"], y.mean())


def test_names_stay_text_in_html(fit):
    assert "b[&lt;x&gt;]" in fit.summary()._repr_html_()


def test_simulated_data_keep_the_dates_and_the_regression(fit):
    draws = pd.concat([fit.simulate(seed=seed) for seed in range(50)], axis=1)
    assert draws.index.equals(DATA.index)
    assert_allclose(np.polyfit(DATA["x"], draws.mean(axis=1), 1)[::-1], fit.params["b"], atol=0.15)


@pytest.mark.long
def test_sandwich_intervals_cover_under_fat_tails_where_hessian_ones_do_not():
    """An AR(1) with Laplace shocks, whose kurtosis of 6 makes a variance 2.5 times as uncertain."""
    model, count, periods = ts.SARIMAX((1, 0, 0), intercept=False), 400, 1000
    ssm = model.state_space({"ar": [0.6], "variance": 2.0})
    shocks = np.random.default_rng(1).laplace(scale=0.5**0.5, size=(count, periods, 1))
    keys = jax.random.split(jax.random.key(0), count)
    samples = jax.vmap(lambda key, e: ts.simulate(ssm, periods, key=key, shocks=e))(keys, shocks)
    fits = ts.fit_many(model, samples)
    assert fits.converged.all()
    miss = np.abs(fits.params["variance"] - 2)
    sandwich, hessian = (
        np.mean(miss < 1.96 * fits.standard_errors(k)["variance"]) for k in ("sandwich", "hessian")
    )
    assert abs(sandwich - 0.95) < 0.03
    assert abs(hessian - (2 * stats.norm.cdf(1.96 / 2.5**0.5) - 1)) < 0.06


def test_a_batch_gives_each_sample_its_own_fit(fit):
    samples = np.stack([DATA["y"], 1e6 * DATA["y"], DATA["y"].shift(3), 0 * DATA["y"]])[..., None]
    with pytest.warns(ts.TsjaxWarning, match="1 of 4 fits didn't converge"):
        fits = ts.fit_many(MODEL, samples, DATA["x"])
    assert fits.converged.tolist() == [True, True, True, False]
    assert_allclose(fits.estimates.iloc[0], fit.estimates, 1e-5)
    assert_allclose(fits.standard_errors("hac").iloc[0], fit.standard_errors("hac"), 1e-5)
    assert_allclose(
        ts.fit_many(MODEL, [DATA] * 3 + [DATA.assign(y=DATA["y"].shift(3))]).estimates.iloc[0],
        fit.estimates,
        1e-5,
    )
    assert_allclose(fits.params["b"][1], 1e6 * fit.params["b"], 1e-4)
    assert_allclose(fits.params["b"][2], np.polyfit(DATA["x"][3:], DATA["y"][:-3], 1)[::-1], 1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: ts.fit(MODEL, DATA.assign(y=np.inf)), "'y' holds 'inf' in row 2000Q1"),
        (lambda _: ts.fit(MODEL, DATA.assign(y=np.nan)), "'y' has no observations"),
        (lambda _: ts.fit(MODEL, DATA[:2]), "too few observations: 2 for 3 parameters"),
        (lambda _: ts.fit(MODEL, DATA[:0]), "no observations"),
        (lambda _: ts.fit(MODEL, DATA, start={"variance": -1}), "'variance' starts at -1"),
        (lambda _: ts.fit(MODEL, DATA, fixed=MODEL.params), "ts.evaluate"),
        (lambda _: ts.fit(MODEL, DATA, fixed=["variance"]), "a value for each name, as in fixed="),
        (lambda _: ts.fit(MODEL, DATA, optimizer="bfgs"), "Did you mean 'lbfgs'"),
        (lambda _: ts.fit_many(MODEL, np.ones((3, N))), r"\[replication, time, series\]"),
        (lambda fit: fit.cov("sandwitch"), "Did you mean 'sandwich'"),
        (lambda fit: fit.cov("opg", hac_lags=2), "hac_lags is for"),
        (lambda fit: fit.delta(lambda p: np.sqrt(p["variance"])), "must compute with jax.numpy"),
        (lambda fit: fit.wald_test("b = 0"), "Give the null as values"),
        (lambda _: ts.fit(ts.Model(lambda p: np.sqrt(p["a"]), {"a": 1}), [1, 2]), "jax.numpy"),
        (lambda _: ts.fit_many(MODEL, [DATA, DATA[1:]]), "tables of one shape"),
        (lambda fit: fit.wald_test({"shift": 0}), "'shift' is fixed"),
        (lambda fit: fit.wald_test(lambda p: p["b"][np.zeros(2, int)]), "repeats the others"),
        (lambda fit: fit.forecast(2), "Pass regressors= with x, for the periods of the forecast"),
        (lambda fit: fit.forecast(2, DATA), "regressors lack 2020Q1"),
        (lambda fit: fit.smooth(level=95), "between 0 and 1"),
    ],
)
def test_bad_input(fit, call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call(fit)


def test_a_matrix_that_is_no_covariance_is_named_as_the_cause():
    model = ts.Model(lambda p: white_noise(1.0, obs_cov=[[p["noise"]]]), {"noise": -0.5})
    with pytest.raises(ts.ModelError, match="not symmetric and positive semi-definite"):
        ts.fit(model, DATA["y"])
