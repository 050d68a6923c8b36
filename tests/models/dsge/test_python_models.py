import pickle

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
