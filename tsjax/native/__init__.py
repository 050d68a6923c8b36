"""C++ kernels for float64 on a CPU: a faster way to the numbers that the JAX code defines.

`src/` has the algorithms, `build.py` compiles them, `library.py` finds and calls the result, and
`kernel.py` makes a call into an operation that JAX can trace, batch and differentiate.
"""

from tsjax.native.kernel import (
    Kernel,
    accepts,
    describe,
    is_active,
    library_in_use,
    lower_for_cpu,
    of_linear_map,
    using,
)

__all__ = [
    "Kernel",
    "accepts",
    "describe",
    "is_active",
    "library_in_use",
    "lower_for_cpu",
    "of_linear_map",
    "using",
]
