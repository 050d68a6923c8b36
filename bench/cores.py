"""The gain from one core to two, and the default Smets-Wouters run from a cold start on two."""

import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import tsjax as ts
from bench import many_fits, particle_filter
from bench.processes import afresh, timed_script

SEEDS = (0, 1, 2)
_DEFAULT_RUN = """
import tsjax as ts
model, data = ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS), ts.read_data(ts.examples.US_QUARTERLY)
posterior = ts.sample(model, data, seed={seed}, progress=False)
table, diverged = posterior.summary(), posterior.sample_stats["diverging"].mean()
print(f"{{table.ess_bulk.min():,.0f}} | {{table.ess_tail.min():,.0f}} | {{diverged:.2%}}")
"""


def run(rounds: int) -> None:
    one, two = (afresh(measure, cores=count) for count in (1, 2))
    print("\n| Compiled | One core, s | Two, s | Gain |\n| --- | ---: | ---: | ---: |")
    for name in one:
        print(f"| {name} | {one[name]:.3g} | {two[name]:.3g} | {one[name] / two[name]:.2f} |")
    print(
        "\n| Default NUTS, cold on two cores | Seconds | Smallest effective size | In the tails ",
        end="",
    )
    print("| Divergent |\n| --- | ---: | ---: | ---: | ---: |")
    for seed in SEEDS:
        seconds, output = afresh(default_run, seed, cores=2)
        print(f"| Seed {seed} | {seconds:.0f} | {output.strip()} |", flush=True)


def default_run(seed: int) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        timed_script("import tsjax; tsjax.sample; import arviz", Path(folder))  # for the bytecode
        return timed_script(_DEFAULT_RUN.format(seed=seed), Path(folder))


def measure() -> dict[str, float]:
    model, data = (
        ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS),
        ts.read_data(ts.examples.US_QUARTERLY),
    )
    varma, samples = ts.VARMA(2, (1, 1), intercept=False), many_fits.samples()
    volatility, params, key = (
        ts.StochasticVolatility(intercept=False),
        particle_filter.PARAMS,
        jax.random.key(0),
    )
    returns = ts.simulate(volatility.state_space(params), particle_filter.PERIODS, key=key)
    y = data[list(model.observables)].to_numpy()
    tasks = {
        "Smets-Wouters by NUTS, 4 chains of 100 + 100": lambda: ts.sample(
            model, data, warmup=100, draws=100, progress=False
        ),
        "1,000 VARMA fits": lambda: ts.fit_many(varma, samples),
        "Likelihood by 100,000 particles": lambda: float(
            volatility.loglik(params, returns, key=key, n_particles=100_000)
        ),
        "1,000 Smets-Wouters likelihoods in turn": lambda: [
            float(model.loglik({"h": 0.7 + 1e-5 * i}, y)) for i in range(1000)
        ],
    }
    seconds = {name: [] for name in tasks}
    with warnings.catch_warnings(action="ignore"):  # So short a run has too few draws.
        for name, task in list(tasks.items()) * 3:
            began = time.perf_counter()
            task()
            seconds[name].append(time.perf_counter() - began)
    return {name: float(np.mean(taken[1:])) for name, taken in seconds.items()}
