"""Three races on the Smets-Wouters model, at points scattered around its calibration."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import tsjax as ts
from bench.dynare import dynare_densities
from bench.peers import Matrices, cuthbert_loglik, dynamax_loglik, statsmodels_filters
from bench.processes import BASELINE, afresh, worker
from bench.scoreboard import Ratio
from bench.timing import Contender, from_jax, report, require_agreement
from tsjax.programs import usable_cores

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

    def matrices(self) -> list[Matrices]:
        systems = (self.model.state_space(self.params(point)) for point in self.points)
        return [Matrices(*(np.array(getattr(s, f)) for f in Matrices._fields[:4])) for s in systems]

    def log_posterior(self, point: np.ndarray, y: np.ndarray) -> jax.Array:
        return self.model.loglik(self.params(point), y) + self.model.log_prior(self.params(point))


def run(rounds: int) -> list[Ratio]:
    alone, with_two = (afresh(race_likelihood, rounds, cores=count) for count in (1, 2))
    return [
        Ratio("Smets-Wouters likelihood", "statsmodels", alone, 25),
        Ratio("The same with two cores", "statsmodels", with_two, 25),
        Ratio("With its gradient", "dynamax, cuthbert", race_gradient(rounds), 50),
        *race_posterior(rounds),
    ]


def race_likelihood(rounds: int) -> float:
    case = Case.load()
    title = f"Likelihood, from matrices; cores: {usable_cores()}"
    peers = statsmodels_filters(case.matrices(), case.y)
    return report(title, _ours(case, gradient=False), peers, rounds)


def race_gradient(rounds: int) -> float:
    case = Case.load()
    contenders, matrices = _ours(case, gradient=True), case.matrices()
    peers = [from_jax("dynamax", dynamax_loglik, matrices, case.y, gradient=True)]
    # With n_lagged the transition's zero columns are constants, so their derivatives differ.
    require_agreement(contenders[1], peers[0], 1e-6)
    peers.append(from_jax("cuthbert", cuthbert_loglik, matrices[:5], case.y, gradient=True))
    exact = contenders[1].gradients[:5]
    gap = np.abs(peers[1].gradients - exact).max() / np.abs(exact).max()
    print(f"\ncuthbert's gradient is off by {gap:.0e} of the largest entry; it is timed anyway.")
    for each in (contenders[1], *peers):
        each.gradients = None
    return report("Likelihood and gradient, from matrices", contenders, peers, rounds)


def race_posterior(rounds: int) -> list[Ratio]:
    """Beside the baseline release, which runs in a process of its own, and then beside Dynare."""
    model, data, _, points = Case.load()
    title, ours = "Posterior density and gradient, from parameters", _posterior()
    with worker(baseline=True) as pool:
        seconds: list[float] = []

        def run(point: int) -> float:
            """All the points go at once, so that no message cools the processor's caches."""
            if not point:
                seconds[:] = pool.apply(_time_posterior)
            return seconds[point]

        baseline = Contender(BASELINE, run, *pool.apply(_posterior_answers))
        ratios = [
            Ratio("Posterior gradient", BASELINE, report(title, [ours], [baseline], rounds), 4)
        ]
    with dynare_densities(ts.examples.SMETS_WOUTERS, data, list(model.priors), points) as peers:
        if not peers:
            print("\nDynare was skipped: install Octave and Dynare to include it.")
            return ratios
        ratio = report(
            "The same, beside Dynare's density alone", [ours], peers, max(1, rounds // 3)
        )
    return [*ratios, Ratio("Posterior gradient", "Dynare's density", ratio, 25)]


def _ours(case: Case, gradient: bool) -> list[Contender]:
    lagged = case.model.state_space({}).n_lagged
    variants = {
        "tsjax": ("auto", lagged),
        "tsjax, without n_lagged": ("auto", None),
        "tsjax, kalman": ("kalman", lagged),
    }

    def loglik(method: str, n_lagged: int | None, system: Matrices, y: np.ndarray) -> jax.Array:
        return ts.loglik(ts.StateSpace(**system._asdict(), n_lagged=n_lagged), y, method=method)

    return [
        from_jax(name, functools.partial(loglik, *x), case.matrices(), case.y, gradient=gradient)
        for name, x in variants.items()
    ]


@functools.cache
def _posterior() -> Contender:
    case = Case.load()
    return from_jax("tsjax", case.log_posterior, list(case.points), case.y, gradient=True)


def _posterior_answers() -> tuple:
    return _posterior().answers, _posterior().gradients, _posterior().compile_seconds


def _time_posterior() -> list[float]:
    return list(map(_posterior().run, range(POINTS)))
