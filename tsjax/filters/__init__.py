"""System and data to likelihood, states and forecasts; one algorithm a file."""

from tsjax.filters.decomposition import HistoricalDecomposition, historical_decomposition
from tsjax.filters.likelihood import checked_loglik, loglik, loglik_terms
from tsjax.filters.routes import Method
from tsjax.filters.simulation_smoother import simulate_smoothed
from tsjax.filters.smoother import Smoothed, smooth
from tsjax.filters.states import Filtered, Forecast, filter, forecast

__all__ = [
    "Filtered",
    "Forecast",
    "HistoricalDecomposition",
    "Method",
    "Smoothed",
    "checked_loglik",
    "filter",
    "forecast",
    "historical_decomposition",
    "loglik",
    "loglik_terms",
    "simulate_smoothed",
    "smooth",
]
