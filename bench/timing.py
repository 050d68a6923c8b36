"""Timing that is fair on a noisy machine."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np


@dataclasses.dataclass
class Contender:
    """`run(i)` does the work for the i-th parameter point, and returns the seconds it took."""

    name: str
    run: Callable[[int], float]
    answers: np.ndarray  # The value at each point.
    gradients: np.ndarray | None = None
    compile_seconds: float | None = None


def from_function(name: str, function: Callable[[Any], float], inputs: Sequence) -> Contender:
    def run(point: int) -> float:
        began = time.perf_counter()
        function(inputs[point])
        return time.perf_counter() - began

    return Contender(name, run, np.array([function(x) for x in inputs]))


def from_jax(
    name: str, function: Callable, inputs: Sequence, y: np.ndarray, *, gradient: bool = False
) -> Contender:
    """Each call is dispatched and awaited on its own, with the data as an argument."""
    inputs, y = jax.device_put((inputs, y))
    jax.clear_caches()  # Or a later contender would be spared the tracing of shared parts.
    began = time.perf_counter()
    compiled = jax.jit(jax.value_and_grad(function) if gradient else function)
    compiled = compiled.lower(inputs[0], y).compile()
    seconds = time.perf_counter() - began

    def run(point: int) -> float:
        began = time.perf_counter()
        jax.block_until_ready(compiled(inputs[point], y))
        return time.perf_counter() - began

    results = [compiled(x, y) for x in inputs]
    if not gradient:
        return Contender(name, run, np.array(results), None, seconds)
    gradients = [np.concatenate([x.ravel() for x in jax.tree.leaves(g)]) for _, g in results]
    return Contender(name, run, np.array([v for v, _ in results]), np.array(gradients), seconds)


def race(contenders: Sequence[Contender], rounds: int) -> list[float]:
    """Median seconds a call. Contenders take turns, so a slow spell falls on all of them."""
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds):
        for contender, taken in zip(contenders, seconds, strict=True):
            taken += [contender.run(point) for point in range(len(contender.answers))]
    return [float(np.median(taken)) for taken in seconds]


def require_agreement(reference: Contender, other: Contender, tolerance: float) -> float:
    """The largest relative gap in value. Stops the benchmark if the answers differ."""
    gap = float(np.max(np.abs(other.answers / reference.answers[: len(other.answers)] - 1)))
    if not gap <= tolerance:
        raise SystemExit(f"{other.name} differs from {reference.name} by {gap:.1e}.")
    if reference.gradients is not None and other.gradients is not None:
        slope_gap = np.abs(other.gradients - reference.gradients).max()
        if not slope_gap <= 1e-4 * np.abs(reference.gradients).max():
            raise SystemExit(f"The gradients of {other.name} and {reference.name} differ.")
    return gap


def report(title: str, ours: Sequence[Contender], peers: Sequence[Contender], rounds: int) -> float:
    """Print the race, and return how many times faster the first is than the best peer."""
    contenders = [*ours, *peers]
    gaps = [require_agreement(ours[0], other, 1e-6) for other in contenders]
    seconds = race(contenders, rounds)
    print(f"\n| {title} | µs a call | Times tsjax's | Compile, s | Relative gap |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for contender, taken, gap in zip(contenders, seconds, gaps, strict=True):
        compiling = f"{contender.compile_seconds:.1f}" if contender.compile_seconds else ""
        cells = contender.name, f"{1e6 * taken:,.0f}", f"{taken / seconds[0]:.1f}", compiling
        print(f"| {' | '.join(cells)} | {gap:.0e} |", flush=True)
    return min(seconds[len(ours) :], default=np.nan) / seconds[0]
