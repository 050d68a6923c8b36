"""The system types, and all that follows from a system without data."""

from tsjax.statespace.initial import Initial
from tsjax.statespace.innovations import InnovationsForm, innovations_form
from tsjax.statespace.nonlinear import NonlinearStateSpace
from tsjax.statespace.responses import (
    forecast_error_decomposition,
    impulse_responses,
    variance_decomposition,
)
from tsjax.statespace.second_moments import Moments, moments, spectral_density
from tsjax.statespace.simulated_responses import GeneralizedResponses, generalized_responses
from tsjax.statespace.simulation import Paths, simulate, simulate_paths
from tsjax.statespace.system import StateSpace

__all__ = [
    "GeneralizedResponses",
    "Initial",
    "InnovationsForm",
    "Moments",
    "NonlinearStateSpace",
    "Paths",
    "StateSpace",
    "forecast_error_decomposition",
    "generalized_responses",
    "impulse_responses",
    "innovations_form",
    "moments",
    "simulate",
    "simulate_paths",
    "spectral_density",
    "variance_decomposition",
]
