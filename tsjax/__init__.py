"""A differentiable state-space engine for economists, in JAX.

Names are imported on first use, so `import tsjax` is instant and changes no global setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsjax import examples, linalg
    from tsjax.api import (
        Bands,
        Bootstrap,
        DataDensity,
        Dynamics,
        Evaluation,
        Fit,
        Fits,
        HypothesisTest,
        Identifiability,
        MaximumLikelihood,
        MonteCarlo,
        Posterior,
        PosteriorMode,
        PredictiveCheck,
        Selection,
        Structural,
        Summary,
        VARFit,
        bootstrap,
        compare,
        evaluate,
        fit,
        fit_many,
        identifiability,
        identify,
        monte_carlo,
        posterior_mode,
        prior_predictive,
        restrictions,
        sample,
        select_kronecker,
        select_lags,
        select_order,
        solve,
        structural_impact,
    )
    from tsjax.data import join_frequencies, read_data
    from tsjax.errors import DataError, ModelError, ModFileError, TsjaxError, TsjaxWarning
    from tsjax.filters import (
        Filtered,
        Forecast,
        HistoricalDecomposition,
        Smoothed,
        checked_loglik,
        filter,
        forecast,
        historical_decomposition,
        loglik,
        loglik_terms,
        simulate_smoothed,
        smooth,
    )
    from tsjax.models import (
        BVAR,
        DSGE,
        SARIMAX,
        VAR,
        VARMA,
        Covariance,
        DSGESolution,
        DynamicFactor,
        Estimate,
        Interval,
        Invertible,
        Minnesota,
        Model,
        Positive,
        Ridge,
        SecondOrderSolution,
        Stationary,
        TimeVaryingRegression,
        UnobservedComponents,
        priors,
        subspace,
    )
    from tsjax.statespace import (
        Initial,
        InnovationsForm,
        Moments,
        NonlinearStateSpace,
        Paths,
        StateSpace,
        forecast_error_decomposition,
        impulse_responses,
        innovations_form,
        moments,
        simulate,
        simulate_paths,
        spectral_density,
        variance_decomposition,
    )
    from tsjax.status import Status

__all__ = [
    "BVAR",
    "DSGE",
    "SARIMAX",
    "VAR",
    "VARMA",
    "Bands",
    "Bootstrap",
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
    "HistoricalDecomposition",
    "HypothesisTest",
    "Identifiability",
    "Initial",
    "InnovationsForm",
    "Interval",
    "Invertible",
    "MaximumLikelihood",
    "Minnesota",
    "ModFileError",
    "Model",
    "ModelError",
    "Moments",
    "MonteCarlo",
    "NonlinearStateSpace",
    "Paths",
    "Positive",
    "Posterior",
    "PosteriorMode",
    "PredictiveCheck",
    "Ridge",
    "SecondOrderSolution",
    "Selection",
    "Smoothed",
    "StateSpace",
    "Stationary",
    "Status",
    "Structural",
    "Summary",
    "TimeVaryingRegression",
    "TsjaxError",
    "TsjaxWarning",
    "UnobservedComponents",
    "VARFit",
    "bootstrap",
    "checked_loglik",
    "compare",
    "evaluate",
    "examples",
    "filter",
    "fit",
    "fit_many",
    "forecast",
    "forecast_error_decomposition",
    "historical_decomposition",
    "identifiability",
    "identify",
    "impulse_responses",
    "innovations_form",
    "join_frequencies",
    "linalg",
    "loglik",
    "loglik_terms",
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
    "smooth",
    "solve",
    "spectral_density",
    "structural_impact",
    "subspace",
    "variance_decomposition",
]

# Lightest first: a name comes from the first of these that has it.
_SOURCES = ("errors", "status", "statespace", "filters", "models", "data", "api")


def __getattr__(name: str) -> Any:
    if name in ("examples", "linalg"):
        return importlib.import_module(f"tsjax.{name}")
    if name in __all__:
        for source in _SOURCES:
            module = importlib.import_module(f"tsjax.{source}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'tsjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
