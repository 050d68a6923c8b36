import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE


def linear(variables, equations, rest=""):
    return f"var {variables}; varexo e; model(linear); {equations} end; {rest}"


def test_long_shifts_measurement_error_gaps_and_every_prior_match_dynare(read_model):
    dynare = json.loads((REFERENCE / "assorted.json").read_text())
    # Dynare 5 adds an inverse gamma's shift to its stated mean.
    text = (REFERENCE / "assorted.mod").read_text()
    text = text.replace("gamma1_pdf, 0.4,", "gamma1_pdf, 0.5,")
    with pytest.warns(ts.TsjaxWarning, match="as in Dynare 6"):
        model = read_model(text.replace("gamma2_pdf, 0.5,", "gamma2_pdf, 0.7,"))
    solution = model.solve(model.params)
    assert_allclose(solution.steady_state, dynare["steady_state"])
    responses = solution.impulse_responses(7)
    for i, variable in enumerate(model.variables):
        for j, shock in enumerate(model.shocks):
            expected = dynare["responses"].get(f"{variable}_{shock}", 0)
            assert_allclose(responses[:, i, j], expected, atol=1e-10)
    assert_allclose(model.log_prior(model.params), dynare["log_prior"], 1e-10)
    assert_allclose(
        model.loglik(model.params, np.array(dynare["y"], float)), dynare["loglik"], 1e-9
    )
    assert model.lag_names == ("x(-1)", "p(-1)", "g(-1)", "x(-2)", "x(-3)", "ex(-1)", "ex(-2)")


def test_present_value_and_its_derivatives(read_model):
    model = read_model(
        "parameters a; a = 0.5;" + linear("x z", "x = a*x(+1) + z; z = 0.5*z(-1) + e;")
    )

    def loading(a):
        return model.solve({"a": a}).impulse_responses(0, unit=True)[0, 0, 0]

    found = [f(0.5) for f in (loading, jax.grad(loading), jax.hessian(loading))]
    assert_allclose(found, [4 / 3, 8 / 9, 32 / 27])


@pytest.mark.parametrize(
    ("variables", "equations", "first_responses"),
    [
        ("x", "x = 0.5*x(-1) + e;", [1, 0.5, 0.25]),
        ("x", "x = 0.5*x(+1) + e;", [1, 0, 0]),
        ("x", "x = 2*e;", [2, 0, 0]),
        ("x", "x = x(-1) + e;", [1, 1, 1]),
        # Inflation must jump to hold down explosive debt, though zero inflation also solves.
        ("p b", "p(+1) = 0.5*p; b = 1.5*b(-1) - p + e;", [2 / 3, 1 / 3, 1 / 6]),
        # Built from its solution k = 0.5 k(-1) - 2 x(-1) + 0.4 e, to be singular in k and x.
        (
            "k x",
            "k(+1) + k + x = 0.75*k(-1) - 3*x(-1) + e; k + x = 0.5*k(-1) - 2*x(-1);",
            [0.4, 1, 0.5],
        ),
    ],
    ids=["no lead", "no lag", "static", "unit root", "fiscal theory", "singular current"],
)
def test_awkward_timing(read_model, variables, equations, first_responses):
    model = read_model(linear(variables, equations))
    responses = model.solve({}).impulse_responses(2, unit=True)[:, 0, 0]
    assert_allclose(responses, first_responses, atol=1e-12)


def test_an_undetermined_steady_state_has_no_derivative_in_a_constant(read_model):
    model = read_model("parameters g; g = 0;" + linear("x", "x = g + x(-1) + e;"))
    value, slope = jax.jvp(lambda g: model.solve({"g": g}).steady_state[0], (0.0,), (1.0,))
    assert_allclose([value, slope], [0, np.nan])


def test_no_shock(read_model):
    model = read_model("var x; model(linear); x = 1 + 0.5*x(-1); end;")
    solution = model.solve({})
    assert_allclose(solution.steady_state, [2])
    assert solution.impulse_responses(3).shape == (4, 1, 0)


def test_white_noise_has_a_likelihood_without_any_lagged_state(read_model):
    model = read_model(linear("x", "x = 1 + e;", "shocks; var e = 4; end; varobs x;"))
    assert_allclose(model.loglik({}, [1, 3]), -np.log(8 * np.pi) - 0.5)


@pytest.mark.long(after=6)
@pytest.mark.parametrize(
    ("variables", "equations", "message"),
    [
        ("x", "x(+1) = 0.8*x + e;", "indeterminate"),
        ("x", "x = 1.5*x(-1) + e;", r"explosive.*smallest unstable 1.5\).*holds back: x\."),
        ("x", "[name='none'] exp(x) + x^2 = e;", r"worst residuals: equation 1 \('none', line 1\)"),
        ("k c", "k = 1.5*k(-1) + e; c(+1) = 0.5*c;", r"roots: 1, where it needs 1.*back: k\."),
        ("k i", "k(+1) = 0.9*k + i; i = e;", r"write its equation in k and k\(-1\)"),
        ("x y", "x + 0.3*y = e; x/3 + 0.1*y = e/3;", "repeats the others"),
        ("x", "x = 1 + x(-1) + e;", "No steady state.*drift.*equation 1 .line 1.: -1"),
        ("x", "x = x(-1)/0 + e;", "NaN or infinity.*equation 1"),
    ],
)
def test_failures_are_explained_outside_and_minus_infinity_inside(
    read_model, variables, equations, message
):
    text = linear(variables, equations, f"shocks; var e = 1; end; varobs {variables[0]};")
    model = read_model(text.replace("(linear)", "") if "exp" in equations else text)
    with pytest.raises(ts.ModelError, match=message):
        model.check({})
    assert np.isnan(model.solve({}).steady_state).all()
    assert ts.loglik(model.state_space({}), [1.0], method="kalman") == -np.inf


GROWTH = """
var c k y a; varexo e; parameters rho; rho = 0.9;
model;
1/c = 0.99/c(+1)*(0.33*y(+1)/k + 0.975);
y = exp(a)*k(-1)^0.33;
k = 0.975*k(-1) + y - c;
a = rho*a(-1) + e;
end;
initval; k = 28; c = 2.3; y = 3; end;
"""
LATE_PROCESS = {"a = rho*a(-1)": "a(+1) = rho*a"}
LATE_CAPITAL = {"/k ": "/k(+1) ", "\nk =": "\nk(+1) =", "k(-1)": "k"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (LATE_PROCESS, r"jump: a, .*If a is .* not in a\(\+1\) and a: see equation 4 \(line 7\)"),
        (LATE_CAPITAL, r"jump: k.*If k is .*: see equation 3 \(line 6\)"),
        (LATE_PROCESS | LATE_CAPITAL, r"If a is .* The same goes for k\."),
        ({"a = rho*a(-1)": "a(+2) = rho*a(+1)"}, "If a is"),
        (
            {"a = rho*a(-1) + e": "[name='again'] 2*c = 2*(y - k + 0.975*k(-1)) + 0*e"},
            r"repeats the others: equation 3 \(line 6\), equation 4 \('again', line 7\)\. Replace",
        ),
        (
            {"a = rho*a(-1) + e": "c + k = 0.975*k(-1) + exp(a)*k(-1)^0.33 + 0*e"},
            r"repeats the others: equation 2 \(line 5\), equation 3 \(line 6\), equation 4 ",
        ),
        ({"a = rho*a(-1) + e": "a*a = a*e"}, r"equation 4 \(line 7\) has no slope"),
    ],
    ids=["process", "stock", "both", "long lead", "copy", "sum", "no slope"],
)
def test_the_advice_names_the_variable_or_the_equations_at_fault(read_model, changes, message):
    text = GROWTH
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(ts.ModelError, match=message):
        ts.solve(read_model(text))
