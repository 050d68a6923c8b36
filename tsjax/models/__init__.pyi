from . import priors
from .arfima import ARFIMA
from .constraints import Interval, Positive
from .dsge import DSGE, DSGESolution, SecondOrderSolution
from .dynamic_factor import DynamicFactor
from .estimate import Estimate
from .garch import GARCH
from .markov_switching import MarkovSwitching
from .matrix_constraints import Covariance, Invertible, Probabilities, Stationary
from .model import Model
from .sarimax import SARIMAX
from .stochastic_volatility import StochasticVolatility
from .threshold import ThresholdAR, ThresholdVECM
from .time_varying_regression import TimeVaryingRegression
from .unobserved_components import UnobservedComponents
from .var import BVAR, VAR, Minnesota, Ridge
from .varma import VARMA, subspace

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
