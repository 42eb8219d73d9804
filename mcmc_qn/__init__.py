"""Queueing systems by sampling, with error bounds that hold.

The names in `__init__.pyi` are the whole public interface; submodules are internal.
"""

import lazy_loader

# Names load on first use, so that `mcmc-qn --help` does not wait for NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
