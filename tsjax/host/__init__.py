"""Traced programs, evaluated with NumPy on the host, so that work done once compiles nothing.

XLA takes about a millisecond to compile an operation that NumPy runs in a microsecond or two.
The rules here give each of JAX's primitives the same types and the same values, up to rounding.
"""

from tsjax.host.evaluator import Routine, register_host_call, register_host_rule, translate

__all__ = ["Routine", "register_host_call", "register_host_rule", "translate"]
