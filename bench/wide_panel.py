"""Value and gradient of a model with 100 series, 5 factors, 500 periods and a ragged edge."""

import time

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import tsjax as ts
from bench.timing import Contender, from_function, from_jax, race, require_agreement

SERIES, FACTORS, PERIODS, POINTS = 100, 5, 500, 5


def run(rounds: int) -> None:
    rng = np.random.default_rng(0)
    model = ts.DynamicFactor(map(str, range(SERIES)), FACTORS, intercept=False)
    points = [
        {
            "loadings": np.random.default_rng(1).normal(size=(SERIES, FACTORS)),
            "error_variance": rng.uniform(0.5, 1.5, SERIES),
            "ar": 0.6 * np.eye(FACTORS)[None] + 0.05 * rng.normal(size=(1, FACTORS, FACTORS)),
        }
        for _ in range(POINTS)
    ]
    y = np.array(ts.simulate(model.state_space(points[0]), PERIODS, key=jax.random.key(0)))
    y[np.arange(PERIODS)[:, None] >= PERIODS - rng.integers(0, 4, SERIES)] = np.nan
    vectors = [np.concatenate([x.ravel() for x in point.values()]) for point in points]
    as_params = ravel_pytree(list(points[0].values()))[1]

    def loglik(method: str) -> Contender:
        def evaluate(vector: jax.Array, y: jax.Array) -> jax.Array:
            params = dict(zip(points[0], as_params(vector), strict=True))
            return model.loglik(params, y, method=method, ragged=(0, 3))

        return from_jax(f"tsjax, {method}", evaluate, vectors, y, gradient=True)

    ours = [loglik(method) for method in ("auto", "collapsed", "kalman")]
    peers = {
        option: DynamicFactor(y, FACTORS, 1)
        for option in ("conventional", "univariate", "collapsed")
    }
    for option, peer in peers.items():
        setattr(peer.ssm, f"filter_{option}", True)
    values = [from_function(option, peer.loglike, vectors) for option, peer in peers.items()]
    seconds = race(ours, rounds)
    for other in (*ours, *values):
        require_agreement(ours[0], other, 1e-6)

    print(f"\n| {len(vectors[0])} parameters | ms a call | Times tsjax's | Gradient's gap |")
    print("| --- | ---: | ---: | ---: |")

    def show(name: str, taken: float, gradient: np.ndarray) -> float:
        gap = np.abs(gradient - ours[0].gradients[0]).max() / np.abs(gradient).max()
        print(
            f"| {name} | {1e3 * taken:,.1f} | {taken / seconds[0]:,.1f} | {gap:.0e} |", flush=True
        )
        return gap

    for contender, taken in zip(ours, seconds, strict=True):
        show(contender.name, taken, contender.gradients[0])
    # Its score takes a complex step in each parameter, so it is timed once. With the collapsed
    # filter that step gives a wrong gradient, which is shown but not required to agree.
    for option, peer in peers.items():
        began = time.perf_counter()
        score = peer.score(vectors[0])
        gap = show(f"statsmodels' score, {option}", time.perf_counter() - began, score)
        if option != "collapsed" and not gap < 1e-4:
            raise SystemExit("The gradient differs from statsmodels' score.")
