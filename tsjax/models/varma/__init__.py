"""Vector autoregressive moving-average models: their forms, estimators and conversions."""

from tsjax.models.varma.model import VARMA
from tsjax.models.varma.subspace import subspace

__all__ = ["VARMA", "subspace"]
