"""Three races on the Smets-Wouters model, at points scattered around its calibration."""

import functools
import platform
from collections.abc import Sequence
from importlib.metadata import version

import jax
import numpy as np

import tsjax as ts
from bench.dynare import dynare_densities
from bench.peers import Matrices, dynamax_loglik, statsmodels_filters
from bench.timing import Contender, from_jax, race, require_agreement

POINTS = 50


def run(rounds: int) -> None:
    jax.config.update("jax_enable_x64", True)
    packages = ", ".join(f"{p} {version(p)}" for p in ("tsjax", "jax", "statsmodels", "dynamax"))
    print(f"{platform.machine()}, {jax.default_backend()}, float64; {packages}")

    model = ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS)
    data = ts.read_data(ts.examples.US_QUARTERLY)
    names, y = list(model.priors), data[list(model.observables)].to_numpy()
    scatter = np.random.default_rng(0).uniform(0.99, 1.01, (POINTS, len(names)))
    points = scatter * [model.params[name] for name in names]
    systems = [model.state_space(dict(zip(names, point, strict=True))) for point in points]
    matrices = [Matrices(*(np.array(getattr(s, f)) for f in Matrices._fields)) for s in systems]
    n_lagged = systems[0].n_lagged

    def loglik(system: Matrices, y: np.ndarray, method: str, n_lagged: int | None) -> jax.Array:
        return ts.loglik(ts.StateSpace(**system._asdict(), n_lagged=n_lagged), y, method=method)

    def log_posterior(point: np.ndarray, y: np.ndarray) -> jax.Array:
        params = dict(zip(names, point, strict=True))
        return model.loglik(params, y) + model.log_prior(params)

    def ours(gradient: bool) -> list[Contender]:
        variants = {
            "tsjax": ("auto", n_lagged),
            "tsjax, without n_lagged": ("auto", None),
            "tsjax, kalman": ("kalman", n_lagged),
        }
        return [
            from_jax(
                name,
                functools.partial(loglik, method=m, n_lagged=n),
                matrices,
                y,
                gradient=gradient,
            )
            for name, (m, n) in variants.items()
        ]

    def dynamax(gradient: bool) -> Contender:
        return from_jax("dynamax", dynamax_loglik, matrices, y, gradient=gradient)

    peers = [*statsmodels_filters(matrices, y), dynamax(gradient=False)]
    report("Likelihood, from matrices", ours(gradient=False), peers, rounds)

    contenders = ours(gradient=True)
    # With n_lagged the transition's zero columns are constants, so their derivatives differ.
    require_agreement(contenders[1], peer := dynamax(gradient=True), 1e-6)
    peer.gradients = contenders[1].gradients = None
    report("Likelihood and gradient, from matrices", contenders, [peer], rounds)

    full = from_jax("tsjax, with gradient", log_posterior, list(points), y, gradient=True)
    with dynare_densities(ts.examples.SMETS_WOUTERS, data, names, points) as peers:
        report("Posterior density, from parameters", [full], peers, max(1, rounds // 3))
        if not peers:
            print("\nDynare was skipped: install Octave and Dynare to include it.")


def report(title: str, ours: Sequence[Contender], peers: Sequence[Contender], rounds: int) -> None:
    contenders = [*ours, *peers]
    gaps = [require_agreement(ours[0], other, 1e-6) for other in contenders]
    seconds = race(contenders, rounds)
    print(f"\n| {title} | µs a call | Times tsjax's | Compile, s | Relative gap |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for contender, time, gap in zip(contenders, seconds, gaps, strict=True):
        compiling = f"{contender.compile_seconds:.1f}" if contender.compile_seconds else ""
        cells = contender.name, f"{1e6 * time:,.0f}", f"{time / seconds[0]:.1f}", compiling
        print(f"| {' | '.join(cells)} | {gap:.0e} |", flush=True)
