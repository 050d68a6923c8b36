"""The options of a particle filter."""

import numbers
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypedDict, get_args

from tsjax.errors import TsjaxError, require_choice, require_count
from tsjax.statespace.nonlinear import Proposal

Resampling = Literal["systematic", "stratified", "multinomial"]

MOST_PARTICLES = 100_000_000


class ParticleOptions(TypedDict, total=False):
    n_particles: int | None
    resampling: Resampling | None
    threshold: float | None
    proposal: Proposal | None


class Particles(NamedTuple):
    n_particles: int = 1000
    resampling: Resampling = "systematic"
    threshold: float = 0.5
    proposal: str | None = None  # None for the system's own

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Particles":
        for name in options:
            require_choice("option of a particle filter", name, cls._fields)
        count, resampling, threshold, proposal = cls(**options)
        require_count("n_particles", count, least=2, most=MOST_PARTICLES)
        require_choice("resampling", resampling, get_args(Resampling))
        if not isinstance(threshold, numbers.Real) or not 0 <= threshold <= 1:
            raise TsjaxError(
                f"threshold is a share of the particles, from 0 to 1, not {threshold!r}."
            )
        if callable(proposal):
            raise TsjaxError("Give a proposal of your own to NonlinearStateSpace(proposal=...).")
        if proposal is not None:
            require_choice("proposal", proposal, get_args(Proposal))
        return cls(int(count), resampling, float(threshold), proposal)
