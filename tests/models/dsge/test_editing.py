"""What Dynare 6 adds to the model's language, beside the same model in Dynare 5's."""

import pytest
from numpy.testing import assert_allclose

import tsjax as ts

START = "varexo e u; parameters r; r = .5; shocks; var e = 1; var u = 4; end;\n"
X, Y, Z = "x = r*x(-1) + e;", "y = .2*y(-1) + x + u;", "y + x = z - EXPECTATION(-1)(y);"
WHOLE = f"""var x y z; {START}model; [name='a', part='one', kind='k'] {X} end;
model; [name='b', kind='k'] {Y} [name='c', part='one', endogenous='z'] {Z} end;
"""


def assert_same(model, other, order=1):
    assert (model.variables, model.shocks) == (other.variables, other.shocks)
    first, second = (ts.solve(x, order=order) for x in (model, other))
    assert_allclose(first.steady_state, second.steady_state, atol=1e-12)
    assert_allclose(first.rules(), second.rules(), atol=1e-10)


@pytest.mark.parametrize(
    ("edit", "same"),
    [
        ("model_options(use_dll);", f"var x y z; {START} model; {X} {Y} {Z} end;"),
        ("model_remove('c');", f"var x y; {START} model; {X} {Y} end;"),
        ("model_remove('c', name='b');", f"var x; {START} model; {X} end;"),
        ("model_remove(part='one');", f"var y; varexo x; {START} model; {Y} end;"),
        (
            "model_remove([part='one', kind='k']); shocks; var x = 9; end; initval; x = 1; end;",
            f"var y z; varexo x; {START} model; {Y} {Z} end; shocks; var x = 9; end;"
            "initval; x = 1; end;",
        ),
        (
            "model_replace('a', 'c'); x = u; z = EXPECTATION(-2)(y); end; var_remove r;",
            f"var x y z; {START} model; {Y} x = u; z = EXPECTATION(-2)(y); end;",
        ),
        (
            "var w; varexo v; var_remove w v;",
            f"var x y z; {START} model; {X} {Y} {Z} end;",
        ),
        (
            "steady_state_model; x = 0; y = x; z = y; end; model_remove('a', 'c');",
            f"var y; varexo x; {START} model; {Y} end;",
        ),
    ],
    ids=lambda x: x[:25],
)
def test_an_edited_model_is_the_one_written_out(read_model, edit, same):
    assert_same(read_model(WHOLE + edit), read_model(same))


@pytest.mark.parametrize(
    ("edit", "error"),
    [
        ("model_remove('d');", r"no equation is tagged \[name='d'\]"),
        ("model_remove([name='b', part='one']);", "no equation is tagged"),
        ("model_replace('c'); [name='d'] z + y = 0; end; model_remove('d');", "tag it with its"),
        (
            "model_replace('c'); [name='d'] y = z; end; model_remove('d', 'b');",
            "two of the removed",
        ),
        ("varobs x; model_remove('a');", "'x' has been removed. Drop it from varobs"),
        ("var_remove r;", "'r' is in an equation"),
        ("varexo v; shocks; var v = 1; end; var_remove v;", "'v', which is still used"),
        ("parameters p; estimated_params; p, 1; end; var_remove p;", "'p', which is still used"),
        ("model_remove('c'); initval; z = 1; end;", "unknown name 'z'"),
        ("var w; model; w = x \N{PERPENDICULAR} w > 0; end;", "4:21: .* complementarity"),
        ("model_replace('a'); x = e _|_ x > 0; end;", "complementarity"),
        ("pac_target_info(a); target x; end;", "'pac_target_info' is for semi-structural"),
        ("homotopy_setup(from_initval_to_endval); end;", "is for perfect foresight"),
        ("steady(homotopy_mode=1);", "expected a homotopy_setup block"),
        ("var LOG_w; var(log) w;", "adds 'LOG_w', which is taken"),
    ],
    ids=lambda x: x[:25],
)
def test_faults_are_named(read_model, edit, error):
    with pytest.raises(ts.ModFileError, match=error):
        read_model(WHOLE + edit)


GROWTH = "varexo e; shocks; var e = .01; end; model; {k} = .9*{lag} + .2*y; y = exp(e)*sqrt({lag});"
LOGGED = "var(log) k; var y;" + GROWTH.format(k="k", lag="k(-1)") + "end;"


@pytest.mark.parametrize(
    "steady_state",
    ["", "initval; k = 3; y = 2; end;", "steady_state_model; k = 4; y = 2; end;"],
)
def test_a_variable_declared_with_log(read_model, steady_state):
    written = GROWTH.format(k="exp(LOG_k)", lag="exp(LOG_k(-1))") + "LOG_k = log(k); end;"
    other = read_model(f"var k y LOG_k; {written} initval; k = 3; y = 2; LOG_k = 1; end;")
    assert_same(read_model(LOGGED + steady_state), other, order=2)


def test_a_steady_state_from_python_need_not_give_the_logarithm(tmp_path):
    (tmp_path / "m.mod").write_text(LOGGED)
    model = ts.DSGE.from_mod(tmp_path / "m.mod", steady_state=lambda p: {"k": 4.0, "y": 2.0})
    assert_allclose(model.solve({}).steady_state, [4, 2, 1.3862943611])
