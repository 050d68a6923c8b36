"""Simulated moments, indirect inference, and the matching of theoretical moments and responses."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.filters.hp_filter import hpfilter

import tsjax as ts

KEY = jax.random.key(0)
MA = ts.SARIMAX((0, 0, 1), intercept=False)
TRUTH = {"ma": np.array([0.5]), "variance": 2.0}


def autocovariances(y):
    return jnp.array([jnp.mean(y[lag:] * y[: len(y) - lag]) for lag in range(4)])


@pytest.mark.long
def test_one_simulation_doubles_the_variance():
    def simulate(p, key):
        return p["mean"] + jax.random.normal(key, (100,))

    y = np.random.default_rng(0).normal(3, 1, 100)
    one, many = (
        ts.simulated_moments(
            simulate, jnp.mean, y, start={"mean": 0.0}, simulations=count, weight_draws=20_000
        )
        for count in (1, 2000)
    )
    assert_allclose(many.estimates, y.mean(), atol=0.008)
    assert_allclose([one.standard_errors(), many.standard_errors()], [[0.1 * 2**0.5], [0.1]], 0.02)
    assert_allclose(many.moments[["data", "model"]], y.mean())


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Of 200 replications")
def test_intervals_cover_and_the_j_test_has_its_size_for_a_moving_average():
    system = MA.state_space(TRUTH)
    estimator = ts.SimulatedMoments(MA, autocovariances, simulations=2, weight_draws=200)
    study = ts.monte_carlo(
        lambda key: ts.simulate(system, 400, key=key),
        {"smm": estimator},
        TRUTH | {"ma": [0.5]},
        replications=200,
        progress=False,
    )
    assert_allclose(study.summary()["coverage"].dropna(), 0.95, atol=0.045)
    # Those that fail end on the unit circle.
    failed = study.estimates["smm"][study.status["smm"] != 0]
    assert len(failed) < 5
    assert (failed["ma[0]"] > 0.99).all()
    assert (study.estimates["smm"]["j_p_value"] < 0.05).mean() < 0.1


@pytest.mark.long
def test_indirect_inference_through_an_autoregression_is_near_maximum_likelihood():
    y = np.asarray(ts.simulate(MA.state_space(TRUTH), 1000, key=jax.random.key(5)))
    found, exact = ts.simulated_moments(MA, ts.VAR(1, 5, intercept=False), y), ts.fit(MA, y)
    assert found.converged
    assert (np.abs(found.estimates - exact.estimates) < 0.7 * exact.standard_errors()).all()
    assert_allclose(found.standard_errors(), exact.standard_errors(), 0.12)
    assert found.moments.index[0] == "ar[L1,0,0]"


@pytest.mark.long
def test_a_level_is_simulated_from_where_the_data_start(macro):
    model, level = ts.SARIMAX((0, 1, 0), intercept=True), macro["realgdp"].to_numpy()
    found = ts.simulated_moments(model, lambda y: y[-1], level, fixed={"variance": 1e-4})
    assert_allclose(found.estimates, (level[-1] - level[0]) / 202, 1e-3)


@pytest.mark.long
def test_an_auxiliary_model_takes_its_series_and_regressors_by_name(growth):
    model, auxiliary = (ts.VAR(names, 1, regressors=["rate"]) for names in (["y", "c"], ["c"]))
    fixed = ts.fit(model, growth).params
    del fixed["intercept"]
    found = ts.simulated_moments(
        model, auxiliary, growth, fixed=fixed | {"intercept[y]": 0.2}, weight_draws=50
    )
    assert_allclose(found.moments["data"], ts.fit(auxiliary, growth).estimates)


def test_theoretical_moments_of_an_autoregression_give_yule_walker(growth):
    y, fit = growth["y"].to_numpy(), ts.match_moments(ts.SARIMAX(), growth["y"])
    centred = y - y.mean()
    slope = centred[1:] @ centred[:-1] / (centred[1:] @ centred[1:])
    expected = [y[1:].mean() * (1 - slope), slope, np.mean(centred[1:] ** 2) * (1 - slope**2)]
    assert_allclose(fit.estimates, expected, 1e-7)
    assert list(fit.moments.index) == ["mean(y)", "var(y)", "cov(y, y(-1))"]
    assert_allclose(fit.moments["model"], fit.moments["data"], 1e-7)
    assert "cov(y, y(-3))" in str(
        ts.match_moments(
            ts.SARIMAX(intercept=False), growth["y"], moments=["var(y)", "cov(y, y(-3))"]
        )
    )
    with pytest.raises(ts.TsjaxError, match=r"Did you mean 'var\(y\)'"):
        ts.match_moments(ts.SARIMAX(), growth["y"], moments=["variance(y)"])


LEADING = """
var x y z; varexo e; parameters rho a; rho = 0.7; a = 2;
model; x = rho*x(-1) + e; y = a*x(-1); z = z(-1) + x; end;
shocks; var e; stderr 0.5; end;
estimated_params; rho, 0.4, -1, 1; a, 1; stderr e, 1; end;
varobs %s;
"""


@pytest.mark.long
@pytest.mark.parametrize("is_filtered", [False, True])
def test_a_dsge_model_with_fewer_shocks_than_series(read_model, is_filtered):
    model = read_model(LEADING % ("z y" if is_filtered else "x y"))
    data, options = (
        ts.solve(model).simulate(5000),
        {"moments": ["var(x)", "var(y)", "cov(x, y)", "cov(x, y(-1))"]},
    )
    if is_filtered:
        data, options = data.apply(lambda x: hpfilter(x)[0]), {"hp_filter": 1600}
    fit = ts.match_moments(model, data, hac_lags=20, **options)
    assert (np.abs(fit.estimates - [0.7, 2, 0.5]) < 3 * fit.standard_errors() + 1e-3).all()
    assert (fit.standard_errors() < 0.05).all()


@pytest.mark.long
def test_responses_of_a_bootstrapped_var_give_back_its_coefficients(growth):
    var = ts.fit(ts.VAR(["y"], 1), growth)
    boot = ts.bootstrap(var, replications=200)
    found = ts.identify(boot, [ts.restrictions.Cholesky()])
    model = ts.SARIMAX(intercept=False, observables=["y"])
    fit = ts.match_responses(
        model, found, horizon=3, shocks={found.shock_names[0]: "shock"}, cumulative=["y"]
    )
    assert_allclose(fit.estimates, var.estimates.iloc[1:], 1e-6)
    assert_allclose(fit.standard_errors(), boot.standard_errors().iloc[1:], 0.08)
    with pytest.raises(ts.TsjaxError, match="at least 20 draws"):
        ts.match_responses(model, ts.identify(var, [ts.restrictions.Cholesky()]))


@pytest.mark.long
def test_responses_from_a_table_leave_out_what_was_imposed(read_model):
    model = read_model(LEADING % "x y")
    table = ts.solve(model).impulse_responses(4)[[("y", "e"), ("z", "e")]]
    draws = table.to_numpy() * np.random.default_rng(0).normal(1, 0.1, (500, 5, 2))
    fit = ts.match_responses(model, table, draws)
    assert_allclose(fit.estimates, [0.7, 2, 0.5], 1e-6)
    assert "y to e, horizon 0" not in fit.moments.index
    assert fit.j_test().df == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: ts.simulated_moments(MA, jnp.var, y), "fewer moments than parameters"),
        (
            lambda y: ts.simulated_moments(MA, autocovariances, np.r_[y, np.nan]),
            "not finite in the data",
        ),
        (lambda y: ts.simulated_moments(lambda p, key: y, jnp.var, y), "together with start="),
        (
            lambda y: ts.simulated_moments(lambda p, key: y[1:], jnp.var, y, start={"a": 1}),
            "A simulation has shape",
        ),
        (
            lambda y: ts.simulated_moments(MA, autocovariances, y, weighting="twostep"),
            "Did you mean 'two_step'",
        ),
        (lambda y: ts.match_moments(ts.SARIMAX((1, 1, 0)), y), "no stationary moments"),
        (lambda y: ts.simulated_moments(MA, MA, y), "ts.VAR or a ts.VARMA"),
        (lambda y: ts.simulated_moments(ts.ThresholdAR(), jnp.var, y), "is a step"),
        (lambda y: ts.match_moments(ts.VAR(1, 1), y), "no stationary moments"),
        (lambda y: ts.match_moments(ts.GARCH(), y), "linear systems only"),
        (lambda y: ts.match_responses(MA, pd.DataFrame(y)), "variable, shock"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call(np.random.default_rng(0).normal(size=50))
