"""Dynare's model language: text to syntax tree (`parser`), and tree to meaning (`reader`)."""

from tsjax.models.dsge.mod.reader import read_mod

__all__ = ["read_mod"]
