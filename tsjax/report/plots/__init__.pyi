from .canvas import Figure, as_png
from .distributions import plot_estimates, plot_predictive, plot_prior_posterior, plot_traces
from .frequencies import plot_by_frequency
from .paths import Fan, plot_forecast, plot_smoothed
from .residuals import plot_residuals
from .shocks import plot_history, plot_responses, plot_shares

__all__ = [
    "Fan",
    "Figure",
    "as_png",
    "plot_by_frequency",
    "plot_estimates",
    "plot_forecast",
    "plot_history",
    "plot_predictive",
    "plot_prior_posterior",
    "plot_residuals",
    "plot_responses",
    "plot_shares",
    "plot_smoothed",
    "plot_traces",
]
