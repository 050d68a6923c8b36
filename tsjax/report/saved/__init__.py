"""Saved results. Their format is described in the manual's page on results.

It is loaded on first use, since few programs need it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
