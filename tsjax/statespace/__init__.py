"""The system types, and all that follows from a system without data."""

from tsjax.statespace.system import Initial, StateSpace

__all__ = ["Initial", "StateSpace"]
