"""Smets-Wouters from the model file to its mode and its posterior, beside Dynare."""

import json
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import tsjax as ts
from bench import dynare
from bench.processes import timed_script
from bench.scoreboard import Ratio
from tsjax.report.diagnostics import convergence_table

# A shorter chain would understate its own effective size.
METROPOLIS_DRAWS_A_ROUND = 3000
# The scale gives about the best acceptance rate, and the filter is Dynare's faster one.
_MODE = "mode_compute=4, mh_replic=0, fast_kalman_filter"
_METROPOLIS = (
    "mode_compute=0, mode_file='peak/Output/peak_mode', mh_nblocks=1, mh_replic={draws}, "
    "mh_jscale=0.35, mh_init_scale=0.35, nodiagnostic, fast_kalman_filter"
)
_LOAD = """
import json, time, tsjax as ts
model, data = ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS), ts.read_data(ts.examples.US_QUARTERLY)
"""
_OUR_MODE = """
mode = ts.posterior_mode(model, data, progress=False)
print(json.dumps([mode.log_posterior, mode.standard_errors().tolist()]))
"""
_OUR_NUTS = """
for seed in 0, 1:
    began = time.perf_counter()
    table = ts.sample(model, data, seed=seed, progress=False).summary()
    print(json.dumps([time.perf_counter() - began, table["ess_bulk"].tolist()]))
"""


def run(rounds: int) -> list[Ratio]:
    if not dynare.is_installed():
        print("\nThe estimation was skipped: install Octave and Dynare to include it.")
        return []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed_script("import tsjax; tsjax.sample", folder)  # for the bytecode
        return [_mode(folder), _posterior(folder, rounds * METROPOLIS_DRAWS_A_ROUND)]


def _dynare(folder: Path, name: str, options: str) -> float:
    data = ts.read_data(ts.examples.US_QUARTERLY)
    return dynare.estimate(folder, name, ts.examples.SMETS_WOUTERS, data, options)


def _mode(folder: Path) -> Ratio:
    before, output = timed_script(_LOAD + _OUR_MODE, folder)
    theirs = _dynare(folder, "peak", _MODE)
    ours = (before + timed_script(_LOAD + _OUR_MODE, folder)[0]) / 2
    height, errors = json.loads(output)
    found = scipy.io.loadmat(folder / "peak/Output/peak_mode.mat")
    peer_errors = np.sqrt(np.diag(np.linalg.inv(found["hh"])))
    if abs(height + found["fval"].item()) > 1e-3 or not np.allclose(
        np.sort(errors), np.sort(peer_errors), rtol=0.02
    ):
        raise SystemExit("The two modes, or their standard errors, differ.")
    cached = _LOAD + "ts.enable_cache('cache')" + _OUR_MODE
    warm = [timed_script(cached, folder)[0] for _ in range(2)][1]
    print("\n| Posterior mode with standard errors | Seconds of the process |\n| --- | ---: |")
    for program, seconds in {"tsjax": ours, "tsjax, cache warm": warm, "Dynare": theirs}.items():
        print(f"| {program} | {seconds:.1f} |", flush=True)
    return Ratio("Posterior mode, cold process", "Dynare", theirs / ours, 6)


def _posterior(folder: Path, draws: int) -> Ratio:
    cold, compiled = map(json.loads, timed_script(_LOAD + _OUR_NUTS, folder)[1].splitlines())
    seconds = _dynare(folder, "chain", _METROPOLIS.format(draws=draws))
    chain = scipy.io.loadmat(folder / "chain/metropolis/chain_mh1_blck1.mat")["x2"]
    if len(chain) != draws:
        raise SystemExit(f"Dynare's file holds {len(chain)} of the {draws} draws.")
    # It starts at the mode, and none of its draws is thrown away.
    sizes = convergence_table({str(i): x[None] for i, x in enumerate(chain.T)})["ess_bulk"]
    accepted = np.diff(chain, axis=0).any(axis=1).mean()
    rows = {
        "tsjax's NUTS, with the search for the mode": compiled,
        "The same with compilation": cold,
        f"Dynare's Metropolis: {draws:,} draws, {accepted:.0%} accepted": (seconds, sizes),
    }
    print("\n| Posterior | Seconds | Smallest effective size | Median | Smallest a second |")
    print("| --- | ---: | ---: | ---: | ---: |")
    rates = [min(sizes) / taken for taken, sizes in rows.values()]
    for (program, (taken, sizes)), rate in zip(rows.items(), rates, strict=True):
        cells = f"{taken:,.0f} | {min(sizes):,.0f} | {np.median(sizes):,.0f} | {rate:.3g}"
        print(f"| {program} | {cells} |", flush=True)
    return Ratio("Smallest effective size a second", "Dynare", rates[0] / rates[-1], 500)
