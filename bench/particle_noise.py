"""The noise in the particle likelihood and score of a noisy autoregression, beside Kalman's."""

import functools

import jax
import numpy as np

import tsjax as ts

SLOPE = 0.8
# Periods, particles and the variance of the measurement error.
CASES = (100, 1000, 1.0), (400, 1000, 1.0), (400, 4000, 1.0), (100, 1000, 0.05)


def run(rounds: int) -> None:
    print(
        "\n| Periods, particles, noise | Proposal | Mean likelihood over Kalman's | Std of its log "
        "| Mean error of the score | Its std |\n| --- | --- | ---: | ---: | ---: | ---: |"
    )
    keys = jax.random.split(jax.random.key(1), 10 * rounds)
    for periods, count, noise in CASES:
        y = ts.simulate(system(SLOPE, noise), periods, key=jax.random.key(0))
        exact = functools.partial(loglik, noise, y, method="kalman")
        value, score = jax.value_and_grad(exact)(SLOPE)
        error = (-jax.hessian(exact)(SLOPE)) ** -0.5
        for proposal in ("bootstrap", "optimal"):
            own = functools.partial(exact, method="particle", n_particles=count, proposal=proposal)
            compiled = jax.jit(jax.value_and_grad(own))
            values, scores = np.array([compiled(SLOPE, key=key) for key in keys]).T
            gaps = (scores - score) * error
            cells = mean_of(np.exp(values - value)), f"{values.std(ddof=1):.2f}", mean_of(gaps)
            row = f"{periods}, {count:,}, {noise} | {proposal} | {' | '.join(cells)}"
            print(f"| {row} | {gaps.std(ddof=1):.2f} |", flush=True)
    print("\nScores are times the slope's standard error.")


def system(slope: float, noise: float) -> ts.StateSpace:
    return ts.StateSpace(transition=[[slope]], shock_loading=[[1]], design=[[1]], obs_cov=[noise])


def loglik(noise: float, y: jax.Array, slope: float, **options: object) -> jax.Array:
    return ts.loglik(system(slope, noise), y, **options)


def mean_of(draws: np.ndarray) -> str:
    return f"{draws.mean():.2f} ± {draws.std(ddof=1) / len(draws) ** 0.5:.2f}"
