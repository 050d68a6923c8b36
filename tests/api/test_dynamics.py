"""`ts.solve` and `ts.identifiability`, mostly on the bundled models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tsa.filters.hp_filter import hpfilter

import tsjax as ts
from tests.oracles import dense_loglik


@pytest.fixture(scope="module")
def permanent_income():
    return ts.DSGE.from_mod(ts.examples.PERMANENT_INCOME)


def test_permanent_income_has_halls_solution(permanent_income):
    solved = ts.solve(permanent_income, {"a_bar": 100})
    assert_allclose(solved.steady_state, [11, 100, 10, 0])
    responses = solved.impulse_responses(3, unit=True)["c"]
    assert_allclose(responses, [[0.01 / (1.01 - 0.9), 0.01 / 1.01]] * 4)
    assert_allclose(solved.rules().loc["c", "a(-1)"], 0.01)
    table = solved.moments(1)
    assert table.loc[["c", "a"]].isna().all(axis=None)
    variance = 0.25 / 0.19
    assert_allclose(table.loc["y"], [10, np.sqrt(1 + variance), 0.9 * variance / (1 + variance)])
    assert_allclose(solved.variance_decomposition().loc["y", "e_t"], 1 / (1 + variance))
    assert_allclose(solved.correlations().loc["y", "persistent"] ** 2, variance / (1 + variance))
    assert_allclose(solved.forecast_error_decomposition(1)["y"], [[0.2, 0.8]])


def test_filtered_moments_with_a_unit_root_match_a_long_simulation(permanent_income):
    solved = ts.solve(permanent_income)
    cycle, _ = hpfilter(solved.simulate(200_000)["c"], 1600)
    expected = [cycle.std(), cycle.autocorr()]
    assert_allclose(solved.moments(1, hp_filter=1600).loc["c"].iloc[1:], expected, 0.015)


def test_unit_roots_start_diffuse_without_being_asked(permanent_income):
    data = ts.solve(permanent_income).simulate(30)[["y", "c"]]
    ssm = permanent_income.state_space({})
    assert ssm.initial.n_free == 1
    directions = ssm.initial.directions
    wide = ts.Initial.known(ssm.initial.mean, ssm.initial.cov + 1e7 * directions @ directions.T)
    limit = dense_loglik(ssm.replace(initial=wide), data.to_numpy()) + np.log(1e7) / 2
    assert_allclose(ts.evaluate(permanent_income, {}, data).loglik, limit, atol=1e-4)


def test_a_unit_root_that_moves_away_is_a_failure_not_a_number(read_model):
    model = read_model(
        "var x; varexo e; parameters rho; rho = 1; model; x = rho*x(-1) + e; end;"
        "shocks; var e = 1; end; varobs x;"
    )
    assert_allclose(model.loglik({}, [5.0, 6.0], method="kalman"), -np.log(2 * np.pi) - 0.5)
    with pytest.raises(ts.ModelError, match="other unit roots"):
        model.check({"rho": 0.9}, [5.0, 6.0], method="kalman")


def test_the_files_own_order_and_filter_are_the_defaults(read_model):
    text = "var y x; varexo e; model; y = exp(x); x = 0.5*x(-1) + e; end; shocks; var e = 3; end;"
    solved = ts.solve(read_model(text + "stoch_simul(irf=3, ar=1, bandpass_filter);"))
    assert (solved.order, len(solved.impulse_responses())) == (2, 3)
    row = {"steady state": 1, "e": 1, "x(-1)": 0.5, "(risk)": 0}
    assert solved.rules().loc["y"].to_dict() == pytest.approx(
        row | {"x(-1)*x(-1)": 0.125, "x(-1)*e": 0.5, "e*e": 0.5}
    )
    assert_allclose(solved.moments(hp_filter=None).loc["y"], [3, 2, 0.5])
    band, _ = integrate.quad(lambda w: 3 / (1.25 - np.cos(w)) / np.pi, np.pi / 16, np.pi / 3)
    assert_allclose(solved.moments().loc["x", "std"] ** 2, band, 1e-5)
    with pytest.warns(ts.TsjaxWarning, match="order=3"):
        third = read_model(text + "\nstoch_simul(order=3);")
    with pytest.raises(ts.ModelError, match="2:13: order=3 is not supported"):
        ts.solve(third)


def test_filtered_moments_have_derivatives_and_refuse_a_peak_they_cannot_resolve():
    def variance(phi):
        ssm = ts.StateSpace(transition=[[phi]], shock_loading=[[1]], design=[[1]], obs_cov=[0.5])
        return ts.moments(ssm, hp_filter=1600).cov[0, 0]

    def exact(phi):
        def density(w):
            penalty = 6400 * (1 - np.cos(w)) ** 2
            return (penalty / (1 + penalty)) ** 2 * (0.5 + 1 / (1 + phi**2 - 2 * phi * np.cos(w)))

        return integrate.quad(density, 0, np.pi)[0] / np.pi

    value, slope = jax.value_and_grad(variance)(0.9)
    assert_allclose([value, slope], [exact(0.9), (exact(0.9001) - exact(0.8999)) / 2e-4], 1e-6)
    assert np.isnan([variance(-1.0), variance(1.1)]).all()


@pytest.mark.long
def test_bundled_models_fit_the_bundled_data(us_data):
    for path in (ts.examples.RBC, ts.examples.NEW_KEYNESIAN):
        model = ts.DSGE.from_mod(path)
        at = ts.evaluate(model, {}, us_data)
        parts = at.historical_decomposition(of="states")
        assert list(parts.columns.unique("variable")) == list(model.variables)
        assert_allclose(parts["output_growth"].sum(axis=1), us_data["output_growth"], atol=1e-8)


@pytest.mark.long
def test_identifiability_names_the_groups(read_model):
    model = read_model(
        "var y x w; varexo e; parameters a b rho c d idle; a = 1; b = 2; rho = 0.5; c = 2; d = 1;"
        "idle = 0.3; model; y = a + b + c*x; x = rho*x(-1) + d*e; w = idle*w(+1) + x; end;"
        "shocks; var e = 1; end; varobs y;"
    )
    found = ts.identifiability(model)
    assert found.groups == (("a", "b"), ("c", "d", "stderr_e"), ("idle",))
    assert "a, b can't be told apart" in repr(found)
    assert "idle has no effect" in repr(found)
    rest = ts.identifiability(model, fixed={"a": 0, "c": 1, "d": 1, "idle": 0})
    assert (rest.identified, list(rest.distinctness.index)) == (True, ["b", "rho", "stderr_e"])


def test_identifiability_of_other_families_depends_on_the_point():
    arma = ts.SARIMAX((1, 1, 1))
    assert ts.identifiability(arma, {"ar": [0.5], "ma": [0.3]}).identified
    assert ts.identifiability(arma, {"ar": [0.5], "ma": [-0.5]}).groups == (("ar[L1]", "ma[L1]"),)


def test_a_diffuse_start_absorbs_a_mean():
    def build(p):
        return ts.StateSpace(
            transition=[[1]],
            shock_loading=[[p["std"]]],
            design=[[1]],
            obs_intercept=jnp.array([p["mean"]]),
            initial=ts.Initial.diffuse(),
        )

    assert ts.identifiability(ts.Model(build, {"std": 1.0, "mean": 2.0})).groups == (("mean",),)
