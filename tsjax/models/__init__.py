"""Parameters to system: constraints, priors, and a module or folder per model family."""

from tsjax.models import priors
from tsjax.models.arfima import ARFIMA
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge import DSGE, DSGESolution, SecondOrderSolution
from tsjax.models.dynamic_factor import DynamicFactor
from tsjax.models.estimate import Estimate
from tsjax.models.garch import GARCH
from tsjax.models.markov_switching import MarkovSwitching
from tsjax.models.matrix_constraints import Covariance, Invertible, Probabilities, Stationary
from tsjax.models.model import Model
from tsjax.models.sarimax import SARIMAX
from tsjax.models.stochastic_volatility import StochasticVolatility
from tsjax.models.threshold import ThresholdAR, ThresholdVECM
from tsjax.models.time_varying_regression import TimeVaryingRegression
from tsjax.models.unobserved_components import UnobservedComponents
from tsjax.models.var import BVAR, VAR, Minnesota, Ridge
from tsjax.models.varma import VARMA, subspace

__all__ = [
    "ARFIMA",
    "BVAR",
    "DSGE",
    "GARCH",
    "SARIMAX",
    "VAR",
    "VARMA",
    "Covariance",
    "DSGESolution",
    "DynamicFactor",
    "Estimate",
    "Interval",
    "Invertible",
    "MarkovSwitching",
    "Minnesota",
    "Model",
    "Positive",
    "Probabilities",
    "Ridge",
    "SecondOrderSolution",
    "Stationary",
    "StochasticVolatility",
    "ThresholdAR",
    "ThresholdVECM",
    "TimeVaryingRegression",
    "UnobservedComponents",
    "priors",
    "subspace",
]
