"""The bootstrap filter on stochastic volatility: beside the `particles` package, and at scale."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import tsjax as ts

PARAMS = {"level": -1.0, "persistence": 0.97, "variance": 0.03}
PERIODS, PARTICLES, RUNS_A_ROUND = 500, 10_000, 10
COUNTS = (1_000, 10_000, 100_000, 1_000_000)
# `make bench` builds this environment, since the package needs NumPy 1.
PEER = Path(os.environ.get("PARTICLES_PYTHON", ".venv/particles/bin/python"))

Run = Callable[[int, int], tuple[float, float]]  # count and seed to log-likelihood and seconds


def run(rounds: int) -> None:
    model = ts.StochasticVolatility(intercept=False)
    y = ts.simulate(model.state_space(PARAMS), PERIODS, key=jax.random.key(0))

    def ours(count: int, seed: int) -> tuple[float, float]:
        began = time.perf_counter()
        value = float(model.loglik(PARAMS, y, key=jax.random.key(seed), n_particles=count))
        return value, time.perf_counter() - began

    if PEER.exists():
        command = [PEER, "-m", "bench.particles_peer"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as peer:

            def ask(line: str) -> str:
                print(line, file=peer.stdin, flush=True)
                return peer.stdout.readline()

            def theirs(count: int, seed: int) -> tuple[float, float]:
                return tuple(map(float, ask(f"{count} {seed}").split()))

            name = ask(json.dumps([list(PARAMS.values()), y[:, 0].tolist()])).strip()
            compare({"tsjax": ours, name: theirs}, RUNS_A_ROUND * rounds)
    else:
        print(f"\nThe particles package was skipped: there is no {PEER}.")

    print("\n| Particles | Seconds | ns a particle and period |\n| ---: | ---: | ---: |")
    for count in COUNTS:
        seconds = np.median([ours(count, seed)[1] for seed in range(4)][1:])
        print(f"| {count:,} | {seconds:.3g} | {1e9 * seconds / count / PERIODS:.1f} |", flush=True)


def compare(programs: dict[str, Run], runs: int) -> None:
    """They take turns. A variance is as one over the particles, so time times variance is fair."""
    first = [program(PARTICLES, runs)[1] for program in programs.values()]
    found = np.array(
        [[program(PARTICLES, i) for program in programs.values()] for i in range(runs)]
    )
    (values, seconds) = found[..., 0], np.median(found[..., 1], axis=0)
    means, variances = values.mean(axis=0), values.var(axis=0, ddof=1)
    if abs(np.diff(means + variances / 2)) > 4 * np.sqrt(variances.sum() / runs):
        raise SystemExit(f"The mean log-likelihoods differ: {means}.")
    print(
        f"\n| {PARTICLES:,} particles, {runs} runs | ms a run | Mean | Variance | Times tsjax's "
        "| At the same variance | First run, s |\n| --- | ---: | ---: | ---: | ---: | ---: | ---: |"
    )
    for i, name in enumerate(programs):
        ratio = seconds[i] / seconds[0]
        print(
            f"| {name} | {1e3 * seconds[i]:.0f} | {means[i]:.3f} | {variances[i]:.4f} "
            f"| {ratio:.1f} | {ratio * variances[i] / variances[0]:.1f} | {first[i]:.1f} |",
            flush=True,
        )
