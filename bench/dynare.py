"""Dynare's work, timed inside an Octave process that stays up for the whole race."""

import contextlib
import re
import shutil
import subprocess
import tempfile
import time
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
"""
_VERSION = "printf('@ Dynare %s on Octave %s\\n', dynare_version(), version()); fflush(stdout);\n"
_EVALUATE = """
options_.fast_kalman_filter = {fast}; bench_x = bench_points({row}, :)'; tic;
bench_cost = dsge_likelihood(bench_x, bench_data, bench_info, options_, M_, estim_params_, ...
    bayestopt_, bench_bounds, oo_);
printf('@ %.17g %.17g\\n', toc, -bench_cost); fflush(stdout);
"""
# Like ours, each steady state is sought from that of the calibration.
_SOLVED_ONCE = "\nsteady(tolf=1e-10);\nstoch_simul(order=1, irf=0, nomoments, noprint);\n"
_SOLVE = """
options_.dr_cycle_reduction = {cyclic}; options_.qz_criterium = 1 + 1e-6; {assignments} tic;
bench_dr = resol(0, M_, options_, oo_); bench_seconds = toc;
bench_size = norm(bench_dr.ys) + norm(bench_dr.ghx, 'fro') + norm(bench_dr.ghu, 'fro');
printf('@ %.17g %.17g\\n', bench_seconds, bench_size); fflush(stdout);
"""


def is_installed() -> bool:
    return bool(shutil.which("octave")) and not _octave("exit(exist('dynare') == 0)").returncode


def estimate(folder: Path, name: str, model_file: Path, data: pd.DataFrame, options: str) -> float:
    """The seconds of a process that runs `estimation`. Its results are in `folder / name`."""
    command = f"\nestimation(datafile='observed.mat', plot_priors=0, {options});\n"
    text = model_file.read_text()
    if "mode_file" in options:  # Dynare refuses two sources of starting values.
        text = re.sub(r"estimated_params_init\(use_calibration\);\s*end;", "", text)
    (folder / f"{name}.mod").write_text(text + command)
    scipy.io.savemat(folder / "observed.mat", _columns(data))
    began = time.perf_counter()
    done = _octave(f"dynare {name} nolog nograph", folder)
    if done.returncode:
        raise SystemExit(f"Dynare stopped:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return time.perf_counter() - began


@contextlib.contextmanager
def dynare_densities(
    model_file: Path, data: pd.DataFrame, names: Sequence[str], points: np.ndarray
) -> Iterator[list[Contender]]:
    """Its standard and Chandrasekhar filters; nothing if Octave or Dynare is not installed."""
    labels = [name.removeprefix("stderr_") for name in names]
    files = {
        "observed.mat": _columns(data),
        "points.mat": {"bench_names": labels, "bench_points": points},
    }
    commands = {
        label: [_EVALUATE.format(fast=fast, row=row + 1) for row in range(len(points))]
        for fast, label in enumerate(("standard", "Chandrasekhar"))
    }
    with _contenders(model_file.read_text() + _ESTIMATION, files, _SETUP, commands) as found:
        yield found


@contextlib.contextmanager
def dynare_solutions(
    model_file: Path, names: Sequence[str], points: np.ndarray
) -> Iterator[list[Contender]]:
    """Its QZ and cyclic-reduction solvers, each after a steady state; as above if it is absent."""
    settings = [
        " ".join(
            f"set_param_value('{name}', {x:.17g});" for name, x in zip(names, point, strict=True)
        )
        for point in points
    ]
    commands = {
        label: [_SOLVE.format(cyclic=cyclic, assignments=assignments) for assignments in settings]
        for cyclic, label in enumerate(("QZ", "cyclic reduction"))
    }
    setup = "dynare benchmark nolog nograph\n"
    with _contenders(model_file.read_text() + _SOLVED_ONCE, {}, setup, commands) as found:
        yield found


@contextlib.contextmanager
def _contenders(
    model: str, files: dict[str, dict], setup: str, commands: dict[str, list[str]]
) -> Iterator[list[Contender]]:
    """Each has a command for each point, which prints its seconds and its answer."""
    if not is_installed():
        yield []
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "benchmark.mod").write_text(model)
        for file, content in files.items():
            scipy.io.savemat(folder / file, content)
        with subprocess.Popen(
            ["octave", "--no-gui", "--quiet"],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as octave:
            version = _ask(octave, setup + _VERSION)

            def contender(label: str, own: list[str]) -> Contender:
                def evaluate(point: int) -> list[float]:
                    return [float(number) for number in _ask(octave, own[point]).split()]

                answers = np.array([evaluate(point)[1] for point in range(len(own))])
                return Contender(f"{version}, {label}", lambda point: evaluate(point)[0], answers)

            yield [contender(label, own) for label, own in commands.items()]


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


def _columns(data: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: series.to_numpy()[:, None] for name, series in data.items()}


def _octave(commands: str, folder: Path | None = None) -> subprocess.CompletedProcess:
    command = ["octave", "--no-gui", "--quiet", "--eval", commands]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)
