from . import (
    datasets as datasets,
    kernels as kernels,
    numpyro as numpyro,
    plots as plots,
    priors as priors,
    simulate as simulate,
)
from .automatic.choosing import auto as auto
from .data.design import Data as Data
from .diagnostics.checks import Check as Check
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    ExplosionWarning as ExplosionWarning,
    InputError as InputError,
    JaxBNPWarning as JaxBNPWarning,
    TruncationWarning as TruncationWarning,
)
from .evaluation.backtesting import Backtest as Backtest, backtest as backtest
from .evaluation.comparison import compare as compare
from .fitting import fit as fit
from .inference.sampling.geweke import geweke_test as geweke_test
from .io import read_series as read_series, read_table as read_table
from .kernels.base import Sweep as Sweep
from .layers.layer import Layer as Layer
from .layers.structure.options import Structure as Structure
from .loading import load as load
from .models.base import Model as Model, Variable as Variable
from .models.density_ar import DensityAR as DensityAR, DensityARPrior as DensityARPrior
from .models.gpmtd import GPMTD as GPMTD, GPMTDPrior as GPMTDPrior
from .models.linear_ar import LinearAR as LinearAR
from .models.local_ar import LocalAR as LocalAR, LocalARPrior as LocalARPrior
from .models.offers import (
    CyclicComponents as CyclicComponents,
    LagComponents as LagComponents,
    LinearComponents as LinearComponents,
)
from .models.tanh_ar import TanhAR as TanhAR, TanhARPrior as TanhARPrior
from .numerics.mixture import Mixture as Mixture
from .observations.intervals import Censored as Censored, Counts as Counts
from .observations.latent import (
    MeasurementError as MeasurementError,
    Observation as Observation,
    Ordinal as Ordinal,
)
from .panels.fits import Fits as Fits
from .panels.fitting import (
    auto_many as auto_many,
    fit_many as fit_many,
    forecast_many as forecast_many,
)
from .panels.totals import Total as Total
from .plots.figures.fits import FitPlots as FitPlots
from .report import write_report as write_report
from .results.by_series import (
    JointForecast as JointForecast,
    JointImpulseResponse as JointImpulseResponse,
)
from .results.fit import Fit as Fit
from .results.forecast import Forecast as Forecast
from .results.impulse import ImpulseResponse as ImpulseResponse
from .results.joint import JointFit as JointFit
from .results.outcome import Outcome as Outcome
from .results.prior import PriorPredictive as PriorPredictive, prior_predictive as prior_predictive
from .results.regimes import Regimes as Regimes
from .results.stack import Stack as Stack
from .results.stationary import Stationary as Stationary
from .results.transition import Transition as Transition
from .target import Target as Target
from .version import __version__ as __version__
