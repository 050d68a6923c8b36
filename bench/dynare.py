"""Dynare's posterior density, timed inside an Octave process that stays up for the whole race."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from bench.timing import Contender

_ESTIMATION = "\nestimation(datafile='observed.mat', mode_compute=0, mh_replic=0, plot_priors=0);\n"
_SETUP = """
dynare benchmark nolog nograph
[bench_data, bench_info] = makedataset(options_);
bench_bounds = prior_bounds(bayestopt_, options_.prior_trunc);
options_.qz_criterium = 1 - 1e-6;
load('points.mat');
[~, bench_order] = ismember(bayestopt_.name, cellstr(bench_names));
bench_points = bench_points(:, bench_order);
printf('@ Dynare %s on Octave %s\\n', dynare_version(), version()); fflush(stdout);
"""
_EVALUATE = """
options_.fast_kalman_filter = {fast}; bench_x = bench_points({row}, :)'; tic;
bench_cost = dsge_likelihood(bench_x, bench_data, bench_info, options_, M_, estim_params_, ...
    bayestopt_, bench_bounds, oo_);
printf('@ %.17g %.17g\\n', toc, -bench_cost); fflush(stdout);
"""


@contextlib.contextmanager
def dynare_densities(
    model_file: Path, data: pd.DataFrame, names: Sequence[str], points: np.ndarray
) -> Iterator[list[Contender]]:
    """Its standard and Chandrasekhar filters; nothing if Octave or Dynare is not installed."""
    if not shutil.which("octave") or _octave_exit("exit(exist('dynare') == 0)"):
        yield []
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "benchmark.mod").write_text(model_file.read_text() + _ESTIMATION)
        scipy.io.savemat(
            folder / "observed.mat", {k: v.to_numpy()[:, None] for k, v in data.items()}
        )
        labels = [name.removeprefix("stderr_") for name in names]
        scipy.io.savemat(folder / "points.mat", {"bench_names": labels, "bench_points": points})
        with subprocess.Popen(
            ["octave", "--no-gui", "--quiet"],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as octave:
            version = _ask(octave, _SETUP)

            def contender(label: str, fast: int) -> Contender:
                def evaluate(point: int) -> list[float]:
                    reply = _ask(octave, _EVALUATE.format(fast=fast, row=point + 1))
                    return [float(number) for number in reply.split()]

                answers = np.array([evaluate(point)[1] for point in range(len(points))])
                return Contender(f"{version}, {label}", lambda point: evaluate(point)[0], answers)

            yield [contender("standard", 0), contender("Chandrasekhar", 1)]


def _ask(octave: subprocess.Popen, commands: str) -> str:
    """Send commands, and return the line that they mark with '@'."""
    octave.stdin.write(commands)
    octave.stdin.flush()
    skipped = []
    for line in octave.stdout:
        if line.startswith("@ "):
            return line[2:].strip()
        skipped.append(line)
    raise SystemExit("Octave stopped:\n" + "".join(skipped[-20:]))


def _octave_exit(commands: str) -> int:
    return subprocess.run(
        ["octave", "--no-gui", "--eval", commands], capture_output=True
    ).returncode
