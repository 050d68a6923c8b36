"""Loops on small arrays, each compiled for the CPU as a single piece of machine code.

XLA's CPU runtime dispatches every operation on its own, which on small arrays costs far more than
the arithmetic. It can also compile a whole call as one kernel, but only does so for loops over a
few hundred bytes. This package asks for that wherever it pays. It acts when a program is lowered
for the CPU, after autodiff and `vmap`, so the source and every other platform know nothing of it.
"""

from tsjax.kernels.fusion import fuse_loops
from tsjax.kernels.stand_ins import register_stand_in
from tsjax.kernels.suitability import DIFFERENTIABLE

__all__ = ["DIFFERENTIABLE", "fuse_loops", "register_stand_in"]
