import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.conftest import REFERENCE
from tsjax import DSGE
from tsjax.models.dsge.calculus import gradients
from tsjax.models.dsge.expressions import Parameter, Variable, apply
from tsjax.models.dsge.first_search import search
from tsjax.models.dsge.mod.functions import FUNCTIONS
from tsjax.models.dsge.tape import Tape

X = [Variable(name) for name in "abc"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_symbolic_slopes_match_differences(name):
    build, counts = FUNCTIONS[name]
    expression = build(*X[: counts[-1]])
    (slopes,) = gradients([expression])
    tape = Tape(X, [expression, *(slopes.get(x, 0.0) for x in X)])
    point = np.array([0.3 + (name == "acosh"), 0.7, 1.3])
    steps = 1e-6 * np.eye(3)
    differences = [(tape(point + step)[0] - tape(point - step)[0]) / 2e-6 for step in steps]
    assert np.isfinite(tape(point)).all()
    assert_allclose(tape(point)[1:], differences, 1e-7, 1e-9)


def test_a_fixed_parameter_without_a_slope_spoils_no_other():
    a, b, c = inputs = [Parameter(name) for name in "abc"]
    terms = [apply("sqrt", a), apply("power", a, 0.3), apply("power", -2.0, b), apply("exp", c)]
    tape = Tape(inputs, terms)
    value, change = jax.jvp(tape, (jnp.array([0.0, 2, 0]),), (jnp.array([0.0, 0, 1]),))
    assert_allclose([value, change], [[0, 0, 4, 1], [0, 0, 0, 1]])


def test_an_infinite_slope_on_the_side_that_is_not_taken_spoils_nothing():
    tape = Tape(X[:2], [apply("maximum", X[1], apply("log", X[0]))])
    assert_allclose(jax.jacfwd(tape)(jnp.array([0.0, 2])), [[0, 1]])


@pytest.mark.parametrize("name", ["habits", "countries", "trends"])
def test_the_steady_state_is_found_from_rough_guesses(name):
    model = DSGE.from_mod(REFERENCE / "models" / f"{name}.mod")
    steady_state, random = model._solver.steady_state, np.random.default_rng(0)
    truth, params, *_ = steady_state.anchor
    guesses = [0 * truth, 1 + 0 * truth, *(truth * 3 ** random.uniform(-1, 1, (5, len(truth))))]
    for guess in guesses:
        assert_allclose(search(steady_state.model, guess, params), truth, 1e-7, 1e-9)
