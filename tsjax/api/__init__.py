"""The calls that take tables and return labelled results, always in float64."""

from tsjax.api.comparison import compare
from tsjax.api.dynamics import Dynamics, solve
from tsjax.api.evaluation import Evaluation, evaluate
from tsjax.api.experiments import MonteCarlo, monte_carlo
from tsjax.api.fit_result import Fit
from tsjax.api.identification import identify
from tsjax.api.least_squares import VARFit
from tsjax.api.local_rank import Identifiability, identifiability
from tsjax.api.maximum_likelihood import fit
from tsjax.api.mode import PosteriorMode, posterior_mode
from tsjax.api.moment_calls import gmm, match_moments, match_responses, simulated_moments
from tsjax.api.moment_result import MomentFit
from tsjax.api.particles import choose_particles
from tsjax.api.posterior import Posterior
from tsjax.api.predictive import PredictiveCheck, prior_predictive
from tsjax.api.replications import Fits, fit_many
from tsjax.api.resampling import Bootstrap, bootstrap
from tsjax.api.sampling import sample
from tsjax.api.selection import Selection, select_kronecker, select_lags, select_order
from tsjax.api.spectra import filter_gain, spectrum
from tsjax.api.structural import Structural
from tsjax.api.threshold import BootstrapTest, ThresholdFit
from tsjax.inference.batch import MaximumLikelihood
from tsjax.inference.covariances import HypothesisTest
from tsjax.inference.data_density import DataDensity
from tsjax.inference.moments.estimators import GMM, SimulatedMoments
from tsjax.inference.particle_count import ParticleCount
from tsjax.inference.structural import restrictions, structural_impact
from tsjax.report.bands import Bands
from tsjax.report.spectrum import Spectrum
from tsjax.report.summary import Summary

__all__ = [
    "GMM",
    "Bands",
    "Bootstrap",
    "BootstrapTest",
    "DataDensity",
    "Dynamics",
    "Evaluation",
    "Fit",
    "Fits",
    "HypothesisTest",
    "Identifiability",
    "MaximumLikelihood",
    "MomentFit",
    "MonteCarlo",
    "ParticleCount",
    "Posterior",
    "PosteriorMode",
    "PredictiveCheck",
    "Selection",
    "SimulatedMoments",
    "Spectrum",
    "Structural",
    "Summary",
    "ThresholdFit",
    "VARFit",
    "bootstrap",
    "choose_particles",
    "compare",
    "evaluate",
    "filter_gain",
    "fit",
    "fit_many",
    "gmm",
    "identifiability",
    "identify",
    "match_moments",
    "match_responses",
    "monte_carlo",
    "posterior_mode",
    "prior_predictive",
    "restrictions",
    "sample",
    "select_kronecker",
    "select_lags",
    "select_order",
    "simulated_moments",
    "solve",
    "spectrum",
    "structural_impact",
]
