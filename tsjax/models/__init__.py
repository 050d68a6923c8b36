"""Parameters to system: constraints, priors, and a module or folder per model family.

`__init__.pyi` lists the names. Each is imported on first use, since a program needs few families.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
