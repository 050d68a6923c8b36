"""A threshold error-correction model on a 50 by 50 by 50 grid, from a cold start."""

import multiprocessing
import time

import jax
import numpy as np

import tsjax as ts
from bench.processes import peak_megabytes

PERIODS = 500
TRUTH = {"slope": -1.2, "constant": 1.0, "threshold": 1.5, "loadings": [[0, 0], [-0.6, 0.25]]}


def run(rounds: int) -> None:
    system = ts.ThresholdVECM().state_space(TRUTH)
    y = np.asarray(ts.simulate(system, PERIODS, key=jax.random.key(0)))
    print("\n| Lags | First fit, s | The next, s | Peak memory of the process, MB |")
    print("| ---: | ---: | ---: | ---: |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for lags in (1, 2):
            first, second, megabytes = pool.apply(measure, (y, lags))
            print(f"| {lags} | {first:.1f} | {second:.1f} | {megabytes:,.0f} |", flush=True)


def measure(y: np.ndarray, lags: int) -> tuple[float, float, float]:
    model, seconds = ts.ThresholdVECM(lags=lags, grid=50), []
    for _ in range(2):
        began = time.perf_counter()
        fit = ts.fit(model, y)
        seconds.append(time.perf_counter() - began)
    if not (fit.converged and len(fit.grid) == 50**3):
        raise RuntimeError(f"The search covered {len(fit.grid)} points, or failed.")
    return *seconds, peak_megabytes()
