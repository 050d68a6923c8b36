"""The closed set of classes that a file may name, and the arguments that make each again.

These names and arguments are the file format. To change one, add a migration and a new version.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

from tsjax import models
from tsjax.errors import ModFileError
from tsjax.filters import Whittle
from tsjax.inference.batch import Found, MaximumLikelihood
from tsjax.inference.covariances import HypothesisTest
from tsjax.inference.data_density import DataDensity
from tsjax.inference.grid_search import Grid
from tsjax.inference.structural.effects import Draws
from tsjax.inference.verdict import Verdict
from tsjax.models import priors
from tsjax.models.absent import AbsentModel
from tsjax.models.dsge.equations import SymbolicEquations, SymbolicFormulas
from tsjax.models.dsge.listing import Listing
from tsjax.models.dsge.options import Estimation, StochSimul
from tsjax.models.dsge.specification import Pair, Specification, SteadyStatePlan
from tsjax.models.parameters import Parameters
from tsjax.models.ties import Ties
from tsjax.models.var.shrinkage import Jeffreys

_FAMILIES = (
    *(models.ARFIMA, models.BVAR, models.DSGE, models.DynamicFactor, models.GARCH),
    *(models.MarkovSwitching, models.SARIMAX, models.StochasticVolatility, models.ThresholdAR),
    *(models.ThresholdVECM, models.TimeVaryingRegression, models.UnobservedComponents),
    *(models.VAR, models.VARMA, AbsentModel),
)
_PARTS_OF_MODELS = (
    *(models.Covariance, models.Interval, models.Invertible, models.Positive),
    *(models.Probabilities, models.Stationary, models.Minnesota, models.Ridge, Jeffreys),
    *(priors.Beta, priors.Dirichlet, priors.Gamma, priors.InverseGamma1, priors.InverseGamma2),
    *(priors.InverseWishart, priors.Normal, priors.Uniform, priors.Weibull, Parameters, Ties),
    *(Estimation, Listing, ModFileError, Pair, Specification, SteadyStatePlan, StochSimul),
    *(SymbolicEquations, SymbolicFormulas),
)
_PARTS_OF_RESULTS = (
    *(DataDensity, Draws, Found, Grid, HypothesisTest, MaximumLikelihood, Verdict, Whittle),
    *(models.DSGESolution, models.SecondOrderSolution),
)
KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (*_FAMILIES, *_PARTS_OF_MODELS, *_PARTS_OF_RESULTS)
}


def arguments_of(value: Any) -> dict[str, Any]:
    """By name, without the underscore of a private one."""
    if "_arguments" in getattr(value, "__dict__", ()):
        return value._arguments
    names = ("lower", "upper") if isinstance(value, priors.Uniform) else _names(type(value))
    return {name.lstrip("_"): getattr(value, name) for name in names}


def make(kind: Any, arguments: dict[str, Any]) -> Any:
    if (from_listing := getattr(kind, "from_listing", None)) is not None:
        return from_listing(**arguments)
    names = {name.lstrip("_"): name for name in _names(kind)}
    return kind(**{names[name]: value for name, value in arguments.items()})


def _names(kind: Any) -> list[str]:
    if issubclass(kind, tuple):
        return list(kind._fields)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    skipped = {field.name for field in fields if not field.metadata.get("saved", True)}
    initialize: Callable = kind.__init__
    _, *parameters = inspect.signature(initialize).parameters.values()
    return [
        x.name
        for x in parameters
        if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY) and x.name not in skipped
    ]
