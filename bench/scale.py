"""Time and peak memory as each size grows tenfold. Every figure is from a process of its own."""

import itertools
import time
from collections.abc import Callable

import jax
import numpy as np

import tsjax as ts
from bench import gaps, many_fits, particle_filter
from bench.processes import BASELINE, afresh, peak_megabytes
from bench.scoreboard import Ratio

Measured = tuple[float, float]  # seconds, and the process's peak in megabytes

USUAL = {"periods": 200, "states": 10, "series": 5}
GROWN = [
    {},
    {"periods": 2000},
    {"periods": 20_000},
    {"states": 100},
    {"series": 50},
    {"periods": 100_000, "states": 3, "series": 2},
    {"periods": 1_000_000, "states": 3, "series": 2},
]


def run(rounds: int) -> list[Ratio]:
    print(f"\n| Work | ms | MB | {BASELINE}: ms | MB |\n| --- |" + " ---: |" * 4)
    rows = {}
    for change, missing in itertools.product(GROWN, (0, 0.1)):
        sizes = (USUAL | change).values()
        name = "; ".join(f"{size:,}" for size in sizes) + ", a tenth missing" * bool(missing)
        rows[f"Gradient: {name}"] = gradient, *sizes, missing, min(rounds, 5)
    rows |= {f"Monte Carlo study of {n:,} VARMA fits": (study, n) for n in (1000, 10_000)}
    rows |= {f"Likelihood by {n:,} particles": (particles, n) for n in (10_000, 100_000)}
    savings = []
    for name, work in rows.items():
        now, before = found = [afresh(*work, baseline=baseline) for baseline in (False, True)]
        _show(name, found)
        savings.append(before[1] / now[1])
    return [Ratio("Peak memory, worst row", BASELINE, min(savings), 1)]


def gradient(periods: int, states: int, series: int, missing: float, rounds: int) -> Measured:
    random = np.random.default_rng(0)
    ssm = ts.StateSpace(**gaps.random_system(states, series, random)._asdict())
    y = jax.device_put(gaps.sample(periods, series, missing, random))
    ragged = (periods, 0) if missing else (0, 0)
    evaluate = jax.jit(jax.value_and_grad(lambda ssm, y: ts.loglik(ssm, y, ragged=ragged)))
    return _compiled(lambda: jax.block_until_ready(evaluate(ssm, y))[0], rounds)


def study(count: int) -> Measured:
    model = ts.VARMA(2, (1, 1), intercept=False)
    simulate = jax.tree_util.Partial(_simulate, model.state_space(many_fits.TRUTH))
    estimators = {"ml": ts.MaximumLikelihood(model, standard_errors=None)}

    def mean_estimate() -> float:
        found = ts.monte_carlo(simulate, estimators, replications=count, progress=False)
        return found.estimates["ml"].to_numpy().mean()

    return _compiled(mean_estimate, 1)


def particles(count: int) -> Measured:
    model, params = ts.StochasticVolatility(intercept=False), particle_filter.PARAMS
    y = ts.simulate(model.state_space(params), particle_filter.PERIODS, key=jax.random.key(0))
    return _compiled(
        lambda: float(model.loglik(params, y, key=jax.random.key(1), n_particles=count)), 3
    )


def _simulate(ssm: ts.StateSpace, key: jax.Array) -> jax.Array:
    return ts.simulate(ssm, many_fits.PERIODS, key=key)


def _compiled(call: Callable[[], float], rounds: int) -> Measured:
    seconds = []
    for _ in range(rounds + 1):
        began = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - began)
    if not np.isfinite(value):
        raise RuntimeError("The calculation failed.")
    return float(np.median(seconds[1:])), peak_megabytes()


def _show(name: str, found: list[Measured]) -> None:
    cells = (f"{1e3 * seconds:,.{2 * (seconds < 0.1)}f} | {peak:,.0f}" for seconds, peak in found)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
