from . import datasets, kernels, numpyro, plots, simulate
from .data.design import Data
from .diagnostics.checks import Check
from .errors import (
    ConvergenceWarning,
    DataWarning,
    ExplosionWarning,
    InputError,
    JaxBNPWarning,
    TruncationWarning,
)
from .evaluation.automatic import auto
from .evaluation.backtesting import Backtest, backtest
from .evaluation.comparison import compare
from .fitting import fit
from .io import read_series
from .kernels.base import Sweep
from .many import Fits, fit_many
from .models.base import Model, Variable
from .models.density_ar import DensityAR, DensityARPrior
from .models.gpmtd import GPMTD, GPMTDPrior
from .models.layers.latent.observations import MeasurementError, Observation, Ordinal
from .models.local_ar import LocalAR, LocalARPrior
from .models.tanh_ar import TanhAR, TanhARPrior
from .numerics.mixture import Mixture
from .report import write_report
from .results.fit import Fit
from .results.forecast import Forecast
from .results.loading import load
from .results.stack import Stack
from .results.transition import Transition
from .sampling.geweke import geweke_test
from .version import __version__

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
