"""A series whose log variance is a hidden autoregression."""

import math
from collections.abc import Collection, Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from tsjax.models import family, priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.model import HostData, Model, Regressors
from tsjax.models.parameters import Values
from tsjax.statespace import Initial, NonlinearStateSpace

_PERSISTENCE, _VARIANCE = 0.95, 0.05


class StochasticVolatility(Model):
    """With u and e independent and standard normal, and h stationary::

        y[t] = intercept + beta @ x[t] + exp(h[t] / 2) u[t]
        h[t] = level + persistence (h[t-1] - level) + sqrt(variance) e[t]

    The state is h, named "log_variance". The likelihood takes particles. The fastest sampler is
    "gibbs", which here is that of Kim, Shephard and Chib (1998) and takes any priors.

    Args:
        observables: The series' name, if the data hold others too.
        priors: Any that should replace the defaults. Those of `persistence` and `variance` are
            Kim, Shephard and Chib's, and the others follow the data's scale.
    """

    def __init__(
        self,
        *,
        intercept: bool = True,
        regressors: Iterable[str] = (),
        observables: Iterable[str] = (),
        priors: Mapping[str, AnyPrior] | None = None,
    ) -> None:
        regressors, params, labels = family.declare_mean(intercept, regressors)
        super().__init__(
            self._assemble,
            params | {"level": 0.0, "persistence": _PERSISTENCE, "variance": _VARIANCE},
            priors=priors,
            constraints={"persistence": Interval(-1, 1), "variance": Positive()},
            observables=observables,
            regressors=regressors,
            states=["log_variance"],
            shocks=["volatility"],
            labels=labels,
        )

    def _guess(self, y: HostData, x: HostData | None) -> Values:
        has_intercept = "intercept" in self._parameters.values
        guess, residuals = family.mean_guess(y, x, has_intercept, self.regressors)
        mean_square = family.positive(np.mean(residuals**2), y)
        return guess | {"level": math.log(mean_square) - _VARIANCE / (1 - _PERSISTENCE**2) / 2}

    @property
    def _absorbs_levels(self) -> tuple[bool, Collection[str]]:
        return (True, self.regressors) if "intercept" in self._parameters.values else (False, ())

    def _level_effects(self, params: Values, y: np.ndarray, x: np.ndarray) -> Values:
        return {"intercept": family.mean_shift(params, y, x)}

    def _default_priors(
        self, y: HostData, x: HostData | None, guess: Values
    ) -> dict[str, AnyPrior]:
        a, b = 20, 1.5
        spread = math.sqrt(a * b / (a + b + 1)) / (a + b)
        return family.mean_priors(y, x, guess) | {
            "level": priors.Normal(float(guess["level"]), math.sqrt(10)),
            "persistence": priors.Beta(2 * a / (a + b) - 1, 2 * spread, lower=-1),
            # Five degrees of freedom, and a scale of 0.05.
            "variance": priors.InverseGamma2(0.05 / 3, math.sqrt(2) * 0.05 / 3),
        }

    def _mean(self, params: Mapping[str, Array], x: Regressors) -> Float[Array, " #time"]:
        return jnp.matmul(*family.mean_terms(params, x, params["level"]))

    def _assemble(self, params: dict[str, Array], x: Regressors = None) -> NonlinearStateSpace:
        level, persistence, variance = (params[x] for x in ("level", "persistence", "variance"))
        mean = self._mean(params, x)
        return NonlinearStateSpace(
            transition=Partial(_transition, level, persistence, family.std(variance)),
            measurement=Partial(_constant_mean, mean) if x is None else Partial(_given_mean),
            obs_cov=Partial(_variance),
            n_shocks=1,
            initial=Initial.known(level[None], (variance / (1 - persistence**2))[None, None]),
            inputs=None if x is None else mean[:, None],
        )


def _transition(
    level: Array, persistence: Array, std: Array, h: Array, e: Array, *_: Array
) -> Array:
    return level + persistence * (h - level) + std * e


def _constant_mean(mean: Array, h: Array) -> Array:
    return mean


def _given_mean(h: Array, mean: Array) -> Array:
    return mean


def _variance(h: Array, *_: Array) -> Array:
    return jnp.exp(h)
