"""Which models `auto` tries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxbnp.data.design import Transitions
from jaxbnp.data.scaling import resolution, robust_scaling
from jaxbnp.data.series import Series
from jaxbnp.data.transforms import Transform
from jaxbnp.inference.problem import Problem, pose
from jaxbnp.layers.choice import layered
from jaxbnp.layers.selection import MOST_INPUTS
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.models.density_ar import DensityAR
from jaxbnp.models.gpmtd import GPMTD
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.models.local_ar import LocalAR
from jaxbnp.models.tanh_ar import TanhAR
from jaxbnp.models.truncation import DefaultTruncation

TRANSITIONS_AN_INPUT = 8  # the fewest transitions needed for each lag or covariate
_BESIDE_PROCESS = DefaultTruncation(8)  # components, which then need not tile a curve
SHORT = 512  # values. Up to this length, sampling costs less than compiling
_FEWEST_FOR_PROCESS = 300  # transitions. With fewer, a handful of lines do as well
_LEAST_RATIO = 1.25  # of the largest value to the smallest: below it the log is nearly a line
_FEW_TIES = 5  # a value that occurs more often than this could attract a spike of density
_SMALL_COUNT = 20  # whole numbers with a median below this are modelled as counts


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit that `auto` might make. It is posed only when needed, since that can take seconds."""

    model: Model
    series: Series
    transform: Transform
    omitted: tuple[int, ...] = ()  # the rows that are left out as errors
    structure: Structure | None = None
    shifts: tuple[int, ...] = ()  # the rows at which the structure's level jumps
    length: int | None = None  # to which the transitions are padded
    plain_twin: str = ""  # for a candidate on logs, the name of the same one without them

    @property
    def values(self) -> int:
        """How many values the series has."""
        return int((~np.isnan(self.series.values)).sum())

    @property
    def trends(self) -> bool:
        """Whether it has a trend, or a level that jumps."""
        return bool(self.shifts or (self.structure and self.structure.trend is True))

    @cached_property
    def problem(self) -> Problem:
        model, series, transform = self.model, self.series, self.transform
        has_exog = bool(series.exog_names)
        layer = layered(model, transform, None, "drop", self.structure, has_exog, self.values)
        return pose(model, series, transform, self.length, layer, self.omitted, self.shifts)


Candidates = dict[str, Candidate]


def candidates(series: Transitions) -> list[Model]:
    """The models to try without a structure.

    `GPMTD` gets all the lags, and so does `DensityAR`, which selects among them. On a longer series
    that is slow, so it is tried with one, two and all of them instead. The other three get the
    order that AIC chooses for a linear autoregression, and `LocalAR` at least two lags if it can.
    """
    longest, linear = series.lags, series.lags[: linear_order(series)]
    orders = sorted({longest[:1], longest[:2], longest})
    densities = [DensityAR(lags) for lags in orders]
    if len(series.y) <= SHORT:
        select = 1 < series.x.shape[1] <= MOST_INPUTS
        densities = [DensityAR(longest, select=select)]
    if len(series.y) >= _FEWEST_FOR_PROCESS:
        densities += [DensityAR(lags, truncation=_BESIDE_PROCESS, mean="gp") for lags in orders]
    return [
        *densities,
        LocalAR(max(longest[:2], linear)),
        LinearAR(linear),  # on a linear series, any flexibility costs a little
        TanhAR(linear),
        GPMTD(longest),
    ]


def are_small_counts(values: Float[np.ndarray, " n"]) -> bool:
    """Whether these are whole numbers so near zero that a continuous forecast would go negative."""
    return bool((values % 1 == 0).all() and values.min() >= 0 and np.median(values) < _SMALL_COUNT)


def suits_logs(values: Float[np.ndarray, " n"]) -> bool:
    """Whether to try the candidates on the log of the series as well."""
    if values.min() <= 0 or values.max() < _LEAST_RATIO * values.min():
        return False
    # Logs draw small counts apart. The noise floor would then let a fit put a spike on each.
    distinct, counts = np.unique(values, return_counts=True)
    steps = resolution(values) / distinct[counts > _FEW_TIES]
    return bool((steps <= 2 * resolution(np.log(values))).all())


def linear_design(
    series: Transitions,
) -> tuple[Float[np.ndarray, "rows 1+inputs"], Float[np.ndarray, " rows"]]:
    """The standardised regressors and response of a linear autoregression, outliers clipped."""
    scaling = robust_scaling(series)
    z = scaling.targets(series.x, series.y).clip(-scaling.limit, scaling.limit)
    return np.column_stack([np.ones(len(z)), scaling.inputs(series.x)]), z


def linear_order(series: Transitions) -> int:
    """The number of lags that gives a linear autoregression the lowest AIC."""
    (all_regressors, z), longest = linear_design(series), len(series.lags)

    def aic(order: int) -> float:
        design = np.delete(all_regressors, np.s_[1 + order : 1 + longest], axis=1)
        residuals = z - design @ np.linalg.lstsq(design, z)[0]
        return len(z) * np.log(np.mean(residuals**2) + 1e-18) + 2 * order

    return min(range(1, longest + 1), key=aic)
