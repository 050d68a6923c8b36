"""GMM against statsmodels' regressions, and against its own definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.sandbox.regression import gmm as their_gmm

import tsjax as ts

HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": False}}
START = {"b": np.zeros(2)}


@pytest.fixture(scope="module")
def table(growth):
    lagged = growth[["y", "c", "i"]].shift(2).add_suffix("2")
    return growth.join(lagged).assign(one=1.0).dropna()


def instrumented(*instruments):
    def moments(p, data):
        errors = data["c"] - data[["one", "y"]] @ p["b"]
        return data[["one", *instruments]] * errors[:, None]

    return moments


OVER = instrumented("y2", "c2", "i2")


def test_least_squares_on_levels(macro):
    data = macro[["realcons", "realdpi", "pop", "tbilrate"]].assign(pop=1e6 * macro["pop"], one=1)
    theirs = sm.OLS(data["realcons"], data.iloc[:, 1:]).fit(**HAC)

    def moments(p, data):
        return data[:, 1:] * (data[:, 0] - data[:, 1:] @ p["b"])[:, None]

    fit = ts.gmm(moments, {"b": np.zeros(4)}, data, hac_lags=4)
    assert fit.converged
    assert_allclose(fit.estimates, theirs.params, 1e-7)
    assert_allclose(fit.standard_errors(), theirs.bse, 1e-7)
    assert_allclose(
        fit.wald_test({"b[0]": 1}).statistic,
        theirs.wald_test("realdpi = 1", scalar=True).statistic,
        1e-6,
    )
    with pytest.raises(ts.TsjaxError, match="only as many moments"):
        fit.j_test()


def test_two_stage_least_squares(table):
    x, z = table[["one", "y"]].to_numpy(), table[["one", "y2", "c2", "i2"]].to_numpy()
    fit = ts.gmm(
        OVER, START, table, hac_lags=4, weighting="one_step", weight=np.linalg.inv(z.T @ z)
    )
    theirs = their_gmm.IV2SLS(table["c"].to_numpy(), x, z).fit()
    assert_allclose(fit.estimates, theirs.params, 1e-7)
    # Its HAC errors are those of the second stage, with the structural residuals.
    fitted = z @ np.linalg.lstsq(z, x)[0]
    second = sm.OLS(fitted @ theirs.params + theirs.resid, fitted).fit(**HAC)
    assert_allclose(fit.standard_errors(), second.bse, 1e-6)
    assert_allclose(
        fit.j_test().statistic,
        ts.gmm(OVER, START, table, hac_lags=4, weight=np.linalg.inv(z.T @ z)).j_test().statistic,
        1e-6,
    )


@pytest.mark.parametrize(("weighting", "steps"), [("two_step", 2), ("iterated", 200)])
def test_efficient_instrumental_variables(table, weighting, steps):
    x, z = table[["one", "y"]].to_numpy(), table[["one", "y2", "c2", "i2"]].to_numpy()

    class Centred(their_gmm.LinearIVGMM):
        """statsmodels takes out the mean of all the moments together, not that of each."""

        def calc_weightmatrix(self, moms, **options):
            return super().calc_weightmatrix(moms - moms.mean(axis=0), **options)

    theirs = Centred(table["c"].to_numpy(), x, z)
    theirs.epsilon_iter = 1e-11
    theirs = theirs.fit(
        maxiter=steps,
        inv_weights=np.eye(4),
        weights_method="hac",
        wargs={"maxlag": 4},
        has_optimal_weights=False,
    )
    fit = ts.gmm(OVER, START, table, hac_lags=4, weighting=weighting)
    assert_allclose(fit.estimates, theirs.params, 1e-5)
    assert_allclose(fit.standard_errors(), theirs.bse, 1e-5)
    assert_allclose(fit.j_test()[::2], theirs.jtest()[:2], 1e-5)
    assert "J-statistic" in str(fit)


def test_continuous_updating_minimises_its_objective(table):
    z = table[["one", "y2", "c2", "i2"]].to_numpy()

    def objective(b):
        terms = z * (table["c"] - b[0] - b[1] * table["y"]).to_numpy()[:, None]
        mean = terms.mean(axis=0)
        return len(z) * mean @ np.linalg.solve(np.cov(terms.T, ddof=0), mean)

    fit = ts.gmm(OVER, START, table, hac_lags=0, weighting="continuous")
    best = optimize.minimize(objective, [0.3, 0.6], method="Nelder-Mead", tol=1e-11)
    assert_allclose(fit.estimates, best.x, 1e-5)
    assert_allclose(fit.j_test().statistic, best.fun, 1e-9)


def mean_and_variance(p, y):
    return {"mean": y - p["mean"], "variance": (y - p["mean"]) ** 2 - p["variance"]}


ESTIMATOR = jax.jit(
    ts.GMM(
        mean_and_variance,
        {"mean": 0.0, "variance": 1.0},
        hac_lags=0,
        constraints={"variance": ts.Positive()},
    )
)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(-3, 2), st.floats(-30, 30))
def test_a_start_may_be_orders_of_magnitude_off(seed, power, centre):
    y = 10.0**power * np.random.default_rng(seed).normal(centre, 1, 50)
    params, status, errors = ESTIMATOR(y)
    assert status == ts.Status.OK
    assert_allclose(
        [params["mean"], params["variance"]],
        [y.mean(), y.var()],
        1e-6,
        1e-6 * min(y.std(), y.var()),
    )
    assert_allclose(errors["mean"], y.std() / 50**0.5, 1e-5)


def test_a_search_that_a_hopeless_start_defeats_says_so():
    params, status, _ = ESTIMATOR(1e9 * Y)
    assert (status == ts.Status.OK) == np.isclose(params["variance"], 1e18 * Y.var())


def test_a_bound_is_reported_and_the_rest_is_estimated_given_it():
    y = np.random.default_rng(0).normal(1, 1, 200)
    with pytest.warns(ts.TsjaxWarning, match="On a bound.*variance"):
        fit = ts.gmm(
            mean_and_variance,
            {"mean": 0.0, "variance": 3.0},
            pd.Series(y),
            constraints={"variance": ts.Interval(2, 9)},
        )
    assert fit.converged
    assert fit.standard_errors().isna().tolist() == [False, True]
    assert_allclose(
        fit.delta(lambda p: 2 * p["mean"]).iloc[0, 1], 2 * fit.standard_errors()["mean"]
    )


@pytest.mark.long
def test_the_j_test_has_its_size():
    def simulate(key):
        z, (u, v) = (
            jax.random.normal(key, (1000, 4)),
            jax.random.normal(jax.random.fold_in(key, 9), (2, 1000)),
        )
        x = z.sum(axis=1) + v + u
        return {"y": 2 * x + u * (1 + z[:, 0] ** 2) ** 0.5, "x": x, "z": z}

    def moments(p, data):
        return data["z"] * (data["y"] - p["b"] * data["x"])[:, None]

    estimator = ts.GMM(moments, {"b": 0.0}, hac_lags=0)
    study = ts.monte_carlo(
        simulate, {"gmm": estimator}, {"b": 2}, replications=2000, progress=False
    )
    assert_allclose((study.estimates["gmm"]["j_p_value"] < 0.05).mean(), 0.05, atol=0.015)
    assert_allclose(study.summary().loc[("gmm", "b"), "coverage"], 0.95, atol=0.015)


Y = np.random.default_rng(1).normal(size=300)


@pytest.mark.filterwarnings("ignore:The search stopped short of a minimum")
def test_a_step_beside_smooth_moments_is_noticed():
    def moments(p, y):
        return {"mean": y - p["centre"], "median": (y < p["centre"]) - 0.5}

    with pytest.warns(ts.TsjaxWarning, match="'median' moves with centre otherwise"):
        ts.gmm(moments, {"centre": 0.5}, np.random.default_rng(2).normal(size=5000))


@pytest.mark.parametrize(
    ("moments", "options", "message"),
    [
        (lambda p, y: y - p["a"] - p["b"], {}, "fewer moments than parameters: 1 for 2"),
        (
            lambda p, y: {"u": y - p["a"], "v": y**2 - p["b"], "w": 2 * (y - p["a"])},
            {},
            "singular.*'w'",
        ),
        (
            lambda p, y: {"u": y - p["a"], "v": y**2 - p["b"]},
            {"weight": np.ones((2, 2))},
            "weight matrix is singular",
        ),
        (
            lambda p, y: {"u": y - p["a"], "v": (y < p["b"]) - 0.3},
            {},
            "don't respond to b.*step function",
        ),
        (lambda p, y: {"u": y - p["a"], "v": jnp.log(y) - p["b"]}, {}, "'v' is not finite in row"),
        (lambda p, y: jnp.stack([y - p["a"], y**2 - p["b"]]), {}, "transpose it"),
        (lambda p, y: (y - p["a"]).mean(), {}, "Don't average"),
        (lambda p, y: {"u": np.exp(p["a"]) - y, "v": y - p["b"]}, {}, "jax.numpy"),
        (lambda p, y: y, {"weighting": "cue"}, "Choose from: one_step"),
    ],
)
def test_bad_input_names_its_cause(moments, options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.gmm(moments, {"a": 0.1, "b": 0.2}, Y, **options)


def test_columns_come_by_attribute_and_moments_as_a_list(table):
    fit = ts.gmm(
        lambda p, data: [data.c - p["a"], data["y", "i"] - p["b"]],
        {"a": 0.0, "b": np.zeros(2)},
        table,
    )
    assert_allclose(fit.estimates, table[["c", "y", "i"]].mean())
    with pytest.raises(ts.ModelError, match=r"no 'shift'\. Make lags"):
        ts.gmm(lambda p, data: data.c.shift(1) - p["a"], {"a": 0.0}, table)


def test_parameters_that_the_moments_confuse_are_named():
    with pytest.warns(ts.TsjaxWarning, match="don't pin down a, b"):
        fit = ts.gmm(
            lambda p, y: {"u": y - p["a"] - p["b"], "v": y**3 - p["a"] - p["b"]},
            {"a": 0.1, "b": 0.2},
            Y,
        )
    assert not fit.converged
