# The public names, and where `__init__.py` finds each.
from . import examples, linalg
from .api.comparison import compare
from .api.dynamics import Dynamics, solve
from .api.evaluation import Evaluation, evaluate
from .api.experiments import MonteCarlo, monte_carlo
from .api.fit_result import Fit
from .api.identification import identify
from .api.least_squares import VARFit
from .api.loading import load
from .api.local_rank import Identifiability, identifiability
from .api.maximum_likelihood import fit
from .api.mode import PosteriorMode, posterior_mode
from .api.moment_calls import gmm, match_moments, match_responses, simulated_moments
from .api.moment_result import MomentFit
from .api.particles import choose_particles
from .api.posterior import Posterior
from .api.predictive import PredictiveCheck, prior_predictive
from .api.replications import Fits, fit_many
from .api.resampling import Bootstrap, bootstrap
from .api.sampling import sample
from .api.selection import Selection, select_kronecker, select_lags, select_order
from .api.spectra import filter_gain, spectrum
from .api.structural import Structural
from .api.threshold import BootstrapTest, ThresholdFit
from .data import join_frequencies, read_data
from .errors import DataError, ModelError, ModFileError, TsjaxError, TsjaxWarning
from .filters import (
    Filtered,
    Forecast,
    HistoricalDecomposition,
    Regimes,
    Smoothed,
    Whittle,
    checked_loglik,
    filter,
    forecast,
    hamilton_filter,
    historical_decomposition,
    loglik,
    loglik_terms,
    simulate_smoothed,
    smooth,
)
from .inference.batch import MaximumLikelihood
from .inference.covariances import HypothesisTest
from .inference.data_density import DataDensity
from .inference.moments.estimators import GMM, SimulatedMoments
from .inference.particle_count import ParticleCount
from .inference.structural import restrictions
from .inference.structural.impact import structural_impact
from .models import (
    ARFIMA,
    BVAR,
    DSGE,
    GARCH,
    SARIMAX,
    VAR,
    VARMA,
    Covariance,
    DSGESolution,
    DynamicFactor,
    Estimate,
    Interval,
    Invertible,
    MarkovSwitching,
    Minnesota,
    Model,
    Positive,
    Probabilities,
    Ridge,
    SecondOrderSolution,
    Stationary,
    StochasticVolatility,
    ThresholdAR,
    ThresholdVECM,
    TimeVaryingRegression,
    UnobservedComponents,
    priors,
    subspace,
)
from .programs import enable_cache
from .report.bands import Bands
from .report.result import Result
from .report.spectrum import Spectrum
from .report.summary import Summary
from .statespace import (
    GeneralizedResponses,
    Initial,
    InnovationsForm,
    Moments,
    NonlinearStateSpace,
    Paths,
    StateSpace,
    forecast_error_decomposition,
    generalized_responses,
    impulse_responses,
    innovations_form,
    moments,
    simulate,
    simulate_paths,
    spectral_density,
    variance_decomposition,
)
from .status import Status

__all__ = [
    "ARFIMA",
    "BVAR",
    "DSGE",
    "GARCH",
    "GMM",
    "SARIMAX",
    "VAR",
    "VARMA",
    "Bands",
    "Bootstrap",
    "BootstrapTest",
    "Covariance",
    "DSGESolution",
    "DataDensity",
    "DataError",
    "DynamicFactor",
    "Dynamics",
    "Estimate",
    "Evaluation",
    "Filtered",
    "Fit",
    "Fits",
    "Forecast",
    "GeneralizedResponses",
    "HistoricalDecomposition",
    "HypothesisTest",
    "Identifiability",
    "Initial",
    "InnovationsForm",
    "Interval",
    "Invertible",
    "MarkovSwitching",
    "MaximumLikelihood",
    "Minnesota",
    "ModFileError",
    "Model",
    "ModelError",
    "MomentFit",
    "Moments",
    "MonteCarlo",
    "NonlinearStateSpace",
    "ParticleCount",
    "Paths",
    "Positive",
    "Posterior",
    "PosteriorMode",
    "PredictiveCheck",
    "Probabilities",
    "Regimes",
    "Result",
    "Ridge",
    "SecondOrderSolution",
    "Selection",
    "SimulatedMoments",
    "Smoothed",
    "Spectrum",
    "StateSpace",
    "Stationary",
    "Status",
    "StochasticVolatility",
    "Structural",
    "Summary",
    "ThresholdAR",
    "ThresholdFit",
    "ThresholdVECM",
    "TimeVaryingRegression",
    "TsjaxError",
    "TsjaxWarning",
    "UnobservedComponents",
    "VARFit",
    "Whittle",
    "bootstrap",
    "checked_loglik",
    "choose_particles",
    "compare",
    "enable_cache",
    "evaluate",
    "examples",
    "filter",
    "filter_gain",
    "fit",
    "fit_many",
    "forecast",
    "forecast_error_decomposition",
    "generalized_responses",
    "gmm",
    "hamilton_filter",
    "historical_decomposition",
    "identifiability",
    "identify",
    "impulse_responses",
    "innovations_form",
    "join_frequencies",
    "linalg",
    "load",
    "loglik",
    "loglik_terms",
    "match_moments",
    "match_responses",
    "moments",
    "monte_carlo",
    "posterior_mode",
    "prior_predictive",
    "priors",
    "read_data",
    "restrictions",
    "sample",
    "select_kronecker",
    "select_lags",
    "select_order",
    "simulate",
    "simulate_paths",
    "simulate_smoothed",
    "simulated_moments",
    "smooth",
    "solve",
    "spectral_density",
    "spectrum",
    "structural_impact",
    "subspace",
    "variance_decomposition",
]
