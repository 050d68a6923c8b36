"""Expected values are those of Dynare 5.3's preprocessor."""

import pytest

import tsjax as ts
from tsjax.models.dsge.mod.macro import expand, read_definitions

EXPRESSIONS = {
    "1/3": "0.333333333333333",
    "-2^2 + 7 - 2*3": "-3",
    "1e20": "1e+20",
    "6:-2.1:-1": "[6, 3.9, 1.8, -0.3]",
    "1:0": "[]",
    "[1:2]": "[[1, 2]]",
    "1:1+2": "[1, 2, 3]",
    '"ab" + "c" < "b"': "true",
    "true == 1": "false",
    "!0 && (2 || 0)": "true",
    '"b" in ["a", "b"]': "true",
    "[1, 2, 3] - [2] + [2]": "[1, 3, 2]",
    "[3, 1] | [1, 2]": "[3, 1, 2]",
    "[3, 1, 2] & [2, 3]": "[2, 3]",
    '["a"]*(1:2)': "[(a, 1), (a, 2)]",
    "(1:2)^3 - (1:2)*(1:2)*[1]": "[(1, 1, 2), (1, 2, 2), (2, 1, 2), (2, 2, 2)]",
    "[i^2 for i in 1:5 when mod(i, 2) == 0]": "[4, 16]",
    "[i in 1:4 when i > 2]": "[3, 4]",
    "[(j, i + 1) for (i, j) in (1:2)*(1:2) when i < j]": "[(2, 2)]",
    "v[2:3]": "[20, 30]",
    "v[2] + sum(v) + length(s)": "85",
    "s[2:3] + s[1]": "elh",
    "f(2)": "12",
    "g([7])": "11",
    "[f(1) for v in [[4], [5]]] + v": "[5, 6, 5]",
    "round(0.49999999999999994)": "0",
    '(real) "1" + 2': "3",
    "(string) (3 + 4) + s": "7hello",
    "(array) 5 + (array) 6": "[5, 6]",
    "(bool) 0 && true": "false",
    "round(2.5) + floor(-0.5) + max(1, 2) + sign(-3)": "3",
    "isreal(s) || isarray(v)": "true",
    "defined(v) && !defined(w)": "true",
}
DEFINED = '@#define v = [10, 20, 30]\n@#define s = "hello"\n@#define f(x) = x + v[1]\n'
DEFINED += "@#define g(v) = f(1)\n"


@pytest.fixture
def run(tmp_path):
    def run(text, **defines):
        (tmp_path / "m.mod").write_text(text)
        return expand(tmp_path / "m.mod", defines).text.split("\n")

    return run


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expressions(run, expression):
    assert run(f"{DEFINED}@{{{expression}}}") == [EXPRESSIONS[expression]]


def test_directives(run):
    text = """// --+ options: nograph, -Dfirst=2 +--
@#ifndef n // It may come from outside.
 @#define n = 1
@#endif
@#define flag
% @#define n = 5 @{nothing}
@#for (a, b) in ["x", "y"]*(1:n) \\\\
   when b != 2
  @# IF a == "x"
@{a}@{b}
  @#elseif flag == 1
@{first}
  @#else
never @{nothing}
  @#endif
@#endfor"""
    assert run(text)[2:] == ["x1", "2"]
    assert run(text, n=3, first="z")[2:] == ["x1", "x3", "z", "z"]


def test_a_function_sees_the_globals_and_not_its_callers_arguments(run):
    functions = "@#define f(x) = x + y\n@#define y = 2\n@#define g(y) = f({})\n@{{g(10)}}"
    assert run(functions.format(1)) == ["3"]
    with pytest.warns(ts.TsjaxWarning, match="4:1: .*Dynare 5.3 would take another 'y'"):
        assert run(functions.format("y")) == ["12"]


SHARE = "@#if share == 0.5\nhalf\n@#else\nother\n@#endif"


@pytest.mark.parametrize("value", [".5", "1/2", "5e-1", "1 - n/4", "[0.5][1]"])
def test_a_value_on_the_command_line_is_an_expression(run, value):
    assert run(SHARE, **read_definitions(["n=2", f"share={value}"])) == ["half"]


def test_a_bare_name_is_true_and_a_bare_word_is_text(run):
    options = ["a", "b=US", 'c="1"', "d=data/us.csv", 'e=["x", true]', "f=a"]
    found = read_definitions(options)
    assert found == {"a": 1, "b": "US", "c": "1", "d": "data/us.csv", "e": ["x", True], "f": 1}
    assert found["a"] is True
    assert run("// --+ options: -Da -Db=1/2 +--\n@{a} @{b}")[1] == "true 0.5"
    with pytest.warns(ts.TsjaxWarning, match="-D share=0,5: .* taken as text"):
        assert read_definitions(["share=0,5"]) == {"share": "0,5"}
    for option in ("=1", "a=", "a b=1"):
        with pytest.raises(ts.ModelError, match="expected NAME=VALUE"):
            read_definitions([option])


@pytest.mark.parametrize("value", ["1/2", True])
def test_a_given_value_of_another_type_gets_a_notice(run, value):
    with pytest.warns(ts.TsjaxWarning, match="1:1: 'share' was given as .* never equals the real"):
        assert run(SHARE, share=value) == ["other"]


def test_the_first_line_may_name_a_folder_to_include_from(run, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "block.mod").write_text("found")
    assert run('// --+ options: -Iparts +--\n@#include "block.mod"')[1] == "found"


def test_an_error_in_an_included_file_names_that_file(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "block.mod").write_bytes(
        b"// Gal\xed\r\nmodel;\r\nx = @{1 + 1}*z;\r\nend;"
    )
    (tmp_path / "m.mod").write_text('var x;\n@#includepath "parts"\n@#include "block" + ".mod"\n')
    with pytest.raises(ts.ModFileError, match=r"block\.mod:3:7: unknown name 'z'"):
        ts.DSGE.from_mod(tmp_path / "m.mod")


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ('\n@#include "other.mod"', r"other\.mod:1:1: .* cycle: m.mod -> other.mod -> m.mod"),
        ('@#include "absent"', "1:1: can't find 'absent'"),
        ("a @{countrys}", "1:3: unknown macro variable 'countrys'"),
        ("a @{1", "1:3: this '@{' is never closed"),
        ("@#if 1\n@#endfor", "2:1: unexpected @#endfor; expected @#endif for line 1"),
        ("\n@#for i in 1:2", "2:1: this @#for is never closed"),
        ("@#define a = 'b'", "Put text in double quotes"),
        ('@#if "a"\n@#endif', "expected a boolean or a real"),
        ('@{1 + "a"}', "'\\+' doesn't apply to a real and a string"),
        ("@{[1][2]}", "expected a position from 1 to 1"),
        ('@#error "no " + "way"', "stops with @#error: no way"),
        ("@#defin a = 1", "unknown directive"),
        ("@{1:1e12}", "over the limit of 100,000 entries"),
        ("@{(1:100)^5}", "over the limit of 100,000 entries"),
        ("@#define f(x) = f(x)\n@{f(1)}", "2:1: this nests too deeply"),
        ("@#if 1\n" * 60 + "a\n" + "@#endif\n" * 60, "nest deeper than the limit of 50"),
        (
            "@#define a = [1]\n@#for i in 1:99\n@#define a = [a, a]\n@#endfor",
            "3:1: .*over the limit",
        ),
        (
            '@#define a = "x"\n@#for i in 1:99\n@#define a = a + a\n@#endfor',
            "3:1: .*over the limit",
        ),
        ("@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor", "limit of 1,000,000 steps"),
        ("@#for i in 1:9999\n" + "x" * 999 + "\n@#endfor", "2:1: .* past the limit of 2 MB"),
    ],
    ids=lambda x: x[:24],
)
def test_faults_and_limits(run, tmp_path, text, error):
    (tmp_path / "other.mod").write_text('@#include "m.mod"')
    with pytest.raises(ts.ModFileError, match=error):
        run(text)
