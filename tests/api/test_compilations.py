"""What is done once compiles nothing, and a new length, horizon or calibration nothing more."""

import warnings

import jax
import numpy as np
import pytest

import tsjax as ts
from tsjax import native
from tsjax.cli.main import main
from tsjax.filters.once import Once
from tsjax.filters.routes import Route
from tsjax.programs import run_once

GROWTH = """
var c k y z; varexo e; parameters alpha beta rho; alpha = {alpha}; beta = 0.99; rho = {rho};
model;
1/c = beta/c(+1)*(alpha*y(+1)/k + 0.975); y = exp(z)*k(-1)^alpha; k = 0.975*k(-1) + y - c;
z = rho*z(-1) + e;
end;
initval; k = (alpha/0.035)^(1/(1 - alpha)); y = k^alpha; c = 0.75*y; end;
shocks; var e; stderr 0.01; end;
estimated_params; rho, beta_pdf, {rho}, 0.05; end;
varobs y;
stoch_simul(irf=12);
"""
TREND = """
var y x; varexo e u; parameters a rho; a = {alpha}; rho = {rho};
model(linear); x = x(-1) + e; y = x + a*(y(+1) - x(+1)) + rho*(y(-1) - x(-1))/2 + u; end;
shocks; var e; stderr 0.01; var u; stderr 0.02; end;
varobs y;
"""


def series(periods, columns=1):
    random = np.random.default_rng(0)
    return (random.normal(size=(300, columns)) + 0.1 * random.normal(size=(300, 1)).cumsum(0))[
        :periods
    ]


def test_solving_a_file_compiles_nothing(tmp_path, compilations, capsys):
    (path := tmp_path / "growth.mod").write_text(GROWTH.format(alpha=0.3, rho=0.9))
    assert main(["solve", str(path), "--no-cache", "--out", str(tmp_path / "out")]) == 0
    (data := tmp_path / "y.csv").write_text(
        "y\n" + "\n".join(map(str, 2.5 + series(30)[:, 0] / 99))
    )
    assert main(["loglik", str(path), str(data), "--no-cache"]) == 0
    solved = ts.solve(ts.DSGE.from_mod(path), order=1)
    solved.moments(hp_filter=1600), solved.forecast_error_decomposition(7), solved.spectrum()
    solved.simulate(50), solved.model.check({})
    with pytest.raises(ts.ModelError, match="Nothing holds back"):
        solved.model.check({"rho": 1.5})
    assert not compilations


@pytest.mark.parametrize("text", [GROWTH, TREND], ids=["search", "unit root"])
def test_a_new_calibration_compiles_nothing_and_gives_its_own_answer(text, tmp_path, compilations):
    y, found = 3 + series(20) / 99, []
    for i, changes in enumerate([{"alpha": 0.3, "rho": 0.9}, {"alpha": 0.335, "rho": 0.75}]):
        compilations.clear()
        (path := tmp_path / f"{i}.mod").write_text(text.format(**changes))
        model = ts.DSGE.from_mod(path)
        found.append((model, model.loglik({}, y, method="kalman"), model.solve({}).policy))
    assert not compilations
    (first, other, _), (second, loglik, policy) = found
    assert first != second
    assert abs(loglik - other) > 0.01
    np.testing.assert_allclose(first.loglik(second.params, y, method="kalman"), loglik, 1e-8)
    np.testing.assert_allclose(first.solve(second.params).policy, policy, 1e-8, 1e-12)


@pytest.mark.long
def test_a_new_calibration_and_prior_compile_no_posterior(tmp_path, compilations):
    y, modes = 3 + series(20) / 99, []
    for i, changes in enumerate([{"alpha": 0.3, "rho": 0.9}, {"alpha": 0.335, "rho": 0.75}]):
        compilations.clear()
        (path := tmp_path / f"{i}.mod").write_text(GROWTH.format(**changes))
        with warnings.catch_warnings(action="ignore"):
            modes.append(ts.posterior_mode(model := ts.DSGE.from_mod(path), y, progress=False))
    assert not compilations
    assert modes[1].params["alpha"] == 0.335
    np.testing.assert_allclose(modes[1].loglik, ts.evaluate(model, modes[1].params, y).loglik, 1e-9)


def use(model, periods, horizon, columns=1):
    y, x = series(periods, columns), series(periods + horizon)[::-1] if model.regressors else None
    if not isinstance(model, ts.MarkovSwitching):
        y[-(periods % 3) - 1 :, 0] = np.nan
    past, future = (None, None) if x is None else (x[:periods], x[periods:])
    result = ts.evaluate(model, {}, y, past)
    parts = [result.residuals, result.filter(), result.smooth(), result.forecast(horizon, future)]
    parts += [result.simulate(), result.simulate(horizon=horizon, regressors=future)]
    return result, y, past, parts


LINEAR = {
    "arima": (lambda: ts.SARIMAX((1, 1, 1), regressors=["x"]), 1),
    "factor": (lambda: ts.DynamicFactor(["a", "b", "c"]), 3),
    "components": (ts.UnobservedComponents, 1),
}


@pytest.mark.long(after=2)
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_result_compiles_nothing(name, compilations):
    make, columns = LINEAR[name]
    for periods, horizon in [(40, 3), (71, 20)]:
        result, *_ = use(make(), periods, horizon, columns)
        result.historical_decomposition(), result.impulse_responses(horizon), result.state_space
        result.forecast_error_decomposition(horizon)
    assert not compilations


NONLINEAR = {
    "garch": lambda: ts.GARCH(regressors=["x"]),
    "switching": lambda: ts.MarkovSwitching(lags=1),
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_a_new_length_or_horizon_compiles_nothing_more(name, compilations):
    use(NONLINEAR[name](), 40, 3)
    compilations.clear()
    use(NONLINEAR[name](), 53, 7)
    assert not compilations


@pytest.mark.parametrize("name", ["garch", "arima"])
def test_a_models_likelihood_serves_other_lengths(name, compilations):
    if name in LINEAR and not native.is_active():
        pytest.skip("The portable linear filters are compiled for each length.")
    model = (NONLINEAR.get(name) or LINEAR[name][0])()
    model.loglik({}, series(40), series(40)[::-1])
    compilations.clear()
    y, x = series(53), series(53)[::-1]
    found = model.loglik({}, y, x)
    assert not compilations
    np.testing.assert_allclose(found, model.loglik({}, jax.device_put(y), x), 1e-12)


@pytest.mark.long(after=3)
@pytest.mark.parametrize("name", [*NONLINEAR, *LINEAR])
def test_padding_changes_no_number(name):
    make, columns = LINEAR.get(name) or (NONLINEAR[name], 1)
    result, y, x, (_, filtered, smoothed, ahead, *_) = use(model := make(), 40, 3, columns)
    longer = model.state_space({}, None if x is None else series(43)[::-1])
    ssm, key = model.state_space({}, x), jax.random.key(0)
    expected = [
        (result.loglik, model.loglik({}, y, x)),
        (filtered.mean, ts.filter(ssm, y).mean[:, : filtered.mean.shape[1]]),
        (smoothed.mean, ts.smooth(ssm, y).mean[:, : smoothed.mean.shape[1]]),
        (ahead.mean, (forecast := ts.forecast(longer, y, 3, key=key)).mean),
        (ahead.std**2, np.diagonal(forecast.cov, 0, 1, 2)),
    ]
    for ours, theirs in expected:
        np.testing.assert_allclose(ours, theirs, 1e-9, 1e-11)


STARTS = {
    "stationary": ts.Initial.stationary,
    "known": lambda: ts.Initial.known([1.0, -2.0], np.eye(2)),
    "diffuse": lambda: ts.Initial.diffuse([0]),
    "along": lambda: ts.Initial.diffuse_along([[1.0], [2.0]], mean=[1.0, 3.0], cov=np.eye(2)),
    "unknown": lambda: ts.Initial.unknown([0]),
}


@pytest.mark.parametrize("horizon", [0, 3])
@pytest.mark.parametrize("start", STARTS)
def test_a_batch_draws_what_the_simulation_smoother_does(start, horizon):
    ssm = ts.StateSpace(
        transition=[[0.9, 0.1], [0.0, 0.5]],
        shock_loading=[[1.0, 0.0], [0.3, 0.7]],
        design=[[1.0, 0.5], [0.0, 1.0]],
        obs_cov=[0.2, 0.1],
        obs_shock_loading=[[0.0, 0.4], [0.1, 0.0]],
        state_intercept=[0.1, 0.2],
        obs_intercept=series(12 + horizon, 2)[::-1],
        initial=STARTS[start](),
    )
    y, keys = series(12, 2), jax.random.split(jax.random.key(0))
    y[3, 0] = y[7] = np.nan
    batch = Once(Route("auto", None), jax.tree.map(lambda x: np.stack([x, x]), ssm), y, keys)
    found = batch.draw_ahead(horizon) if horizon else batch.draw()
    longer = np.vstack([y, np.full((horizon, 2), np.nan)])
    expected = run_once(
        lambda ssm, y, key: ts.simulate_smoothed(ssm, y, key=key), ssm, longer, keys[1]
    )
    for ours, theirs in zip(found[:3], expected[:3], strict=True):
        np.testing.assert_allclose(ours[1], theirs[-horizon:], 1e-9, 1e-11)


def test_regimes_drawn_on_a_padded_sample_have_the_smoothed_probabilities():
    ssm, y = ts.MarkovSwitching(lags=1).state_space({}), series(30)
    found = Once(Route("auto", None), ssm, y, jax.random.key(0)).smooth(4000)
    np.testing.assert_allclose(found.draws.states.mean(axis=0), found.mean, atol=0.035)
    assert (found.draws.series == y).all()


def test_a_batch_of_systems_without_states_is_drawn():
    systems = jax.tree.map(lambda x: np.stack([x] * 16), ts.ARFIMA().state_space({}))
    keys = jax.random.split(jax.random.key(0), 16)
    paths = Once(Route("auto", None), systems, series(12), keys).draw_ahead(3)
    assert (paths.series.shape, paths.states.shape) == ((16, 3, 1), (16, 3, 0))
    assert np.ptp(paths.series, axis=0).all()


def test_a_system_that_would_overflow_in_the_padding_alone_is_served():
    def build(params):
        start = ts.Initial.known([0.0], [[1.0]])
        return ts.StateSpace(
            transition=[[params["ar"]]], shock_loading=[[1.0]], design=[[1.0]], initial=start
        )

    y = series(10)
    result = ts.evaluate(ts.Model(build, {"ar": 1e4}), {}, y)
    np.testing.assert_allclose(result.smooth().mean, y, atol=1e-9)
    np.testing.assert_allclose(result.forecast(2).mean.to_numpy()[:, 0], y[-1] * [1e4, 1e8])


def test_a_linear_posterior_compiles_nothing_for_its_paths_and_responses(compilations):
    with warnings.catch_warnings(action="ignore"):
        posterior = ts.sample(
            ts.SARIMAX((1, 0, 0)), series(50), draws=20, warmup=20, progress=False
        )
    compilations.clear()
    for horizon in (3, 30):
        posterior.forecast(horizon), posterior.impulse_responses(horizon)
    posterior.smooth()
    assert not compilations
