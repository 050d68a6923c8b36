"""The calls that take tables and return labelled results, always in float64."""

from tsjax.api.mode import PosteriorMode, posterior_mode
from tsjax.api.sample import Posterior, sample

__all__ = ["Posterior", "PosteriorMode", "posterior_mode", "sample"]
