"""`tsjax solve` and `tsjax demo` as whole processes, beside the baseline release."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import tsjax as ts
from bench.processes import BASELINE, afresh, timed_script
from bench.scoreboard import Ratio

_LEAST_EFFECTIVE_SIZE = 1000
_COMMAND = """
import os, sys; from tsjax.cli.main import main
os.environ["TSJAX_CACHE"] = {cache!r}
sys.argv[1:] = {arguments!r}
sys.exit(main())
"""


def run(rounds: int) -> list[Ratio]:
    print(f"\n| Whole process | Seconds | {BASELINE} | Times faster |\n| --- |" + " ---: |" * 3)
    with tempfile.TemporaryDirectory() as name:
        solving = _solve(Path(name), max(3, rounds // 3))
        print(_row("`tsjax solve` on a new file", *solving), flush=True)
        (now, size), (before, old_size) = afresh(_demo, Path(name), cores=2)
    print(_row("`tsjax demo`, cold, on two cores", now, before))
    print(f"\nThe demo's smallest effective size is {size:,.0f}; {BASELINE}'s is {old_size:,.0f}.")
    if size < _LEAST_EFFECTIVE_SIZE:
        raise SystemExit(f"The demo's effective size is below {_LEAST_EFFECTIVE_SIZE}.")
    return [
        Ratio("tsjax solve, new file", BASELINE, solving[1] / solving[0], 3),
        Ratio("tsjax demo, cold", BASELINE, before / now, 3),
    ]


def _solve(folder: Path, rounds: int) -> np.ndarray:
    """One number changes in each round. The cache stays, and holds what earlier rounds left."""
    before, after = ts.examples.NEW_KEYNESIAN.read_text().split("kappa = 0.15;")
    seconds = []
    for turn in range(rounds + 1):
        (folder / "changed.mod").write_text(f"{before}kappa = {0.15 + turn / 1000};{after}")
        runs = [_timed(folder, baseline, "solve", "changed.mod") for baseline in (False, True)]
        seconds.append(runs)
    return np.median(seconds[1:], axis=0)


def _demo(folder: Path) -> list[tuple[float, float]]:
    """The seconds and the smallest effective size, with nothing cached but bytecode."""
    found = []
    for baseline in (False, True):
        imports = "import tsjax as ts, arviz, h5netcdf, matplotlib.figure; ts.sample"
        timed_script(f"{imports}; import blackjax", folder, baseline)
        out = folder / f"demo-{baseline}"
        seconds = _timed(folder, baseline, "demo", "--quiet", "--out", str(out))
        found.append((seconds, pd.read_csv(out / "posterior.csv")["ess_bulk"].min()))
    return found


def _timed(folder: Path, baseline: bool, *arguments: str) -> float:
    cache = str(folder / f"cache-{arguments[0]}-{baseline}")
    return timed_script(_COMMAND.format(cache=cache, arguments=arguments), folder, baseline)[0]


def _row(work: str, now: float, before: float) -> str:
    return f"| {work} | {now:.1f} | {before:.1f} | {before / now:.1f} |"
