"""Parameters to system: constraints, priors, and a module or folder per model family."""

from tsjax.models import priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge import DSGE, DSGESolution
from tsjax.models.model import Model

__all__ = ["DSGE", "DSGESolution", "Interval", "Model", "Positive", "priors"]
