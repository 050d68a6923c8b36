"""Dynamic stochastic general equilibrium models, solved to first or second order."""

from tsjax.models.dsge.model import DSGE
from tsjax.models.dsge.second_order import SecondOrderSolution
from tsjax.models.dsge.solution import DSGESolution

__all__ = ["DSGE", "DSGESolution", "SecondOrderSolution"]
