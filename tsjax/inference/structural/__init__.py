"""Structural shocks: rotations of a model's innovations that meet economic restrictions."""

from tsjax.inference.structural import restrictions
from tsjax.inference.structural.impact import structural_impact

__all__ = ["restrictions", "structural_impact"]
