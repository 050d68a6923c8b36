"""Cores and fresh processes. Nothing here loads JAX or BLAS."""

import multiprocessing
import os
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ALL_CORES = "TSJAX_BENCH_CORES"


def pin(count: int) -> int | str:
    """Confine this process to so many of the cores that the benchmark began with."""
    if not hasattr(os, "sched_setaffinity"):
        return "all; this system can't pin a process"
    cores = os.environ.setdefault(_ALL_CORES, " ".join(map(str, sorted(os.sched_getaffinity(0)))))
    os.sched_setaffinity(0, map(int, cores.split()[:count]))
    return len(os.sched_getaffinity(0))


def afresh(function: Callable, *arguments: Any, cores: int | None = None) -> Any:
    """Call it in a new process, where nothing is compiled and a peak of memory is its own."""
    pinning = {"initializer": pin, "initargs": (cores,)} if cores else {}
    with multiprocessing.get_context("spawn").Pool(1, **pinning) as pool:
        return pool.apply(function, arguments)


def timed_script(code: str, folder: Path) -> tuple[float, str]:
    """The seconds from start to exit, and the output. Bytecode is kept, as after an install."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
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
