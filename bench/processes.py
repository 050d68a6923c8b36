"""Cores and fresh processes. Nothing here loads JAX or BLAS."""

import functools
import io
import multiprocessing.pool
import os
import re
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

BASELINE = "b31b121"  # The last release without native kernels.
_ALL_CORES = "TSJAX_BENCH_CORES"


def pin(count: int) -> int | str:
    """Confine this process to so many of the cores that the benchmark began with."""
    if not hasattr(os, "sched_setaffinity"):
        return "all; this system can't pin a process"
    cores = os.environ.setdefault(_ALL_CORES, " ".join(map(str, sorted(os.sched_getaffinity(0)))))
    os.sched_setaffinity(0, map(int, cores.split()[:count]))
    return len(os.sched_getaffinity(0))


@functools.cache
def baseline_folder() -> Path:
    """The package as it was at the `BASELINE` commit, from this clone's history."""
    root = Path(__file__).parents[1]
    folder = root / "build" / BASELINE
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", BASELINE, "tsjax"], cwd=root, capture_output=True
        )
        if archive.returncode:
            raise SystemExit(f"The baseline needs commit {BASELINE}. Use a full git clone.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def worker(cores: int | None = None, baseline: bool = False) -> multiprocessing.pool.Pool:
    """A new process, where nothing is compiled and a peak of memory is its own."""
    return multiprocessing.get_context("spawn").Pool(1, _set_up, (cores, baseline))


def afresh(
    function: Callable, *arguments: Any, cores: int | None = None, baseline: bool = False
) -> Any:
    """Call it in a `worker`."""
    with worker(cores, baseline) as pool:
        return pool.apply(function, arguments)


def _set_up(cores: int | None, baseline: bool) -> None:
    if cores:
        pin(cores)
    if baseline:
        sys.path.insert(0, str(baseline_folder()))


def timed_script(code: str, folder: Path, baseline: bool = False) -> tuple[float, str]:
    """The seconds from start to exit, and the output. Bytecode is kept, as after an install."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    if baseline:
        environment["PYTHONPATH"] = str(baseline_folder())
    environment.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began, done.stdout


def peak_megabytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux lets a child inherit its parent's ru_maxrss, but not this.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
