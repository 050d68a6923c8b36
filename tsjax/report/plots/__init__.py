"""Figures. matplotlib is loaded on first use, since every fit imports this and few draw."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
