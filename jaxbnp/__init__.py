"""Bayesian nonparametric time-series models on JAX.

The names in `__init__.pyi` are the public interface. They load on first use, so that
`import jaxbnp` is quick and leaves JAX unstarted.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
