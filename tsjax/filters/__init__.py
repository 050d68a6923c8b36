"""System and data to likelihood, states and forecasts; one algorithm a file."""

from tsjax.filters.calls import (
    checked_loglik,
    filter,
    forecast,
    loglik,
    loglik_terms,
    simulate_smoothed,
    smooth,
)
from tsjax.filters.decomposition import HistoricalDecomposition, historical_decomposition
from tsjax.filters.hamilton import Regimes, hamilton_filter
from tsjax.filters.results import Filtered, Forecast, Smoothed
from tsjax.filters.routes import Method, Whittle

__all__ = [
    "Filtered",
    "Forecast",
    "HistoricalDecomposition",
    "Method",
    "Regimes",
    "Smoothed",
    "Whittle",
    "checked_loglik",
    "filter",
    "forecast",
    "hamilton_filter",
    "historical_decomposition",
    "loglik",
    "loglik_terms",
    "simulate_smoothed",
    "smooth",
]
