"""The marginal density of the data, and its estimate from posterior draws by bridge sampling."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float

from tsjax.errors import TsjaxError, warn
from tsjax.inference.population import Points, log_densities
from tsjax.inference.prior_draws import draw_prior
from tsjax.inference.target import Target
from tsjax.models.priors import Dirichlet

Chains = Float[np.ndarray, "chain draw estimated"]
_Estimate = tuple[float, float]  # The log density under the prior as given, and its variance.

_MOST_DRAWS, _PRIOR_DRAWS, _BATCHES = 10_000, 4000, 20
_IMPORTANCE_DRAWS, _TAIL_DF = 2000, 5


@dataclasses.dataclass(frozen=True)
class DataDensity:
    """The log marginal density of the data, with its Monte Carlo standard error.

    Attributes:
        value: With the prior scaled up to integrate to one where the model works.
        prior_mass: The prior's probability of that region: within the constraints, and with a
            unique solution that has a likelihood.
        method: "smc", "bridge", "importance" or "exact".
    """

    value: float
    error: float
    prior_mass: float
    method: str

    @property
    def unscaled(self) -> float:
        """With the prior as it was given, like Dynare's figures and `ts.posterior_mode`'s."""
        return self.value + math.log(self.prior_mass)

    def __str__(self) -> str:
        text = f"Log data density ({self.method}): {self.value:.3f}, with error {self.error:.3f}."
        if self.prior_mass == 1:
            return text
        return (
            f"{text} The model works on {100 * self.prior_mass:.3g}% of the prior; without "
            f"correcting for that, as in Dynare, it is {self.unscaled:.3f}."
        )


def density_from_draws(
    target: Target, priors: Mapping[str, Any], values: Chains, random: np.random.Generator
) -> DataDensity:
    estimate = _importance_sampling if target.is_noisy else _bridge_sampling
    value, variance = estimate(target, values, random)
    _, log_mass, mass_variance, _ = draw_prior(target, priors, _PRIOR_DRAWS, random)
    _warn_of_rounding(target, priors, values)
    error = math.sqrt(variance + mass_variance)
    method = "importance" if target.is_noisy else "bridge"
    return DataDensity(float(value - log_mass), error, math.exp(log_mass), method)


def _importance_sampling(target: Target, values: Chains, random: np.random.Generator) -> _Estimate:
    """From a Student density fitted to the draws. Unlike a bridge, it is unbiased under noise."""
    fitting = _usable(target, values, random)
    proposal = scipy.stats.multivariate_t(
        fitting.mean(axis=0), np.cov(fitting, rowvar=False), _TAIL_DF
    )
    points = proposal.rvs(_IMPORTANCE_DRAWS, random).reshape(_IMPORTANCE_DRAWS, -1)
    ratios = _log_posterior(target, points) - proposal.logpdf(points)
    value = scipy.special.logsumexp(ratios) - math.log(len(ratios))
    variance = np.exp(ratios - value).var() / len(ratios)
    return value, variance


def _bridge_sampling(target: Target, values: Chains, random: np.random.Generator) -> _Estimate:
    """Meng and Wong (1996), to a normal density that is fitted to the first half of each chain.

    Unlike a harmonic mean, this is right when that density covers points where the model fails.
    The error is that of Fruhwirth-Schnatter (2004), with batch means for the chains.
    """
    halves = np.array_split(
        values[:, :: math.ceil(values[..., 0].size / (2 * _MOST_DRAWS))], 2, axis=1
    )
    fitting, drawn = (_usable(target, half, random) for half in halves)
    mean, factor = (
        fitting.mean(axis=0),
        np.linalg.cholesky(np.atleast_2d(np.cov(fitting, rowvar=False))),
    )
    proposed = mean + random.normal(size=drawn.shape) @ factor.T

    def log_ratios(points: Points) -> np.ndarray:
        white = np.linalg.solve(factor, (points - mean).T)
        normal = (
            -np.sum(white**2, axis=0) / 2 - np.log(math.sqrt(2 * math.pi) * np.diag(factor)).sum()
        )
        return _log_posterior(target, points) - normal

    of_posterior, of_normal = log_ratios(drawn), log_ratios(proposed)

    def terms(guess: float) -> tuple[np.ndarray, np.ndarray]:
        return scipy.special.expit(guess - of_posterior), scipy.special.expit(of_normal - guess)

    centre = np.median(of_posterior)
    if not np.isfinite(of_normal).any():
        raise TsjaxError("The posterior is too far from normal for a bridge. Use sampler='smc'.")
    value = scipy.optimize.brentq(
        lambda x: terms(x)[0].mean() - terms(x)[1].mean(), centre - 1e4, centre + 1e4
    )
    chained, independent = terms(value)
    batches = np.array([part.mean() for part in np.array_split(chained, _BATCHES)])
    variance = (
        batches.var(ddof=1) / _BATCHES + independent.var() / len(independent)
    ) / chained.mean() ** 2
    return value, variance


def _usable(target: Target, values: Chains, random: np.random.Generator) -> Points:
    free = target.unconstrain_draws(values.reshape(-1, values.shape[2]), random)
    free = free[np.isfinite(free).all(axis=1)]
    if len(np.unique(free, axis=0)) < max(3 * free.shape[1], 2 * _BATCHES):
        raise TsjaxError("There are too few distinct draws for a data density. Take more.")
    return free


def _warn_of_rounding(target: Target, priors: Mapping[str, Any], values: Chains) -> None:
    """Unlike a scalar's pole, a Dirichlet's is cut off where its probabilities are lost."""
    for name, places in target.layout.positions.items():
        if isinstance(priors[target.names[places.max()]], Dirichlet):
            own = values[..., places]
            if np.mean(np.minimum(own.min(axis=-1), 1 - own.sum(axis=-1)) < 1e-12) > 0.01:
                warn(
                    f"Much of the posterior of '{name}' is closer to zero than rounding can tell, "
                    "so the data density may be too low. Raise the prior's concentrations."
                )


def _log_posterior(target: Target, points: Points) -> Float[np.ndarray, " point"]:
    return np.nan_to_num(sum(log_densities(target, points)), nan=-np.inf, neginf=-np.inf)
