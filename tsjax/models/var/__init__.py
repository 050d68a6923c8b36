"""Vector autoregressions, by least squares or with conjugate priors."""

from tsjax.models.var.bayesian import BVAR
from tsjax.models.var.model import VAR
from tsjax.models.var.shrinkage import Minnesota, Ridge

__all__ = ["BVAR", "VAR", "Minnesota", "Ridge"]
