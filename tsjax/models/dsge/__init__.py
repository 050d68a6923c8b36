"""Dynamic stochastic general equilibrium models, solved to first order."""

from tsjax.models.dsge.model import DSGE
from tsjax.models.dsge.solution import DSGESolution

__all__ = ["DSGE", "DSGESolution"]
