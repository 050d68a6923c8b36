"""The noise of a particle likelihood, and the number of particles that gives a wanted noise."""

import math
from typing import NamedTuple

import jax
import numpy as np
import scipy

from tsjax.errors import ModelError
from tsjax.filters.choice import choose
from tsjax.filters.particle.settings import Particles
from tsjax.filters.routes import Route
from tsjax.inference.spread import on_threads
from tsjax.models import Model
from tsjax.models.model import HostData
from tsjax.models.parameters import Values

# A Metropolis chain costs least for its precision near this standard deviation of the log estimate
# (Doucet, Pitt, Deligiannidis and Kohn, 2015).
BEST_STD = 1.2
FEWEST, MOST = 50, 100_000

_RUNS, _MOST_TRIALS = 32, 4


class ParticleCount(NamedTuple):
    """What so many particles give, from 32 independent runs.

    Attributes:
        std: Of one run's log-likelihood; itself uncertain by about an eighth.
        loglik, loglik_error: The log of the runs' mean likelihood, and its standard error.
    """

    n_particles: int
    std: float
    loglik: float
    loglik_error: float


class Pilot(NamedTuple):
    """Where the filter is tried."""

    model: Model
    params: Values
    y: HostData
    x: HostData | None
    seed: int

    def measure(self, count: int) -> ParticleCount:
        model, route = self.model, Route("particle", None, particles=Particles(count))
        ssm, keys = (
            model.state_space(self.params, self.x),
            jax.random.split(jax.random.key(self.seed), _RUNS),
        )

        def run(i: int) -> float:
            return float(choose(route, ssm, self.y, keys[i]).loglik(model._presample).value)

        values = np.array([run(0), *on_threads(run, range(1, _RUNS))])
        if not np.isfinite(values).any():
            model.check(
                self.params, self.y, self.x, method="particle", key=keys[0], n_particles=count
            )
            raise ModelError("The particle filter fails at these parameters. Try others.")
        ratios = np.exp(values - (mean := scipy.special.logsumexp(values) - math.log(_RUNS)))
        std = values.std(ddof=1) if np.isfinite(values).all() else math.inf
        return ParticleCount(count, float(std), float(mean), float(ratios.std(ddof=1)) / _RUNS**0.5)

    def choose(self, std: float) -> ParticleCount:
        """The variance falls about as one over the count, and more slowly while it is large."""
        found = self.measure(Particles().n_particles)
        for _ in range(_MOST_TRIALS):
            ratio = min((found.std / std) ** 2, 30)
            count = int(np.clip(float(f"{ratio * found.n_particles:.2g}"), FEWEST, MOST))
            if 0.6 < ratio < 1.4 or count == found.n_particles:
                break
            found = self.measure(count)
        return found
