"""Continuous-time overlapping-generations economies with aggregate and idiosyncratic risk."""

import lazy_loader

# The names of `__init__.pyi` load on first use, so that importing the package does not import jax.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
