"""A nonlinear model of 301 equations: its first gradient, and its solution beside Dynare's.

The first part runs in a process of its own, so that its time and memory are those of a cold start.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from bench.processes import peak_megabytes
from bench.timing import from_jax, report

MODEL = Path(__file__).with_name("countries.mod")
NAMES, POINTS, PERIODS = ("alpha", "phi", "rho"), 5, 200


def run(rounds: int) -> None:
    import tsjax as ts
    from bench.dynare import dynare_solutions

    began = time.perf_counter()
    cold = subprocess.run(
        [sys.executable, "-m", __spec__.name], capture_output=True, text=True, check=True
    )
    print(f"\n{cold.stdout.strip()} The whole process took {time.perf_counter() - began:.0f} s.")

    model = ts.DSGE.from_mod(MODEL)
    scatter = np.random.default_rng(0).uniform(0.99, 1.01, (POINTS, len(NAMES)))
    points = scatter * [model.params[name] for name in NAMES]

    def size_of_solution(point: np.ndarray, _: None) -> np.ndarray:
        solution = model.solve(dict(zip(NAMES, point, strict=True)))
        return sum(
            (x**2).sum() ** 0.5 for x in (solution.steady_state, solution.policy, solution.impact)
        )

    ours = from_jax("tsjax", size_of_solution, list(points), None)
    with dynare_solutions(MODEL, NAMES, points) as peers:
        report("Steady state and first-order solution", [ours], peers, max(1, rounds // 5))
        if not peers:
            print("\nDynare was skipped: install Octave and Dynare to include it.")


def first_gradient() -> None:
    import jax

    import tsjax as ts

    jax.config.update("jax_enable_x64", True)
    began = time.perf_counter()
    model = ts.DSGE.from_mod(MODEL)
    loaded = time.perf_counter()
    levels = dict(zip(model.variables, np.asarray(model.solve({}).steady_state), strict=True))
    noise = np.random.default_rng(0).normal(0, 0.01, (PERIODS, len(model.observables)))
    y = noise + [levels[name] for name in model.observables]
    solved = time.perf_counter()
    gradient = jax.jit(jax.value_and_grad(lambda params: model.loglik(params, y)))
    value, slopes = jax.block_until_ready(gradient(model.params))
    first = time.perf_counter()
    jax.block_until_ready(gradient(model.params))
    again = time.perf_counter() - first
    above, below = (gradient(model.params | {"alpha": 0.36 + h})[0] for h in (1e-6, -1e-6))
    if not np.isclose(slopes["alpha"], (above - below) / 2e-6, rtol=1e-4, atol=1e-6 * abs(value)):
        raise SystemExit("The gradient differs from finite differences.")
    print(
        f"{len(model.variables)} equations and {len(slopes)} parameters: "
        f"read in {loaded - began:.1f} s, "
        f"first solved in {solved - loaded:.1f} s, "
        f"first gradient in {first - solved:.1f} s, and the "
        f"next in {again:.2f} s. Peak memory: {peak_megabytes():,.0f} MB."
    )


if __name__ == "__main__":
    first_gradient()
