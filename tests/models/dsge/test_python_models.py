import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import tsjax as ts


def growth(x, p):
    """With logarithmic utility and full depreciation, k = alpha beta y exactly."""
    return {
        "Euler": 1 / x["c"] - p["beta"] * p["alpha"] * x["y", +1] / x["k"] / x["c", +1],
        "resources": x["c"] + x["k"] - x["y"],
        "output": x["y"] - p["scale"] * jnp.exp(x["e"]) * x["k", -1] ** p["alpha"],
    }


@pytest.fixture(scope="module")
def model():
    params = {"alpha": 0.3, "beta": 0.95, "scale": 1.0, "stderr_e": 0.1}
    return ts.DSGE.from_equations(
        growth, params, variables=["k", "c", "y"], shocks=["e"], observables=["y"]
    )


def capital(alpha, scale=1.0):
    return (0.95 * alpha * scale) ** (1 / (1 - alpha))


@pytest.mark.parametrize(("alpha", "scale"), [(0.3, 1.0), (0.6, 1e3), (0.1, 1e-3)])
def test_a_steady_state_from_no_guess_far_from_the_calibration(model, alpha, scale):
    solution = model.solve({"alpha": alpha, "scale": scale})
    assert_allclose(solution.steady_state[0], capital(alpha, scale), 1e-10)
    assert_allclose(solution.policy[0], [alpha], 1e-9)


@pytest.mark.long
def test_second_order_and_its_derivatives_match_the_exact_rule(model):
    def exact(alpha):
        def rule(w):
            return 0.95 * alpha * jnp.exp(w[1]) * w[0] ** alpha

        return jax.hessian(rule)(jnp.array([capital(alpha), 0]))

    def found(alpha):
        return model.solve({"alpha": alpha}, order=2).hessian[0]

    assert_allclose(found(0.3), exact(0.3), 1e-9)
    assert_allclose(jax.jacrev(found)(0.3), jax.jacfwd(exact)(0.3), 1e-8)
    solution = model.solve({}, order=2)
    assert_allclose(solution.risk, 0, atol=1e-12)
    # log k is a normal AR(1), and pruning expands its exponential.
    assert_allclose(solution.mean()[0], capital(0.3) * (1 + 0.01 / (1 - 0.09) / 2))
    logs = 0.1 * 0.3 ** np.arange(3)
    assert_allclose(solution.impulse_responses(2)[:, 0, 0], capital(0.3) * (logs + logs**2 / 2))


def test_the_steady_state_has_second_derivatives_in_a_batch(model):
    def curvature(function):
        return jax.vmap(jax.hessian(function))(jnp.array([0.2, 0.4]))

    found = curvature(lambda alpha: model.solve({"alpha": alpha}).steady_state[0])
    assert_allclose(found, curvature(capital), 1e-8)


def test_the_nonlinear_system_is_the_pruned_solution(model):
    solution = pickle.loads(pickle.dumps(model)).solve({}, order=2)
    paths = ts.simulate_paths(solution, 50, key=jax.random.key(0))
    level, logs = capital(0.3) / (0.95 * 0.3), signal.lfilter([0.1], [1, -0.3], paths.shocks[:, 0])
    assert_allclose(paths.series[25:, 0], level * (1 + logs + logs**2 / 2)[25:], 1e-12)
    assert_allclose(paths.states[25:], solution.simulate(paths.shocks)[25:], 1e-12)
    start = solution.nonlinear_state_space().initial
    assert_allclose(start.cov[2, 2], level**2 * 0.01 / (1 - 0.09))
    assert_allclose(start.mean[:3], solution.mean())


def sims(p):
    """x = a E x(+1) + z + 1, with z of persistence rho; the last variable is that expectation."""
    gamma0 = jnp.array([[1, -1, -p["a"]], [0, 1, 0], [1, 0, 0]])
    gamma1 = jnp.array([[0, 0, 0], [0, p["rho"], 0], [0, 0, 1]])
    return gamma0, gamma1, [1.0, 0, 0], [[0], [1.0], [0]], [[0], [0], [1.0]]


def klein(p):
    return [[1, 0], [0, p["a"]]], [[p["rho"], 0], [-1, 1]], [[1.0]]


@pytest.mark.parametrize(
    ("make", "matrices", "variables", "mean"),
    [(ts.DSGE.from_sims, sims, ["x", "z", "ahead"], 2), (ts.DSGE.from_klein, klein, ["z", "x"], 0)],
)
def test_matrices_give_the_present_value(make, matrices, variables, mean):
    model = make(
        matrices, {"a": 0.5, "rho": 0.8}, variables=variables, shocks=["e"], observables=["x"]
    )
    responses = model.solve({}).impulse_responses(2)[:, variables.index("x"), 0]
    assert_allclose(responses, 0.8 ** np.arange(3) / 0.6)
    same = ts.StateSpace(
        transition=[[0.8]], shock_loading=[[1 / 0.6]], design=[[1]], obs_intercept=[mean]
    )
    y = [1.0, 3.0, 2.5]
    assert_allclose(model.loglik({}, y, method="kalman"), ts.loglik(same, y, method="kalman"))
    with pytest.raises(ts.ModelError, match="indeterminate"):
        model.check({"a": 1.1})


@pytest.mark.parametrize(
    ("equations", "changes", "message"),
    [
        (lambda x, p: [x["kk"]], {}, "unknown name 'kk'. Did you mean 'k'"),
        (lambda x, p: [x["k", 0.5]], {}, "must be a whole number"),
        (lambda x, p: [x["k"], x["e"]], {}, "2 equations for 1 variables"),
        (lambda x, p: [np.exp(x["k"])], {}, "must compute with jax.numpy"),
        (lambda x, p: [p["b"] * x["k"]], {}, "reads 'b', which has no value"),
        (lambda x, p: None, {}, "must return its residuals"),
        (lambda x, p: [x["k"]], {"params": {"stderr_u": 1}}, "'stderr_u' names no shock"),
        (lambda x, p: [x["k"]], {"params": {"a": [1, 2]}}, "must be one number"),
        (lambda x, p: [x["k"]], {"observables": ["y"]}, "Unknown observable 'y'"),
        (lambda x, p: [x["k"]], {"steady_state": lambda p: {"K": 1}}, "Did you mean 'k'"),
    ],
)
def test_bad_input(equations, changes, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.DSGE.from_equations(
            equations, **{"params": {}, "variables": ["k"], "shocks": ["e"]} | changes
        )


def one_series(equation, params, **options):
    names = {"variables": ["y"], "shocks": ["e"], "observables": ["y"]}
    return ts.DSGE.from_equations(lambda x, p: [equation(x, p)], params, **names | options)


def autoregression(x, p):
    return x["y"] - p["rho"] * x["y", -1] - x["e"]


def test_a_level_that_a_unit_root_leaves_open_has_the_slope_of_its_value():
    def equations(x, p):
        budget = x["c"] + x["b"] - (1 + p["r"]) * x["b", -1] - x["y"]
        return [1 / x["c"] - 1 / x["c", 1], budget, jnp.log(x["y"] / p["income"]) - x["e"]]

    guess = {"c": 1.08, "b": 2, "y": 1}
    model = ts.DSGE.from_equations(
        equations, {"r": 0.04, "income": 1}, variables=guess, shocks="e", guess=guess
    )

    def levels(x):
        return model.solve({"r": x[0], "income": x[1]}).steady_state

    point = np.array([0.09, 3])
    differences = [(levels(point + h) - levels(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(jax.jacfwd(levels)(point).T, differences, 1e-6, 1e-8)
    assert_allclose(levels(np.array([0.04, 1])), [1.08, 2, 1])


def test_a_parameter_that_starts_by_making_a_unit_root_is_refused():
    model = one_series(autoregression, {"rho": 1.0}, priors={"rho": ts.priors.Normal(0.7, 0.2)})
    for call in (lambda: ts.sample(model, np.arange(9.0)), lambda: ts.identifiability(model)):
        with pytest.raises(ts.ModelError, match="'rho' starts at 1, where it makes a unit root"):
            call()
    with pytest.raises(ts.ModelError, match="on or outside the unit circle"):
        ts.identifiability(one_series(autoregression, {"rho": 0.5}), {"rho": 1.0})


def test_a_wide_start_is_not_simulated_from():
    model = one_series(autoregression, {"rho": 0.9, "stderr_e": 0.01}, estimation={"lik_init": 2})
    found = ts.evaluate(model, {}, np.full(50, 0.02)).simulate()
    assert_allclose(found.iloc[0], 0.02)
    assert found.abs().max(axis=None) < 0.1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:(R-hat|The effective):tsjax.errors.TsjaxWarning")
def test_diffuse_states_in_other_units_are_not_compared():
    def posterior(unit):
        def build(p):
            parts = {
                "transition": [[1.0]],
                "shock_loading": [[p["size"] / unit]],
                "design": [[unit]],
            }
            return ts.StateSpace(**parts, initial=ts.Initial.diffuse())

        model = ts.Model(build, {"size": 1.0}, priors={"size": ts.priors.Gamma(1, 0.5)})
        return ts.sample(
            model, np.sin(np.arange(9)), sampler="metropolis", chains=1, progress=False
        )

    plain = posterior(1.0)
    assert_allclose(ts.compare({"a": plain, "b": plain})["probability"], 0.5)
    with pytest.raises(ts.TsjaxError, match="diffuse states are in different units"):
        ts.compare({"a": plain, "b": posterior(100.0)})


def test_a_small_steady_state_that_is_wrong_is_refused():
    model = one_series(
        lambda x, p: autoregression(x, p) - 2e-5,
        {"rho": 0.999},
        steady_state=lambda p: {"y": 0.005},
    )
    assert model.solve({}).status == ts.Status.WRONG_STEADY_STATE


def test_large_levels_are_found_without_a_guess():
    def equations(x, p):
        euler = x["c"] ** -2 - 0.99 * x["c", 1] ** -2 * (0.33 * x["y", 1] / x["k"] + 0.975)
        output = x["y"] - 100 * jnp.exp(x["e"]) * x["k", -1] ** 0.33
        return [euler, x["c"] + x["k"] - 0.975 * x["k", -1] - x["y"], output]

    model = ts.DSGE.from_equations(equations, {}, variables=["k", "c", "y"], shocks="e")
    assert_allclose(ts.solve(model).steady_state["k"], (33 / (1 / 0.99 - 0.975)) ** (1 / 0.67))


def test_pure_and_labelled_calls_mix_in_single_precision():
    model = one_series(autoregression, {"rho": 0.5})
    with jax.enable_x64(False), warnings.catch_warnings(action="ignore"):
        assert_allclose(ts.solve(model).solution.policy, model.solve({}).policy, 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: one_series(lambda x, p: x["y"] == x["e"], {}), "left - right"),
        (lambda: one_series(autoregression, {"rho": 0.5, "cov_e_v": 1}), "names no shock"),
        (lambda: one_series(autoregression, {"rho": 0.5}, prior={}), "Did you mean 'priors'"),
        (
            lambda: ts.identifiability(
                m := one_series(autoregression, {"rho": 0.5}), fixed=m.params
            ),
            "Every parameter",
        ),
    ],
)
def test_slips_are_named(call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call()
