"""Bayesian nonparametric time-series models on JAX.

The names in `__all__` are the public interface. They load on first use, so that `import jaxbnp` is
quick and leaves JAX unstarted.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxbnp._version import __version__

if TYPE_CHECKING:
    from jaxbnp import datasets, kernels, numpyro, plots, simulate
    from jaxbnp.data.design import Data
    from jaxbnp.errors import (
        ConvergenceWarning,
        DataWarning,
        ExplosionWarning,
        InputError,
        JaxBNPWarning,
        TruncationWarning,
    )
    from jaxbnp.evaluation.automatic import auto
    from jaxbnp.evaluation.backtesting import Backtest, backtest
    from jaxbnp.evaluation.comparison import compare
    from jaxbnp.fitting import fit
    from jaxbnp.io import read_series
    from jaxbnp.kernels.base import Sweep
    from jaxbnp.many import Fits, fit_many
    from jaxbnp.models.base import Model, Variable
    from jaxbnp.models.density_ar import DensityAR, DensityARPrior
    from jaxbnp.models.gpmtd import GPMTD, GPMTDPrior
    from jaxbnp.models.latent import MeasurementError, Observation, Ordinal
    from jaxbnp.models.local_ar import LocalAR, LocalARPrior
    from jaxbnp.models.tanh_ar import TanhAR, TanhARPrior
    from jaxbnp.numerics.mixture import Mixture
    from jaxbnp.report import write_report
    from jaxbnp.results.checks import Check
    from jaxbnp.results.fit import Fit
    from jaxbnp.results.forecast import Forecast
    from jaxbnp.results.loading import load
    from jaxbnp.results.stack import Stack
    from jaxbnp.results.transition import Transition
    from jaxbnp.sampling.geweke import geweke_test

__all__ = [
    "GPMTD",
    "Backtest",
    "Check",
    "ConvergenceWarning",
    "Data",
    "DataWarning",
    "DensityAR",
    "DensityARPrior",
    "ExplosionWarning",
    "Fit",
    "Fits",
    "Forecast",
    "GPMTDPrior",
    "InputError",
    "JaxBNPWarning",
    "LocalAR",
    "LocalARPrior",
    "MeasurementError",
    "Mixture",
    "Model",
    "Observation",
    "Ordinal",
    "Stack",
    "Sweep",
    "TanhAR",
    "TanhARPrior",
    "Transition",
    "TruncationWarning",
    "Variable",
    "__version__",
    "auto",
    "backtest",
    "compare",
    "datasets",
    "fit",
    "fit_many",
    "geweke_test",
    "kernels",
    "load",
    "numpyro",
    "plots",
    "read_series",
    "simulate",
    "write_report",
]

_MODULES = ("datasets", "kernels", "numpyro", "plots", "simulate")
_HOMES = {
    "errors": (
        "ConvergenceWarning",
        "DataWarning",
        "ExplosionWarning",
        "InputError",
        "JaxBNPWarning",
        "TruncationWarning",
    ),
    "data.design": ("Data",),
    "io": ("read_series",),
    "numerics.mixture": ("Mixture",),
    "kernels.base": ("Sweep",),
    "models.base": ("Model", "Variable"),
    "models.density_ar": ("DensityAR", "DensityARPrior"),
    "models.gpmtd": ("GPMTD", "GPMTDPrior"),
    "models.local_ar": ("LocalAR", "LocalARPrior"),
    "models.tanh_ar": ("TanhAR", "TanhARPrior"),
    "sampling.geweke": ("geweke_test",),
    "results.checks": ("Check",),
    "results.fit": ("Fit",),
    "results.forecast": ("Forecast",),
    "results.transition": ("Transition",),
    "results.loading": ("load",),
    "fitting": ("fit",),
    "many": ("Fits", "fit_many"),
    "models.latent": ("MeasurementError", "Observation", "Ordinal"),
    "evaluation.backtesting": ("Backtest", "backtest"),
    "evaluation.comparison": ("compare",),
    "evaluation.automatic": ("auto",),
    "report": ("write_report",),
    "results.stack": ("Stack",),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxbnp.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxbnp.{home}"), name)
    raise AttributeError(f"module 'jaxbnp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
