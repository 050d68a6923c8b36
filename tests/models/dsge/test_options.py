"""Every option is followed, refused, noticed, or known to change no number."""

import json
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE
from tests.models.dsge.test_mod import BASE
from tests.reference.make_options import CASES
from tsjax.cli.main import main
from tsjax.models.dsge.mod import option_tables, vocabulary
from tsjax.models.dsge.mod.option_tables import FIRST_LINE, TABLES

MANUAL = json.loads((REFERENCE / "manual_options.json").read_text())
DYNARE = json.loads((REFERENCE / "options.json").read_text())
START = "var x y; varexo e; parameters r; r = .5; shocks; var e; stderr .5; end;\n"


@pytest.fixture
def noticed(read_model):
    """Gives the model and the text of its notices."""

    def read(text):
        with warnings.catch_warnings(record=True, action="always") as caught:
            return read_model(text), " ".join(str(x.message) for x in caught)

    return read


def test_no_statement_of_the_manual_passes_for_matlab():
    # These are functions in Dynare too.
    assert MANUAL.keys() - vocabulary.KEYWORDS == {"dynare", "set_dynare_seed"}


@pytest.mark.parametrize("statement", sorted(MANUAL.keys() & vocabulary.READ | {"dynare"}))
def test_each_option_of_the_manual_is_in_one_class(statement):
    # The readers of these refuse whatever they don't follow. `long_name` is a label.
    strict = {"deflator", "log_deflator", "long_name", "use_calibration"}
    table = FIRST_LINE if statement == "dynare" else TABLES.get(statement, option_tables.Table())
    assert set(MANUAL[statement]) - strict <= table.names
    assert sum(map(len, table)) == len(table.names)


@pytest.mark.parametrize("command", ["check", "estimation", "steady", "stoch_simul"])
def test_each_class_does_what_it_says(read_model, noticed, command):
    table, plain = TABLES[command], read_model(f"{BASE}{command};")
    quiet = read_model(f"{BASE}{command}({', '.join(f'{x}=7' for x in table.harmless)});")
    assert (quiet.stoch_simul, quiet.estimation) == (plain.stoch_simul, plain.estimation)
    for name in [*table.noticed, "never_heard_of"]:
        assert (
            f"option '{name}' (line 8) is not followed" in noticed(f"{BASE}{command}({name}=7);")[1]
        )
    for name in table.refused:
        with pytest.raises(ts.ModFileError, match=f"'{name}' is for"):
            read_model(f"{BASE}{command}({name});")


@pytest.mark.parametrize(
    ("lines", "notice"),
    [
        ("estimation(forecast=8);", "'forecast'.* forecast()"),
        ("estimation(smoother);", "'smoother'.* smooth()"),
        ("estimation(moments_varendo);", "'moments_varendo'"),
        ("estimation(mh_conf_sig=0.68);", "'mh_conf_sig'.* `level`"),
        ("estimation(mode_file=saved_mode);", "'mode_file'.* afresh"),
        ("stoch_simul(periods=200);", "'periods'.* theoretical"),
        ("forecast(periods=200); stoch_simul;", "'periods'.* theoretical"),
        ("options_.periods = 200;\nstoch_simul;", "'periods'.* theoretical"),
        ("stoch_simul(a=[1 4], b=1:4, c=('x', 1e-3));", "options 'a', 'b', 'c' .* no such option"),
        ("stoch_simul(nogrpah);", "Did you mean 'nograph'"),
        ("stoch_simul(nobs=3);", "'nobs'.* no such option of stoch_simul"),
        ("stoch_simul(irf=3, irf=4);", "'irf'.* given again"),
        ("stoch_simul y z;", "lists 'z'"),
        ("resid(all);", "no such option of resid"),
        ("predetermined_variables(all);", "no such option of predetermined_variables"),
        ("options_.Harvey_scale_factor = 1e6;\nestimation;", "'options_.Harvey_scale_factor'"),
        ("options_.mh_nblocks = 4;\nestimation;", "'options_.mh_nblocks'"),
        ("options_.order = 1;\nstoch_simul;", "each command sets its own"),
        ("options_.nobs = 3;\nstoch_simul;", "'options_.nobs'.* no command after it"),
        ("estimated_params; rho; end; estimation; stoch_simul;", "is at the estimates"),
        ("estimation; stoch_simul(partial_information);", "not followed: .* partial information"),
        ("matched_irfs;\nvar y; varexo e; periods 1; values 2;\nend;", "skipped matched_irfs"),
        ("stoch_simul;\nestimaton(datafile='a.csv');", "Did you mean 'estimation'"),
    ],
)
def test_what_is_not_followed_gets_a_notice(noticed, lines, notice):
    assert re.search(notice, noticed(BASE + lines)[1])


@pytest.mark.parametrize(
    "lines",
    [
        "stoch_simul(periods=0, nograph, noprint, nomoments, graph_format=(eps, pdf));",
        "estimation(forecast=0, mode_compute=6, mh_jscale=0.3, filter_algorithm=sis, tex);",
        "options_.TeX = 1; options_.nograph = true;\noptions_.mode_file = '';\nestimation;",
    ],
)
def test_what_asks_for_nothing_else_gets_none(read_model, lines):
    read_model(BASE + lines)


@pytest.mark.long
def test_a_search_that_dynare_would_not_make_gets_a_notice(tmp_path, capsys):
    command = "estimated_params; mu; end; estimation(datafile=d, mode_compute=0);"
    (tmp_path / "m.mod").write_text(BASE + command)
    (tmp_path / "d.csv").write_text("y\n1\n3\n2\n5\n")
    with warnings.catch_warnings(action="always"):
        main(["estimate", str(tmp_path / "m.mod"), "--out", str(tmp_path / "out"), "--no-cache"])
    assert "mode_compute=0 is not followed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lines", "command", "expected"),
    [
        ("stoch_simul(order=2, irf=7); estimation;", "estimation", {"order": 1, "irf": 7}),
        ("estimation(ar=2, relative_irf); stoch_simul;", "stoch_simul", {"order": 2, "ar": 2}),
        ("stoch_simul; stoch_simul(loglinear); estimation;", "estimation", {"loglinear": True}),
        ("stoch_simul(qz_criterium=1.1);", "estimation", {"qz_criterium": 1.1}),
        ("check(qz_criterium=1.1);", "stoch_simul", {"qz_criterium": 1.1, "order": 1}),
        ("options_.qz_criterium = 1.1;\nestimation;", "estimation", {"qz_criterium": 1.1}),
        ("calib_smoother(first_obs=3, prefilter=1); estimation;", "estimation", {"first_obs": 3}),
        ("bvar_density(presample=2) 4; estimation(nobs=9);", "estimation", {"presample": 2}),
        ("options_.nobs = 9;\nestimation(nobs=5);", "estimation", {"nobs": 5}),
        ("options_.nobs = 9;\noptions_.nobs = [];\nestimation;", "estimation", {"nobs": None}),
        ("options_.mh_nblck = 3;\nestimation;", "estimation", {"mh_nblocks": 3}),
        ("options_.kalman_algo = 4;\nestimation;", "estimation", {"diffuse_filter": True}),
        ("if 0\noptions_.irf = 3;\nend\nstoch_simul;", "stoch_simul", {"irf": 40}),
    ],
)
def test_options_last_or_are_reset_as_in_dynare(noticed, lines, command, expected):
    options = getattr(noticed(BASE + lines)[0], command)
    assert {name: getattr(options, name) for name in expected} == expected


@pytest.mark.parametrize("case", CASES)
def test_moments_beside_dynare(noticed, case):
    model, dynare = noticed(CASES[case])[0], DYNARE[case]
    names = np.atleast_1d(dynare["variables"]).tolist(), np.atleast_1d(dynare["shocks"]).tolist()
    assert (list(model.variables), list(model.shocks)) == names
    moments = ts.solve(model).moments()
    assert_allclose(moments["std"] ** 2, dynare["variances"], 1e-3 if "band" in case else 1e-6)
    if not (model.stoch_simul.hp_filter or model.stoch_simul.bandpass_filter):
        assert_allclose(moments["mean"], dynare["mean"], 1e-6, 1e-9)


@pytest.mark.parametrize(
    ("text", "name", "column", "value"),
    [
        (
            f"{START}model; x=r*x(-1)+e; y=r+x; end; homotopy_setup; r,.9; end; steady;",
            *("x", "std", 0.5 / 0.75**0.5),
        ),
        (
            f"// --+ options: exclude_eqs=x +--\n{START}"
            "model; [name='x'] x=r*x(-1)+e; [name='y'] y=.2*y(-1)+x+e; end;",
            *("y", "std", 0.5 / 0.96**0.5),
        ),
        (
            f"{START}model; x=r*x(-1)+e; y=x+2*x^2+.5*y(+1); end;\n"
            "options_.order=1;\nstoch_simul(irf=0,nograph,noprint);",
            *("y", "mean", 4 / 3),
        ),
    ],
    ids=["homotopy", "first line", "order"],
)
def test_moments_in_closed_form(noticed, text, name, column, value):
    assert ts.solve(noticed(text)[0]).moments().loc[name, column] == pytest.approx(value)


def test_the_first_line(read_model, noticed, tmp_path):
    model = f"{START}model; [name='a b'] x = e; [name='c, d', part='p'] y = e; end;"
    first = "// --+ options: {} +--\n" + model
    assert read_model(first.format("json=compute nostrict -Da=1")).variables == ("x", "y")
    assert read_model(first.format("exclude_eqs=[a b]")).variables == ("y",)
    assert read_model(first.format("include_eqs=[name=('c, d')]")).variables == ("y",)
    assert read_model("@#define a = 1\n" + first.format("exclude_eqs=z")).variables == ("x", "y")
    assert "Did you mean 'exclude_eqs'" in noticed(first.format("exclude_eq=a"))[1]
    (tmp_path / "tags.txt").write_text("part=\np\n")
    (tmp_path / "m.mod").write_text(first.format("exclude_eqs=tags.txt"))
    assert ts.DSGE.from_mod(tmp_path / "m.mod").variables == ("x",)
    for options, error in [
        ("exclude_eqs=z", r"1:17: no equation is tagged \[name='z'\]"),
        ("exclude_eqs", "expected the names of equations"),
        ("exclude_eqs=a include_eqs=b", "not both"),
    ]:
        with pytest.raises(ts.ModFileError, match=error):
            read_model(first.format(options))


@pytest.mark.parametrize(
    "term",
    ["x*y(-1)", "x*e", "x^2", "exp(x)", "1/(1 + x)", "EXPECTATION(-1)(x*x)", "sign(x)", "(e > 0)"],
)
@pytest.mark.parametrize("opening", ["model(linear);", "model_options(linear); model;"])
def test_a_model_declared_linear_must_be_so(read_model, opening, term):
    with pytest.raises(ts.ModFileError, match=r"3:\d+: the model is declared linear, but"):
        read_model(f"{START}{opening} x = r*x(-1) + e;\ny = {term}; end;")


@pytest.mark.parametrize("term", ["log(exp(x))", "steady_state(x)*x", "max(r, 0)*x/r^2"])
def test_what_dynare_takes_for_linear(read_model, term):
    read_model(f"{START}model(linear); x = r*x(-1) + e; y = {term}; end; stoch_simul;")


@pytest.mark.parametrize("command", ["stoch_simul;", "estimation;"])
@pytest.mark.parametrize(
    ("term", "kink"),
    [("max(x, -1)", "max"), ("min(1, x(+1))", "min"), ("abs(1 + e)", "abs"), ("(x > 1)", "'>'")],
)
def test_a_kink_gets_a_notice(noticed, command, term, kink):
    notice = noticed(f"{START}model; x = r*x(-1) + e;\ny = 2*{term}; end; {command}")[1]
    assert f"perturbation ignores the kink or jump in {kink} (line 3)" in notice


@pytest.mark.parametrize(
    "lines",
    [
        "kappa = 0.1;",
        "kappa = 0.1; // kappa is the slope",
        "kappa = 0.1;\nkappa = 0.2;",
        "KAP = 0.1;",
        "kap_new = 0.1;",
    ],
)
def test_a_misspelt_parameter_is_named(noticed, lines):
    notice = noticed(f"{BASE}parameters kap $\\kappa$; kap = 1;\n{lines}\nstoch_simul;")[1]
    assert "is no parameter and is never used. Did you mean 'kap'?" in notice


def test_a_number_that_nothing_uses_is_named(noticed):
    assert "never used: 'slope' (line 8)." in noticed(f"{BASE}slope = 3;")[1]
    assert not noticed(f"{BASE}mu0 = 3;\nmu = mu0;")[1]


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("stoch_simu(order=1, irf_shocks=(e), hp_filter=1e3) y;", "stoch_simul"),
        ("stochsimul;", "stoch_simul"),
        ("estimaton(datafile='a.csv', optim=('MaxIter',\n3));", "estimation"),
        ("stedy; // the steady state", "steady"),
        ("chek;", "check"),
        ("ramsey_modl(planner_discount=0.9);", "ramsey_model"),
    ],
)
def test_a_misspelt_statement_is_refused(read_model, line, meant):
    with pytest.raises(ts.ModFileError, match=f"8:1: .* not a statement. Did you mean '{meant}'"):
        read_model(BASE + line)


@pytest.mark.parametrize("line", ["plot(1)", "simult_(M_)", "shock(2) = 1;", "stoch_simul_own(1);"])
def test_matlab_that_is_near_a_statement_is_still_matlab(noticed, line):
    assert "skipped MATLAB" in noticed(BASE + line)[1]
