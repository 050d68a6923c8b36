"""Rounding shows as zero in a solution's tables, and a number that is truly small stays."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE
from tsjax.cli.main import main

TINY = r"e-[1-9]\d|10\^\{-[1-9]\d"
GAP = """
var y natural gap smooth a; varexo e u;
model;
a = 0.9*a(-1) + e;
natural = 0.1 + 0.7*natural(-1) + 0.3*a;
y = 0.1 + (0.1 + 0.6)*y(-1) + (0.1 + 0.2)*a + u;
gap = y - natural;
smooth = 0.3*smooth(-1) + 0.5*smooth(+1) + gap(-1)/3;
end;
initval; y = 1; gap = 0.3; smooth = 0.7; a = 0.1; end;
shocks; var e = 1; var u = 1; end;
stoch_simul;
"""


def test_effects_that_cancel_are_zero_in_every_form(read_model, tmp_path, capsys):
    model = read_model(GAP)
    solved = ts.solve(model)
    assert np.asarray(model.solve({}).steady_state[2:]).any()
    assert list(solved.steady_state) == [pytest.approx(1 / 3)] * 2 + [0, 0, 0]
    assert list(solved.variance_decomposition()["e"][["gap", "smooth"]]) == [0, 0]
    assert not solved.impulse_responses()["smooth", "e"].any()
    assert not solved.forecast_error_decomposition()["gap", "e"].any()
    assert solved.correlations().loc["a", "smooth"] == 0
    (path := tmp_path / "m.mod").write_text(GAP)
    assert main(["solve", str(path), "--no-cache"]) == 0
    for text in (repr(solved), solved._repr_html_(), solved.to_latex(), capsys.readouterr().out):
        assert not re.search(TINY + r"|-0\b(?!\.)", text)


def test_a_variable_that_nothing_moves_has_no_correlations_or_shares(read_model):
    solved = ts.solve(read_model(GAP), {"stderr_u": 0})
    assert_allclose(solved.moments(1).loc["gap"], [0, 0, np.nan])
    assert solved.variance_decomposition().loc["gap"].isna().all()


def test_small_numbers_stay(read_model):
    text = """var x tiny mixed k; varexo e u v; model; x = 1000 + 0.5*x(-1) + e; tiny = 1e-20*x;
        mixed = u + 1e-18*e + v + 1e-30*x(-1); k = 1e-8*k(-1)^0.5; end;
        steady_state_model; x = 2000; tiny = 1e-20*x; mixed = 1e-30*x; k = 1e-8^2; end;
        shocks; var e = 1; var u = 1; var v; stderr 1e-12; end;"""
    solved = ts.solve(read_model(text))
    assert_allclose(solved.steady_state, [2000, 2e-17, 2e-27, 1e-16])
    assert_allclose(solved.rules().loc["mixed", ["e", "x(-1)"]], [1e-18, 1e-30])
    assert_allclose(solved.variance_decomposition().loc["mixed"], [1e-36, 1, 1e-24])
    assert_allclose(solved.moments().loc["tiny", "std"], 1e-20 / 0.75**0.5)
    assert "2e-17" in repr(solved)
    assert r"2 \times 10^{-17}" in solved.to_latex()


@pytest.mark.parametrize(
    ("path", "order"),
    [
        (ts.examples.SMETS_WOUTERS, 1),
        (ts.examples.RBC, 2),
        (REFERENCE / "models" / "habits.mod", 2),
        (REFERENCE / "models" / "countries.mod", 2),
    ],
    ids=["smets_wouters", "rbc", "habits", "countries"],
)
@pytest.mark.long(after=2)
def test_larger_models_lose_their_dust_and_nothing_else(path, order):
    model = ts.DSGE.from_mod(path)
    solved, raw = ts.solve(model, order=order), model._solve_once({}, order)
    for table in (solved.rules(), solved.moments(), solved.variance_decomposition()):
        assert not ((table != 0) & (table.abs() < 1e-13)).any(axis=None)
    untouched = ts.Dynamics(model, solved.params, order, raw)
    assert_allclose(solved.rules(), untouched.rules(), 0, 1e-11)
