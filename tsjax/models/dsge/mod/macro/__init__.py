"""Dynare's macro processor: directives (`expansion`) and their expressions (`evaluation`)."""

from tsjax.models.dsge.mod.macro.evaluation import read_definitions
from tsjax.models.dsge.mod.macro.expansion import expand

__all__ = ["expand", "read_definitions"]
