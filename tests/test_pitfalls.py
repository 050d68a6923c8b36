"""Known traps of state-space software, where the tests of no one module hold the whole case."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tsjax as ts
from tests import conjugate
from tests.models.dsge.test_mod import BASE
from tests.oracles import central_differences, dense_loglik
from tsjax.inference import nuts
from tsjax.inference.optimize.objective import Objective
from tsjax.statespace.conversion import as_process

KEY = jax.random.key(0)
# White noise of covariance [[2, 1], [1, 2]], on which the approximate filters are exact too.
STATIC = {"transition": [[0]], "shock_loading": [[1]], "design": [[1], [1]], "obs_cov": np.eye(2)}


@pytest.mark.parametrize(("method", "periods"), [("steady_state", 1), ("whittle", 2)])
def test_approximate_linear_filters_give_the_textbook_density(method, periods):
    """Whittle's likelihood needs a frequency other than zero, and so a second period."""
    value = ts.loglik(ts.StateSpace(**STATIC), [[1, 0]] * periods, method=method)
    assert_allclose(value / periods, -2.720517, atol=1e-6)


@pytest.mark.parametrize("method", ["extended", "unscented", "particle"])
def test_nonlinear_filters_give_the_textbook_density(method):
    """Left linear, the system would go to the Kalman filter. Optimal weights have no noise."""
    ssm, _ = as_process(ts.StateSpace(**STATIC))
    options = {"key": KEY, "n_particles": 4, "proposal": "optimal"} if method == "particle" else {}
    assert_allclose(ts.loglik(ssm, [[1, 0]], method=method, **options), -2.720517, atol=1e-6)


def test_the_gradient_across_a_gap_that_is_seen_before_compiling():
    """Such data take another route than those which `vmap` traces."""

    def system(x):
        return ts.StateSpace(
            transition=[[x[0]]], shock_loading=[[x[1]]], design=[[1]], obs_cov=[[x[2]]]
        )

    y, at = np.array([1, np.nan, 2]), np.array([0.5, 1, 1])
    gradient = jax.jit(jax.grad(lambda x: ts.loglik(system(x), y)))(at)
    expected = central_differences(lambda x: dense_loglik(system(x), y), at)
    assert_allclose(gradient, expected, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize("method", ["auto", "square_root"])
def test_the_gradient_where_every_covariance_is_the_identity(method):
    """Repeated eigenvalues leave a root by eigenvectors without a derivative."""

    def system(x):
        matrix = jnp.array([[x[0], x[1]], [x[1], 1]])
        return ts.StateSpace(
            transition=0.5 * np.eye(2),
            shock_loading=matrix,
            design=np.eye(2),
            obs_cov=matrix,
            initial=ts.Initial.known(np.zeros(2), matrix),
        )

    y, at = np.random.default_rng(0).normal(size=(4, 2)), np.array([1.0, 0])
    gradient = jax.jit(jax.grad(lambda x: ts.loglik(system(x), y, method=method)))(at)
    expected = central_differences(lambda x: dense_loglik(system(x), y), at)
    assert_allclose(gradient, expected, atol=1e-7, equal_nan=False)


def test_a_warm_up_that_ends_with_a_step_size_near_zero_is_reported(monkeypatch):
    monkeypatch.setattr(nuts, "_FIRST_STEP_SIZE", 1e-9)
    sizes = {"chains": 1, "warmup": 10, "draws": 10}
    with pytest.warns(ts.TsjaxWarning) as warned:
        found = ts.sample(conjugate.model(), conjugate.Y, method="kalman", progress=False, **sizes)
    assert found.sample_stats["step_size"].max() < 1e-6
    assert any("Chain 0 is stuck, with step size" in str(x.message) for x in warned)


def test_seeded_bootstrap_bands_repeat_and_have_width_from_the_impact_on(growth):
    fit = ts.fit(ts.VAR(["y"]), growth)
    bands, again = (
        ts.identify(ts.bootstrap(fit, replications=50, seed=1)).impulse_responses(2)
        for _ in range(2)
    )
    assert_array_equal([bands.lower, bands.upper], [again.lower, again.upper])
    assert (bands.upper - bands.lower > 0.01).all(axis=None)


def test_an_indeterminate_point_is_minus_infinity_to_an_estimator(read_model):
    """With a above one, x = -e/a."""
    model = read_model(
        "var x; varexo e; parameters a; a = 1.25; model(linear); x(+1) = a*x + e; end;"
        "shocks; var e = 1; end; varobs x; estimated_params; a, 1.25; end;"
    )
    evaluate = jax.value_and_grad(
        lambda a: model.checked_loglik({"a": a}, np.ones(1), method="kalman"), has_aux=True
    )
    (values, statuses), slopes = jax.jit(jax.vmap(evaluate))(np.array([0.8, 1.25]))
    assert statuses.tolist() == [ts.Status.INDETERMINATE, ts.Status.OK]
    assert_allclose(values, [-np.inf, stats.norm.logpdf(1, scale=1 / 1.25)])
    assert_allclose(slopes, [0, 1 / 1.25 - 1.25])


def test_a_parameter_set_from_an_estimated_one_does_not_follow_it(read_model):
    with pytest.warns(ts.TsjaxWarning, match="'mu' .* stays fixed at 2, as in Dynare"):
        model = read_model(BASE.replace("mu = 1", "mu = 4*rho") + "estimated_params; rho; end;")
    assert_allclose(model.solve({"rho": 0.2}).steady_state, [2 / (1 - 0.2)])


@pytest.mark.parametrize(
    ("family", "arguments", "beta"),
    [
        (ts.SARIMAX, (), [2.0]),
        (ts.UnobservedComponents, (), [2.0]),
        (ts.VAR, (1,), [[2.0]]),
        (ts.VARMA, (1,), [[2.0]]),
    ],
    ids=["SARIMAX", "UnobservedComponents", "VAR", "VARMA"],
)
def test_a_pulse_in_a_models_regressor_moves_its_own_period(family, arguments, beta):
    model, pulse = family(*arguments, regressors=["x"]), np.eye(9, 1, -4)
    moved, calm = (
        ts.simulate(model.state_space({"beta": beta}, x), 9, key=KEY) for x in (pulse, 0 * pulse)
    )
    assert_allclose((moved - calm).ravel(), [0, 0, 0, 0, 2, 0, 0, 0, 0], atol=1e-12)


def test_data_far_from_the_models_mean_are_warned_of_before_the_search(monkeypatch):
    model = ts.Model(
        lambda p: ts.StateSpace(
            transition=[[0]], shock_loading=[[jnp.sqrt(p["variance"])]], design=[[1]]
        ),
        {"variance": 0.01**2},
        constraints={"variance": ts.Positive()},
    )
    monkeypatch.setattr(Objective, "__call__", lambda *_: pytest.fail("It began."))
    with (
        warnings.catch_warnings(action="error", category=ts.TsjaxWarning),
        pytest.raises(ts.TsjaxWarning, match=r"mean 5, .* mean 0 and standard deviation 0\.01,"),
    ):
        ts.fit(model, np.tile([4.99, 5.01], 10))


@pytest.mark.parametrize(("switch", "mu"), [(1, 3), (0, 4)])
def test_a_macro_switch_chooses_a_calibration(read_model, switch, mu):
    lines = f"@#define switch = {switch}\n@#if switch == 1\nmu = 3;\n@#else\nmu = 4;\n@#endif\n"
    assert read_model(BASE + lines).params["mu"] == mu


@pytest.mark.parametrize("size", ["var e = 0;", "var e; stderr 0;"])
def test_a_shock_may_be_switched_off(read_model, size):
    assert read_model(f"{BASE}shocks; {size} end;").params["stderr_e"] == 0


@pytest.mark.parametrize(
    "block",
    [
        "initval; y = 3e6; k = 1e6; c = 1e6; end;",
        "steady_state_model; y = 2e6; k = alpha*beta*y; c = y - k; end;",
    ],
    ids=["searched", "given"],
)
def test_a_steady_state_of_two_million(read_model, block):
    """With logarithmic utility and full depreciation, k = alpha beta y exactly."""
    model = read_model(
        "var y k c; varexo e; parameters alpha beta scale;"
        "alpha = 0.5; beta = 0.8; scale = 2e6/sqrt(8e5);"
        "model; y = scale*exp(e)*k(-1)^alpha; c + k = y; 1/c = beta*alpha*y(+1)/k/c(+1); end;"
        f"{block}"
    )
    solution, levels = model.solve({}), [2e6, 8e5, 1.2e6]
    assert_allclose(solution.steady_state, levels, 1e-9)
    responses = solution.impulse_responses(2, unit=True)[..., 0]
    assert_allclose(responses, np.outer([1, 0.5, 0.25], levels), 1e-8)


@pytest.mark.parametrize("command", ["stoch_simul(order=1);", "estimation(presample=2);"])
def test_shocks_and_calibrations_after_the_first_command_change_nothing(read_model, command):
    later = "figure\nshocks; var e; stderr 5; end;\nrho = 0.9;\nset_param_value('mu', 7)"
    with pytest.warns(ts.TsjaxWarning, match="as it stands on line 8"):
        model = read_model(f"{BASE}{command}\n{later}\nstoch_simul(order=1);")
    assert model.params == {"rho": 0.5, "mu": 1, "stderr_e": 2}


def test_parameters_may_have_the_names_of_matlabs_constants_and_functions(read_model):
    product = "pi*e*i*beta*gamma"
    model = read_model(
        "var y; varexo u; parameters pi e i beta gamma direct by_matlab;\n"
        "pi = 2; e = 3; i = 5; beta = 7; gamma = 11;\n"
        f"x = {product}\n"
        f"direct = {product}; by_matlab = x;\n"
        f"model(linear); y = {product} + u; end;"
    )
    found = [model.params["direct"], model.params["by_matlab"], *model.solve({}).steady_state]
    assert_allclose(found, 2310)
