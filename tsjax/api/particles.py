"""`choose_particles`, and the warnings of a particle filter."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from tsjax.api.inputs import prepare
from tsjax.api.labelled import labelled
from tsjax.errors import TsjaxError, require_seed, warn
from tsjax.inference.particle_count import BEST_STD, MOST, ParticleCount, Pilot
from tsjax.models import Model
from tsjax.models.parameters import Params

# Weights that are worth fewer particles than this have collapsed.
_FEWEST_EFFECTIVE = 3
_MOST_DISAGREEMENT = 0.3  # standard deviations


@labelled
def choose_particles(
    model: Model,
    params: Params,
    data: Any = None,
    regressors: Any = None,
    *,
    std: float = BEST_STD,
    seed: int = 0,
) -> ParticleCount:
    """The number of particles, up to 100,000, at which the log-likelihood has about this `std`.

    The default is the cheapest for Metropolis. `params` should be near the posterior mean, since a
    poor fit takes many more. `ts.sample` and `ts.fit` choose like this unless they are told.

    Warns:
        TsjaxWarning: Even the most particles are too noisy.
    """
    if not isinstance(std, numbers.Real) or not 0 < std < math.inf:
        raise TsjaxError(f"std must be a positive number, not {std!r}.")
    require_seed(seed)
    sample, values = (
        prepare(model, data, regressors),
        model._parameters.assign(model.params, params),
    )
    found = Pilot(model._for_sample(sample.data), values, *sample.arrays, seed).choose(std)
    if found.n_particles == MOST and found.std > 1.5 * std:
        warn(too_noisy(found))
    return found


def too_noisy(found: ParticleCount) -> str:
    return (
        f"With {found.n_particles:,} particles the log-likelihood has a standard deviation of "
        f"{found.std:.2g}. Use more, a better proposal, or more measurement error."
    )


def disagreements(first: Any, other: Any, count: int | None, names: Sequence) -> list[str]:
    """The problem, if the states of two independent runs are apart in a tenth of the periods."""
    prefix = "state_" if hasattr(first, "state_mean") else ""
    mean, cov = (getattr(first, prefix + part) for part in ("mean", "cov"))
    std = np.sqrt(np.diagonal(cov + getattr(other, f"{prefix}cov"), 0, 1, 2) / 2)
    gaps = np.abs(mean - getattr(other, f"{prefix}mean")) / (std + 1e-9 * np.abs(mean) + 1e-300)
    if not (worst := np.quantile(gaps[:, : len(names)], 0.9, axis=0)).max() > _MOST_DISAGREEMENT:
        return []
    name = names[int(worst.argmax())]
    return [
        f"Two runs of {count:,} particles put '{name}' {worst.max():.1f} standard "
        "deviations apart, so these results depend on the seed. Call ts.evaluate with more "
        "n_particles or, if the model allows it, with method='unscented'."
    ]


def collapses(
    sizes: Float[Any, " time"] | None, index: pd.Index, smoothed: bool = False
) -> list[str]:
    """The problem, if the effective sizes show one."""
    if sizes is None or not (count := np.sum(sizes < _FEWEST_EFFECTIVE)):
        return []
    worst, others = sizes.argmin(), f" and {count - 1} more" if count > 1 else ""
    subject, hint = "The particles' weights", "look there for an outlier"
    if smoothed:
        subject, hint = "The smoothed paths", "use method='unscented' if the model allows it"
    return [
        f"{subject} collapse in period {index.astype(str)[worst]}{others}, where they are worth "
        f"{sizes[worst]:.1f} particles, so the states there are unreliable. Raise n_particles, or "
        f"{hint}."
    ]
