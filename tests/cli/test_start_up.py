"""`tsjax solve` is bound by its imports and its parser, so it must not take on more of either."""

import json
import os
import subprocess
import sys

import pytest

import tsjax as ts
from tsjax import native

SCRIPT = """
import json, sys, lark
from tsjax.cli.main import main
built, build = [], lark.Lark.__init__
lark.Lark.__init__ = lambda *arguments, **options: built.append(1) or build(*arguments, **options)
code = main()
print(json.dumps([code, len(built), sorted(sys.modules)]))
"""
HEAVY = {
    *("arviz", "blackjax", "matplotlib", "optax", "optimistix", "rich", "xarray"),
    *("scipy.linalg", "scipy.optimize", "scipy.sparse", "scipy.special", "scipy.stats"),
    *("tsjax.inference", "tsjax.models.sarimax", "tsjax.models.var", "tsjax.models.varma"),
}


def solve(folder, path, *flags):
    """What it printed, its exit code, how many parsers it built, and the modules that it loaded."""
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, "solve", str(path), *flags],
        env=os.environ | {"TSJAX_CACHE": str(folder / "cache")},
        capture_output=True,
        text=True,
        check=True,
    )
    *printed, last = done.stdout.splitlines()
    return (printed, done.stderr), *json.loads(last)


@pytest.mark.parametrize("path", [ts.examples.NEW_KEYNESIAN, ts.examples.RBC], ids=["nk", "rbc"])
def test_solve_loads_no_heavy_library(path, tmp_path):
    """One file has beta and inverse gamma priors, and the other asks for moments."""
    _, code, _, modules = solve(tmp_path, path)
    allowed = set() if native.is_active() else {"scipy.linalg"}
    assert code == 0
    assert HEAVY.intersection(modules) <= allowed


def test_a_kept_parser_gives_the_same_syntax_error(tmp_path):
    (path := tmp_path / "bad.mod").write_text("var y; varexo e; model; y = (e + ; end;")
    first, later = (solve(tmp_path, path)[:3] for _ in range(2))
    assert "expected" in first[0][1]
    assert (first[1:], later) == ((1, 1), (first[0], 1, 0))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="The check is of POSIX permissions.")
def test_no_parser_is_read_from_a_folder_that_others_can_write_to(tmp_path):
    (printed, _), *_ = solve(tmp_path, ts.examples.NEW_KEYNESIAN)
    (tmp_path / "cache" / "programs").chmod(0o777)
    (again, warned), code, built, _ = solve(tmp_path, ts.examples.NEW_KEYNESIAN)
    assert "Others can write" in warned
    assert (again, code, built) == (printed, 0, 1)
