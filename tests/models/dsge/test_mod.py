import math
import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsjax as ts

BASE = """\
var y; varexo e; parameters rho mu;
rho = 0.5; mu = 1;
model(linear);
  y = mu + rho*y(-1) + e;
end;
shocks; var e; stderr 2; end;
varobs y;
"""


def estimating(lines):
    return f"{BASE}estimated_params; {lines} end;"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^-1*3", 1.5),
        ("-2^-2", -0.25),
        ("8/4/2 - 1 - 1", -1),
        ("1e-1 + 1D1 + .5 + 2.", 12.6),
        ("LOG(exp(rho)) + max(1, +2) - -1", 3.5),
        ("1 /* a; % */ + // b\n 1 % c\n", 2),
        ("+".join(["1"] * 3000), 3000),
        ("(" * 3000 + "-1" + ")" * 3000, -1),
    ],
    ids=lambda x: str(x)[:20],
)
def test_arithmetic(read_model, expression, value):
    assert read_model(f"{BASE}mu = {expression};").params["mu"] == pytest.approx(value)


def test_keywords_ignore_case_and_names_do_not(read_model):
    model = read_model(
        "VAR pi, Pi $\\Pi$ (long_name='a; b % c') var_x; var pi; VarExo e; parameters gamma unused;"
        "gamma = 2; MODEL; [name='end;'] pi = e; Pi = gamma*pi; var_x - pi(1); END;"
        "steady; check; stoch_simul(order=1, irf=0, irf_shocks=(e, e), a=[1 4], b=1:4) pi;"
        "resid(1);"
    )
    assert (model.variables, model.shocks) == (("pi", "Pi", "var_x"), ("e",))
    assert model.params == {"gamma": 2, "stderr_e": 0}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read_model, encoding, newline):
    text = f"// Galí \N{EN DASH} modèle\n{BASE}".replace("\n", newline)
    assert read_model(text.encode(encoding)).params == {"rho": 0.5, "mu": 1, "stderr_e": 2}


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("+ e;", "+ e", "5:1: unexpected 'end'; expected .*';'.*missing from the line before"),
        ("rho*y", "rho**y", r"4:16: unexpected '\*'; expected '\(', '\+', '-', a name or a number"),
        ("(-1)", "(-1", r"4:24: unexpected ';'; expected '\)', ',' or an operator"),
        ("varobs y;", "varobs y", "7:9: the file ends early; expected ',', ';' or a name"),
        ("rho*y", "rh*y", "4:12: unknown name 'rh'. Did you mean 'rho'"),
        ("rho = ", "Rho = ", "2:1: unknown name 'Rho'. Did you mean 'rho'"),
        ("rho = ", "rho ", "2:5: expected '=' after 'rho'"),
        ("parameters", "paramters", "1:18: 'paramters' .* Did you mean 'parameters'"),
        ("varobs y;", "initval; y(0) = [1]; end;", "7:1: 'initval' is not a statement"),
        ("varobs y;", "estimation(presample=4);", "7:1: 'estimation' is not a statement"),
        ("varobs y;", "stoch_simul(loglinear);", "7:13: 'loglinear' is not supported"),
        ("varobs y;", "stoch_simul; rho = 1;", "7:14: .*two models"),
        ("varobs y;", "@#define a = 1", "7:1: the macro processor"),
        ("varobs y;", "/* open", "7:1: this comment never ends"),
        ("varobs y;", "varobs e;", "7:8: 'e' is a shock; expected a variable"),
        ("varobs y;", "varobs y y;", "7:10: 'y' is observed twice"),
        ("mu = 1", "mu = 2^3^2", r"2:20: a\^b\^c is ambiguous"),
        ("mu = 1", "mu = y", "2:17: 'y' is a variable; expected a parameter"),
        ("mu = 1", "mu = 1/0", "2:17: this comes to inf"),
        ("mu = 1", "mu = mu", "2:17: 'mu' has no value yet"),
        ("mu = 1;", "", "1:33: 'mu' has no value"),
        ("mu = 1", "mu = __import__(1)", "2:17: unknown name or function '__import__'"),
        ("mu = 1", "mu = exp(1, 2)", "2:17: exp takes 1 argument"),
        ("rho*y(-1)", "e*y(-1)", "4:3: this equation is not linear in e, y"),
        ("rho*y(-1)", "exp(y(-1))", "4:3: this equation is not linear in y"),
        ("rho*y(-1)", "rho(y)", "4:12: 'rho' is a parameter, which has no lead or lag"),
        ("y(-1)", "y(-0.5)", "4:16: expected a lead or lag"),
        ("y(-1)", "y(-100000)", "4:16: .*at most 500"),
        ("var y;", "var y z;", "3:1: the model has 1 equations for 2 variables"),
        ("rho mu;", "rho mu y;", "1:36: 'y' is already a variable"),
        ("rho mu;", "rho mu stderr_e;", "1:36: this name is reserved"),
        ("var e; stderr 2;", "var e = -1;", "6:17: the variance of 'e' is negative"),
        ("var e; stderr 2;", "corr e, e = 1;", "6:9: correlated shocks are not supported"),
        ("end;\nvarobs y;", "var y = 1; end;", "6:30: 'y' has measurement error but is not"),
        ("var y;", "var y", "1:7: 'varexo' is a keyword.*';' missing"),
        ("var y;", "var(log) y;", "1:5: the option 'log' is not supported"),
        ("  y =", "  [static] y =", "4:4: 'static' is not supported"),
        ("mu + ", "inf + ", "4:7: unknown name 'inf'"),
        ("mu + ", "steady_state(y) + ", r"4:7: steady_state\(\) is not supported"),
        ("mu + ", "(mu > 0) + ", "4:11: comparisons are not supported"),
        ("stderr 2;", "stderr 2; var e = 1;", "6:30: 'e' is sized twice"),
        ("varobs y;", "clc", "7:1: 'clc' is not a statement"),
        (BASE, "", "1:1: expected a model block"),
    ],
    ids=lambda x: x[:24],
)
def test_errors_give_the_place_and_the_cause(read_model, old, new, error):
    with pytest.raises(ts.ModFileError, match=rf"model\.mod:{error}"):
        read_model(BASE.replace(old, new))


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("rho, beta_pdf, 0.5, 0.9;", "standard deviation below 0.5"),
        ("rho, beat_pdf, 0.5, 0.1;", "Did you mean 'beta_pdf'"),
        ("rho, beta_pdf, 0.5;", "expected name"),
        ("rho, 0.5, 0, beta_pdf, 0.5, 0.1;", "expected name"),
        ("rho, beta_pdf, , 0.1;", "needs a mean"),
        ("rho, 0.5, 1, 0;", "is empty"),
        ("rho; end; estimated_params; mu;", "Merge the two"),
        ("rho; rho;", "estimated twice"),
        ("e, 1;", "'e' is a shock; expected a parameter"),
        ("rho; end; estimated_params_init; mu, 1;", "not in estimated_params"),
    ],
)
def test_errors_in_estimated_params(read_model, lines, error):
    with pytest.raises(ts.ModFileError, match=rf"model\.mod:8:\d+: .*{error}"):
        read_model(estimating(lines))


def test_start_is_the_stated_value_then_the_calibration_if_asked_then_the_prior_mean(read_model):
    text = estimating(
        "rho, 0.1, beta_pdf, 0.3, 0.1; mu, normal_pdf, 7, 1; stderr y, gamma_pdf, 3, 1;"
    )
    model = read_model(text)
    assert model.params == {"rho": 0.5, "mu": 1, "stderr_e": 2, "stderr_y": 3}
    assert model.start == model.params | {"rho": 0.1, "mu": 7}
    model = read_model(
        f"{text} estimated_params_init(use_calibration); stderr y, 4; end;"
        "estimated_params_bounds; mu, -inf, 9; end;"
    )
    assert model.start == model.params | {"rho": 0.1, "stderr_y": 4}
    assert model.constraints == {"mu": ts.Interval(-math.inf, 9), "stderr_y": ts.Interval(0)}


def test_a_parameter_computed_from_an_estimated_one_stays_fixed_with_a_warning(read_model):
    with pytest.warns(ts.TsjaxWarning, match="'mu' is computed from the estimated rho"):
        model = read_model(estimating("rho, beta_pdf, 0.3, 0.1;").replace("mu = 1", "mu = 4*rho"))
    assert model.start["mu"] == 2


def test_a_model_that_has_been_used_can_be_pickled(read_model):
    model = read_model(BASE)
    model.check({})
    assert pickle.loads(pickle.dumps(model)).solve({}).steady_state == pytest.approx(2)


def test_unreadable_and_oversized_files(read_model, tmp_path):
    with pytest.raises(ts.ModelError, match=r"absent\.mod: can't open"):
        ts.DSGE.from_mod(tmp_path / "absent.mod")
    with pytest.raises(ts.ModelError, match="over the limit of 2 MB"):
        read_model(" " * 2_000_001)
    names = [f"x{i}" for i in range(7)]
    equations = " ".join(f"{x} = {x}(-500);" for x in names)
    with pytest.raises(ts.ModelError, match="limit of 3,000 variables"):
        read_model(f"var {' '.join(names)}; model; {equations} end;")


TOKENS = re.findall(r"[\w.]+|\S", estimating("rho, 0.5, 0, 1, beta_pdf, 0.5, 0.1; stderr e, 1;"))
edits = st.tuples(
    st.integers(0, len(TOKENS) - 1),
    st.sampled_from([*TOKENS, "", "#", "[", "^", "inf", "1e999"]) | st.text(max_size=3),
)


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
@settings(max_examples=500)
@given(st.lists(edits, max_size=3))
def test_any_edit_gives_a_model_or_a_located_error(read_model, changes):
    text = " ".join(dict(changes).get(i, token) for i, token in enumerate(TOKENS))
    try:
        outcome = read_model(text).variables
    except ts.ModFileError as error:
        outcome = 1 <= error.line <= len(text.splitlines()) and error.column >= 1
    assert outcome
