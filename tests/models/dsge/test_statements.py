"""What the statements around the model block mean, and the MATLAB between them."""

import math
import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import tsjax as ts
from tests.models.dsge.test_mod import BASE

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped:tsjax.errors.TsjaxWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "m.mod").write_text(text)
        return ts.DSGE.from_mod(tmp_path / "m.mod", **options)

    return read


@pytest.mark.parametrize(
    ("lines", "mu"),
    [
        ("a = 2^3^2\nb = a/32, c = b + ...\n 1; % c = 9\nmu = c;", 3),
        ("v = [1 -2, 3 - 1\n 4 5 6];\nmu = v(1, 2) + v(4);", 3),
        ("s.a = 2; disp('a = 3; % no'); t = s.a';\nset_param_value('mu', t*rho*3)", 3),
        ("x = get_param_by_name('rho');\nmu = 6*x;", 3),
        ("k = 2;\nif k == 1\nmu = 1;\nelseif k == 2\nmu = 3;\nelse\nmu = 4;\nend", 3),
        ("if 0\nif 1\nmu = 1;\nend\nelse\nmu = 3;\nend;", 3),
        ("grid = 3:5;\nfor j = 1:length(grid)\nmu = grid(j);\nstoch_simul;\nend", 3),
        ("k = 1;\nif k == 0 disp('end'); elseif (k == 1) set_param_value('mu', 3); end", 3),
        ("for j = 3:4\nif j == 4\nmu = 9;\nelse\nmu = j;\nend\nstoch_simul;\nend", 3),
        ("verbatim;\nvar = 3;\nend;\nmu = var;", 3),
        ("unused = fzero(@(x) x, [0 1]);\nfigure; plot(1:3, 'r--')\nmu = 3;", 3),
        ("initval; y = 3; end; mu = y;", 3),
        ("steady_state_model; mu = 6*rho; y = 6; end;", 3),
        ("homotopy_setup; mu, 1, 3; end; steady(homotopy_mode=1);", 3),
        (
            "mu = 3; stoch_simul; mu = 4;\ny = oo_.mean;\nshocks; var e; periods 1; values 1; end;",
            3,
        ),
        # Dynare leaves the rest of a line to MATLAB, so the model doesn't see this.
        ("mu = 3;\nclc; mu = 4;", 3),
    ],
    ids=lambda x: str(x)[:20],
)
def test_what_feeds_a_parameter(read, lines, mu):
    assert read(BASE + lines).params["mu"] == pytest.approx(mu)


def test_values_from_files_beside_the_model(read, tmp_path):
    (tmp_path / "calibration.m").write_text(
        "half = 1/2; % a comment\nset_param_value('rho', half^2);"
    )
    scipy.io.savemat(tmp_path / "saved.mat", {"p": {"size": 7.0}})
    (tmp_path / "steady.txt").write_text("mu 5\nother 1\n")
    lines = "calibration\nload saved\nset_shock_stderr_value('e', p.size)\n"
    model = read(f"{BASE}{lines}load_params_and_steady_state('steady.txt');")
    assert model.params == {"rho": 0.25, "mu": 5, "stderr_e": 7}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/early.m").write_text(
        "set_param_value('mu', 3)\nreturn\nset_param_value('mu', 9)"
    )
    (tmp_path / "setter.m").write_text("function z = setter(x)\nset_param_value('mu', x); z = 1;")
    scipy.io.savemat(tmp_path / "saved.mat", {"x": 9.0})
    scipy.io.savemat(tmp_path / "sub/saved.mat", {"x": 3.0})
    scipy.io.savemat(tmp_path / "results.mat", {"M_": {"params": [0.1, 9.0]}})


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "lines",
    [
        "run('sub/early.m');",
        "addpath sub\nearly;\nmu = mu;",
        "cd sub\nload saved\ncd('..')\nmu = x;",
        "here = pwd; cd ..\ncd(here)\nrun sub/early",
        "p = load('sub/saved.mat');\nmu = p.x;",
    ],
)
def test_files_in_other_folders(read, lines):
    assert read(BASE + lines).params["mu"] == 3


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("for j = 1:3\nif j > 1\nmu = j;\nend\nend", "'mu': it is set in a MATLAB loop"),
        ("for j = 1:3\nif j > 1 set_param_value('mu', j); end\nend", "set in a MATLAB loop"),
        ("for j = 1:3\nif j > 1\nshocks; var e = j; end;\nend\nend", "set in a MATLAB loop"),
        ("x = 1;\ncd(folder)\nload saved\nmu = x;", "may have changed 'x'"),
        ("z = setter(3);", "the function setter.m changes the model"),
        ("M_ = other;", "changes M_"),
        ("load results", "loads another M_"),
        ("oo_.exo_steady_state(1) = 1;", "changes oo_.exo_steady_state"),
        ("if exist('x')\noptions_.hp_filter = 1600;\nend", "whether options_.hp_filter is set"),
    ],
    ids=lambda x: x[:30],
)
def test_a_change_that_is_not_followed_is_refused(read, lines, error):
    with pytest.raises(ts.ModFileError, match=error):
        read(f"{BASE}{lines}\nstoch_simul;")


def test_all_that_is_skipped_gets_one_notice(read):
    text = (
        f"close all\n{BASE}write_latex_dynamic_model;\nstoch_simul(order=3);\nplot(y_e)\nrho = 0;"
    )
    with pytest.warns(ts.TsjaxWarning) as notices:
        model = read(text)
    (notice,) = (str(x.message) for x in notices)
    assert "skipped MATLAB (line 1), write_latex_dynamic_model (line 9)" in notice
    assert "as it stands on line 10; skipped after that: MATLAB (line 11), assignments" in notice
    assert (model.params["rho"], model.stoch_simul.order) == (0.5, 3)


def test_a_later_estimation_has_its_own_calibration(read):
    text = f"{BASE}stoch_simul; mu = 4; estimated_params; rho; end; estimation(presample=2);"
    with pytest.warns(ts.TsjaxWarning, match="calibration changes before the estimation"):
        first = read(text)
    with warnings.catch_warnings(action="error"):
        later = read(text, at="estimation", estimation={"nobs": 9})
    assert (first.params["mu"], later.params["mu"]) == (1, 4)
    assert (first.estimated, first.estimation.presample, later.estimation.nobs) == (("rho",), 2, 9)


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("stoch_simul;\nestimation(endogenous_prior);", "9:12: the option 'endogenous_prior'"),
        ("irf_calibration; y, e, +; end;", "8:1: 'irf_calibration' is for restrictions"),
        ("estimation(order=3);", "8:12: estimation at order=3 is not supported"),
        ("estimation(order=2, diffuse_filter);", "8:12: estimation at order=2 starts stationary"),
        ("estimation(prefilter=1);", "8:12: prefilter demeans the data, but .* 'y' a mean"),
        ("estimation(loglinear);", "8:12: loglinear takes logarithms, but 'y' is -1 in row 1"),
        ("estimation(first_obs=2, nobs=3);", "8:25: nobs asks for row 4, but the data have 3"),
        ("estimation(presample=3);", "leaves none of the 3 periods"),
    ],
)
def test_what_only_estimation_would_get_wrong_is_refused_there(read, lines, error):
    model = read(BASE + lines)
    with pytest.raises(ts.TsjaxError, match=error):
        ts.evaluate(model, {}, [1.0, -1.0, 2.0])


def test_declarations_on_the_fly_and_changed_types(read):
    model = read(
        "parameters z; var b; varexo_det tau; change_type(var) z; change_type(parameters) b;"
        "model; [endogenous='x'] x = a|p*x(-1) + e|x + tau; z = b*x; end;"
        "a = 0.5; b = 3; initval; tau = 1; end;"
    )
    assert (model.variables, model.shocks) == (("z", "x"), ("e",))
    assert_allclose(model.solve({}).steady_state, [6, 2])


def test_a_parameter_named_like_a_size_keeps_its_own_value(read):
    model = read(BASE.replace("mu", "stderr_e"))
    assert model.params == {"rho": 0.5, "stderr_e_": 1, "stderr_e": 2}


def test_later_shocks_blocks_add_or_overwrite(read):
    text = BASE.replace("varexo e", "varexo e u") + "shocks; var u = 9; corr e, u = 0.5; end;"
    assert_allclose(read(text).solve({}).shock_cov, [[4, 3], [3, 9]])
    resized = read(text + "shocks; var u; stderr 4; end;").params
    assert (resized["cov_e_u"], "corr_e_u" in resized) == (3, False)
    replaced = read(text + "shocks(overwrite); var u; stderr 4; end;").params
    assert not any(replaced.get(name) for name in ("stderr_e", "corr_e_u", "cov_e_u"))


def test_perfect_correlation_is_allowed_and_more_is_not(read):
    model = read(BASE.replace("varexo e", "varexo e u") + "shocks; var u = 9; var e, u = 6; end;")
    assert_allclose(model.solve({}).shock_factor, [[2, 0], [3, 0]], atol=1e-12)
    with pytest.raises(ts.ModelError, match="not symmetric and positive"):
        model.check({"cov_e_u": 6.1})


def test_blocks_of_estimated_params_and_a_cut_prior(read):
    blocks = "estimated_params; rho, 0.1; end; estimated_params{}; mu, normal_pdf, 0, 1; end;"
    with pytest.warns(ts.TsjaxWarning, match="adds to the earlier"):
        assert read(BASE + blocks.format("")).estimated == ("rho", "mu")
    model = read(BASE + blocks.format("(overwrite)") + "estimation(prior_trunc=0.025);")
    assert model.estimated == ("mu",)
    assert model.constraints["mu"].upper == pytest.approx(1.959964)


def test_trends_that_do_not_cancel_are_refused(read):
    text = (
        "parameters g; g = 1.1; trend_var(growth_factor=g) A; var(deflator=A) y; var x;\n"
        "model; y = 0.5*y(-1) + A;\nx = y{}; end;"
    )
    assert_allclose(read(text.format("/A")).solve({}).steady_state, 1 / (1 - 0.5 / 1.1))
    with pytest.raises(ts.ModFileError, match="3:1: the trends don't cancel"):
        read(text.format(""))


GROWTH = """var k y; varexo e; parameters s target; target = 4;
model; [name='saving'] k = 0.9*k(-1) + s*y; y = exp(e)*sqrt(k(-1)); end;
"""


def test_a_python_function_stands_in_for_a_matlab_file(read, tmp_path):
    (tmp_path / "m_steadystate.m").write_text("function ys = m_steadystate()")
    with pytest.raises(ts.ModFileError, match=r"'s' has no value.*If m_steadystate\.m sets it"):
        read(GROWTH)

    def whole(p):
        return {"k": p["target"], "y": p["target"] ** 0.5, "s": 0.1 * p["target"] ** 0.5}

    def part(p):
        return {"k": 1.0, "s": whole(p)["s"]}

    for function in (whole, part):
        model = read(GROWTH, steady_state=function)
        assert model.params["s"] == pytest.approx(0.2)
        assert_allclose(model.solve({"target": 9.0}).steady_state, [9, 3])
    with pytest.warns(ts.TsjaxWarning, match="m_steadystate.m can't be run"):
        assert_allclose(read(GROWTH + "s = 0.2;").solve({}).steady_state, [4, 2])


def test_a_matlab_function_in_the_block_leaves_a_guess(read):
    with pytest.warns(ts.TsjaxWarning, match="MATLAB function on line 3"):
        model = read(GROWTH + "s = 0.2; steady_state_model; k = helper(s); y = sqrt(k); end;")
    assert_allclose(model.solve({}).steady_state, [4, 2])


def test_a_wrong_steady_state_names_its_equation_unless_the_check_is_off(read):
    text = GROWTH + "s = 0.2; steady_state_model; k = 9; y = sqrt(k*s/0.2); end;"
    model = read(text)
    with pytest.raises(
        ts.ModelError, match=r"doesn't solve.*: equation 1 \('saving', line 2\): 0.3\."
    ):
        model.check({})
    with pytest.raises(ts.ModelError, match="no finite real number for y"):
        model.check({"s": -1})
    assert_allclose(read(text + "steady(nocheck);").solve({}).steady_state, [9, 3])


def test_loglinear_responses_are_shares_of_the_steady_state(read):
    model = read(GROWTH + "s = 0.2; stoch_simul(loglinear);")
    solution = model.solve({})
    assert_allclose(solution.steady_state, [4, 2])
    assert_allclose(solution.impulse_responses(1, unit=True)[..., 0], [[0.1, 1], [0.095, 0.05]])
    assert_allclose(ts.moments(solution.state_space()).mean, np.log([4, 2]))
    with pytest.raises(ts.ModelError, match="Not positive: y"):
        read(BASE + "stoch_simul(loglinear);").check({"mu": -math.e})
