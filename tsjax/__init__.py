"""A differentiable state-space engine for economists, in JAX.

`__init__.pyi` lists the public names. Each is imported on first use, so `import tsjax` is instant
and changes no global setting, and a program loads only what it needs.
"""

import lazy_loader

from tsjax import installation  # noqa: F401 (it notes the state of the files)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
