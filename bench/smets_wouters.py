"""Three races on the Smets-Wouters model, at points scattered around its calibration."""

import functools

import jax
import numpy as np

import tsjax as ts
from bench.dynare import dynare_densities
from bench.peers import Matrices, dynamax_loglik, statsmodels_filters
from bench.timing import Contender, from_jax, report, require_agreement

POINTS = 50


def run(rounds: int) -> None:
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
