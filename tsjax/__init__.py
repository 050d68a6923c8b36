"""A differentiable state-space engine for economists, in JAX.

Names are imported on first use, so `import tsjax` is instant and changes no global setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsjax import examples, linalg
    from tsjax.api import Posterior, PosteriorMode, posterior_mode, sample
    from tsjax.data import read_data
    from tsjax.errors import DataError, ModelError, ModFileError, TsjaxError, TsjaxWarning
    from tsjax.filters import checked_loglik, loglik, loglik_terms
    from tsjax.models import DSGE, DSGESolution, Interval, Model, Positive, priors
    from tsjax.statespace import Initial, StateSpace
    from tsjax.status import Status

__all__ = [
    "DSGE",
    "DSGESolution",
    "DataError",
    "Initial",
    "Interval",
    "ModFileError",
    "Model",
    "ModelError",
    "Positive",
    "Posterior",
    "PosteriorMode",
    "StateSpace",
    "Status",
    "TsjaxError",
    "TsjaxWarning",
    "checked_loglik",
    "examples",
    "linalg",
    "loglik",
    "loglik_terms",
    "posterior_mode",
    "priors",
    "read_data",
    "sample",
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
