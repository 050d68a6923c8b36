"""The calls that take tables and return labelled results, always in float64."""

from tsjax.api.evaluation import Evaluation, evaluate
from tsjax.api.maximum_likelihood import Fit, fit
from tsjax.api.mode import PosteriorMode, posterior_mode
from tsjax.api.posterior import Posterior
from tsjax.api.replications import Fits, fit_many
from tsjax.api.sampling import sample
from tsjax.inference.covariances import HypothesisTest
from tsjax.report.bands import Bands
from tsjax.report.summary import Summary

__all__ = [
    "Bands",
    "Evaluation",
    "Fit",
    "Fits",
    "HypothesisTest",
    "Posterior",
    "PosteriorMode",
    "Summary",
    "evaluate",
    "fit",
    "fit_many",
    "posterior_mode",
    "sample",
]
