"""Time and peak memory for the gradient of a small model, up to a million periods."""

import multiprocessing
import time

import jax
import numpy as np

import tsjax as ts
from bench.timing import peak_megabytes

LENGTHS = (10_000, 100_000, 1_000_000)


def run(rounds: int) -> None:
    print("\n| 3 states, 2 series | Periods | µs a period | Peak memory of the process, MB |")
    print("| --- | ---: | ---: | ---: |")
    # A fresh process for each row, since a peak can't be reset.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, missing in (("Complete", 0), ("A tenth missing", 0.1)):
            for periods in LENGTHS:
                seconds, megabytes = pool.apply(measure, (periods, missing, min(rounds, 3)))
                row = f"{periods:,} | {1e6 * seconds / periods:.2f} | {megabytes:,.0f}"
                print(f"| {name} | {row} |", flush=True)


def measure(periods: int, missing: float, rounds: int) -> tuple[float, float]:
    jax.config.update("jax_enable_x64", True)
    ssm = ts.StateSpace(
        transition=[[0.7, 0.2, 0], [0, 0.5, 0.1], [0, 0, 0.3]],
        shock_loading=np.eye(3),
        design=[[1, 0, 1], [0, 1, 1]],
        obs_cov=np.eye(2),
    )
    y = np.array(ts.simulate(ssm, periods, key=jax.random.key(0)))
    y[np.random.default_rng(0).random(y.shape) < missing] = np.nan
    evaluate, seconds = jax.jit(jax.value_and_grad(ts.loglik)), []
    for _ in range(rounds + 1):
        began = time.perf_counter()
        value, _ = jax.block_until_ready(evaluate(ssm, y))
        seconds.append(time.perf_counter() - began)
    if not np.isfinite(value):
        raise RuntimeError("The likelihood failed.")
    return min(seconds[1:]), peak_megabytes()
