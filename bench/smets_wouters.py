"""Three races on the Smets-Wouters model, at points scattered around its calibration."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import tsjax as ts
from bench.dynare import dynare_densities
from bench.peers import Matrices, cuthbert_loglik, dynamax_loglik, statsmodels_filters
from bench.scoreboard import Ratio
from bench.timing import Contender, from_jax, report, require_agreement

POINTS = 50


class Case(NamedTuple):
    model: ts.DSGE
    data: pd.DataFrame
    y: np.ndarray
    points: np.ndarray

    @classmethod
    def load(cls) -> "Case":
        model = ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS)
        data = ts.read_data(ts.examples.US_QUARTERLY)
        scatter = np.random.default_rng(0).uniform(0.99, 1.01, (POINTS, len(model.priors)))
        points = scatter * [model.params[name] for name in model.priors]
        return cls(model, data, data[list(model.observables)].to_numpy(), points)

    def params(self, point: np.ndarray) -> dict:
        return dict(zip(self.model.priors, point, strict=True))

    def log_posterior(self, point: np.ndarray, y: np.ndarray) -> jax.Array:
        return self.model.loglik(self.params(point), y) + self.model.log_prior(self.params(point))


def run(rounds: int) -> list[Ratio]:
    model, data, y, points = case = Case.load()
    systems = [model.state_space(case.params(point)) for point in points]
    matrices = [Matrices(*(np.array(getattr(s, f)) for f in Matrices._fields[:4])) for s in systems]
    n_lagged = systems[0].n_lagged

    def loglik(system: Matrices, y: np.ndarray, method: str, n_lagged: int | None) -> jax.Array:
        return ts.loglik(ts.StateSpace(**system._asdict(), n_lagged=n_lagged), y, method=method)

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

    alone = report(
        "Likelihood, from matrices", ours(gradient=False), statsmodels_filters(matrices, y), rounds
    )

    contenders, peers = (
        ours(gradient=True),
        [from_jax("dynamax", dynamax_loglik, matrices, y, gradient=True)],
    )
    # With n_lagged the transition's zero columns are constants, so their derivatives differ.
    require_agreement(contenders[1], peers[0], 1e-6)
    peers.append(from_jax("cuthbert", cuthbert_loglik, matrices[:5], y, gradient=True))
    exact = contenders[1].gradients[:5]
    gap = np.abs(peers[1].gradients - exact).max() / np.abs(exact).max()
    print(f"\ncuthbert's gradient is off by {gap:.0e} of the largest entry; it is timed anyway.")
    for each in (contenders[1], *peers):
        each.gradients = None
    both = report("Likelihood and gradient, from matrices", contenders, peers, rounds)
    ratios = [
        Ratio("Smets-Wouters likelihood", "statsmodels", alone, 10),
        Ratio("With its gradient", "dynamax, cuthbert", both, 25),
    ]

    full = from_jax("tsjax, with gradient", case.log_posterior, list(points), y, gradient=True)
    with dynare_densities(ts.examples.SMETS_WOUTERS, data, list(model.priors), points) as peers:
        whole = report("Posterior density, from parameters", [full], peers, max(1, rounds // 3))
    if not peers:
        print("\nDynare was skipped: install Octave and Dynare to include it.")
    return ratios + [Ratio("Posterior density and gradient", "Dynare", whole, 25)] * bool(peers)
