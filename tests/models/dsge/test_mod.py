import math
import pickle

import pytest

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
        ("(" * 1000 + "-1" + ")" * 1000, -1),
        ("(1 < 2) + (2 <= 1) + (1 == 1) + (1 != 1) + (1 + 1 > 1)", 3),
        ("gamma(4) + floor(2.5) + norminv(0.5) + cos(pi)", 7),
    ],
    ids=lambda x: str(x)[:20],
)
def test_arithmetic(read_model, expression, value):
    assert read_model(f"{BASE}mu = {expression};").params["mu"] == pytest.approx(value)


def test_keywords_ignore_case_and_names_do_not(read_model):
    model = read_model(
        "VAR pi, Pi $\\Pi$ (long_name='a; b % c') var_x; var pi; VarExo e; parameters gamma unused;"
        "gamma = 2; MODEL; [name='end;'] pi = e; Pi = gamma*pi; var_x - pi(1); END;"
        "resid(1); steady; check;"
        "stoch_simul(order=1, irf=0, irf_shocks=(e, e)) pi;"
        "estimation(taper_steps=[1 4], geweke_interval=1:4, optim=('x', 1e-3));"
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
        ("rho = 0.5; ", "Rho = 0.5;\n", "1:29: 'rho' has no value.* similar name is set: 'Rho'"),
        ("rho = ", "rho ", "2:5: unexpected '0'; expected '='"),
        ("parameters", "paramters", "1:18: 'paramters' .* Did you mean 'parameters'"),
        ("varobs y;", "/* open", "7:1: this comment never ends"),
        ("varobs y;", "varobs e;", "7:8: 'e' is a shock; expected a variable"),
        ("varobs y;", "varobs y y;", "7:10: 'y' is observed twice"),
        ("mu = 1", "mu = 2^3^2", r"2:20: a\^b\^c is ambiguous"),
        ("mu = 1", "mu = 1/0", "2:17: this comes to inf"),
        ("mu = 1", "mu = mu", "2:17: 'mu' has no value yet"),
        ("mu = 1;", "", "1:33: 'mu' has no value"),
        ("mu = 1", "mu = __import__(1)", "2:17: unknown name or function '__import__'"),
        ("mu = 1", "mu = exp(1, 2)", "2:17: exp takes 1 argument"),
        ("rho*y(-1)", "rho(y)", "4:12: 'rho' is a parameter, which has no lead or lag"),
        ("y(-1)", "y(-0.5)", "4:16: expected a lead or lag"),
        ("y(-1)", "y(-100000)", "4:16: .*at most 500"),
        ("var y;", "var y z;", "3:1: the model has 1 equations for 2 variables"),
        ("rho mu;", "rho mu y;", "1:36: 'y' is already a variable"),
        ("var e; stderr 2;", "var e = -1;", "6:17: the variance of 'e' is negative"),
        ("end;\nvarobs y;", "var y = 1; end;", "6:30: 'y' has measurement error but is not"),
        ("var y;", "var y", "1:7: 'varexo' is a keyword.*';' missing"),
        ("mu + ", "inf + ", "4:7: unknown name 'inf'"),
        ("stderr 2;", "stderr 2; var e = 1;", "6:30: 'e' is sized twice"),
        ("var e; stderr 2;", "corr e, e = 1;", "6:17: expected a shock other than 'e'"),
        ("  y =", "  [static] y =", "3:1: the model has 0 dynamic equations"),
        ("  y =", "  [mcp='y > 0'] y =", "4:4: the tag 'mcp' is for occasionally binding"),
        ("var e; stderr 2;", "var e; periods 1:2; values 1;", "6:9: .* perfect foresight"),
        ("varobs y;", "perfect_foresight_solver;", "7:1: .* is for perfect foresight"),
        ("varobs y;", "stoch_simul;\nramsey_model;", "8:1: 'ramsey_model' is for Ramsey policy"),
        ("varobs y;", "occbin_constraints; name 'a'; end;", "7:1: .* occasionally binding"),
        ("varobs y;", "stoch_simul(partial_information);", "7:13: .* partial information"),
        ("varobs y;", "estimation(dsge_var);", "7:12: the option 'dsge_var' is for a DSGE-VAR"),
        ("varobs y;", "estimation(nobs=[20:30]);", "7:12: .* asks for many samples"),
        ("varobs y;", "estimation(lik_init=5);", "7:12: lik_init=5 is not supported"),
        ("varobs y;", "estimation(presampel=4);", "7:12: .* Did you mean 'presample'"),
        ("varobs y;", "estimation(first_obs=0);", "7:12: first_obs must be a whole number"),
        ("varobs y;", "M_.params(1) = 3;", "7:1: this MATLAB changes M_.params"),
        ("varobs y;", "Sigma_e = [1];", "7:1: this MATLAB changes Sigma_e"),
        ("varobs y;", "data(first_obs=2000Q1, file='a.csv');", "7:1: the data command"),
        ("varobs y;", "rho.prior(shape=beta);", "7:1: priors in this form"),
        ("varobs y;", "y = 1;", "7:1: 'y' is a variable; expected a parameter"),
        ("varobs y;", "observation_trends; y (mu); end;", "7:21: 'y' has a trend but is not"),
        ("varobs y;", "x = solve_it(2);\nmu = x;", "8:6: only MATLAB could give 'x'"),
        ("varobs y;", "for j = 1:3\nmu = j;\nend", "1:33: .*'mu': it is set in a MATLAB loop"),
        ("varobs y;", "if exist('a')\nmu = 3;\nend", "1:33: .* branch that may not run"),
        ("varobs y;", "a = 1;\nload values\nmu = a;", "9:6: .* may have changed 'a'"),
        ("varobs y;", "steady_state_model; mu = f(rho); end;", "7:21: .* comes from the MATLAB"),
        ("mu = 1", "mu = " + "(" * 1001 + "1" + ")" * 1001, "2:12: parentheses nest deeper"),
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
        ("rho; rho;", "estimated twice"),
        ("e, 1;", "'e' is a shock; expected a parameter"),
        ("rho; end; estimated_params_remove; mu;", "not in estimated_params"),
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
