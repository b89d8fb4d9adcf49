"""A model and a series, checked against each other and put in working units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxbnp.data.design import Data, Transitions, pad, transitions
from jaxbnp.data.scaling import Scaling
from jaxbnp.data.series import Series
from jaxbnp.data.suitability import OutlierMessage, additive_outliers, data_warnings, without
from jaxbnp.data.transforms import Transform
from jaxbnp.errors import InputError
from jaxbnp.inference.saturation import with_default_truncation
from jaxbnp.layers.base import SeriesLayer
from jaxbnp.layers.choice import varied
from jaxbnp.layers.structure.options import Structure
from jaxbnp.layers.wrapper import as_given, bare
from jaxbnp.models.base import Model

_FEWEST_TRANSITIONS = 5
_FEWEST_TO_EXAMINE = 3  # pairs of neighbours: a line through fewer leaves no residual
_MOST_CELLS = 200_000_000  # transitions × inputs², which sizes the regressions' memory
_LARGEST_VALUE = 1e100  # variances in the units of y must stay finite, and above zero


class Layered(NamedTuple):
    """The outermost layer of a fit, and the data that it runs on."""

    model: SeriesLayer
    data: Data


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model  # with any selection and rounding, but without layers
    series: Series
    transform: Transform
    scaling: Scaling
    data: Data
    layered: Layered | None = None
    outliers: tuple[int, ...] = ()  # the rows that are left out as errors

    @property
    def sampled(self) -> tuple[Model, Data]:
        """What the chains run on."""
        return self.layered or (self.model, self.data)

    @property
    def given_model(self) -> Model:
        """The model as the user passed it, inside any layers of theirs."""
        return as_given(self.sampled[0])

    @property
    def structure(self) -> Structure | None:
        return self.layered.model.structure if self.layered else None

    @cached_property
    def transitions(self) -> Transitions:
        """The complete transitions, as observed."""
        return _transitions(self.model, self.series, self.transform, self.outliers)

    @property
    def data_warnings(self) -> list[str]:
        """One message for each feature of the series that calls for care."""
        kept = without(self.series, self.outliers)
        left_out = [
            OutlierMessage(
                f"The series has a wild value, {self.series.values[row]:g}, which the next ones "
                "ignore. It is left out of the fit as an error. If such values recur, give them a "
                "covariate, or use DensityAR with no structure."
            )
            for row in self.outliers[-1:]
            if not np.isnan(kept.values[row:]).all()  # or no later value has ignored it yet
        ]
        if self.layered is None:
            return [*left_out, *data_warnings(self.transitions, kept, self.transform)]
        warped = self.transform.forward(kept.values)
        examined, trend = self.layered.model.examined(warped, kept.exog)
        if len(examined.y) < _FEWEST_TO_EXAMINE:
            return [*left_out]
        return [*left_out, *data_warnings(examined, kept, self.transform, trend)]

    @property
    def log_jacobian(self) -> float:
        """Turns a log-likelihood in working units into one in the units of y."""
        rows, unit = self.transitions.rows, float(self.scaling.y_scale)
        if self.layered is not None:
            layer, data = self.layered
            rows, unit = np.flatnonzero(layer.counted(data)), layer.unit(data)
        values = self.series.values[rows]
        values = values[np.isnan(values) | self.transform.is_exact(values)]
        slopes = self.transform.log_slope(values[~np.isnan(values)]) if len(values) else values
        return float(slopes.sum() - len(values) * np.log(unit))

    def with_truncation(self, components: int) -> "Problem":
        """The same problem for a model with this many components. The data do not depend on it."""
        layered = self.layered and self.layered._replace(
            model=with_default_truncation(self.layered.model, components)
        )
        return replace(self, model=with_default_truncation(self.model, components), layered=layered)

    def continued(self, series: Series) -> "Problem":
        """The problem for results on a longer series, in the same units. It cannot be sampled."""
        if self.layered:  # results find the inner model's transitions for themselves
            return replace(self, series=series)
        longer = _transitions(self.model, series, self.transform, self.outliers)
        return replace(self, series=series, data=working(self.scaling, longer, {}))


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument must be a model, such as jaxbnp.DensityAR(lags=1), not "
            f"{getattr(model, '__name__', type(model).__name__)}"
            + (" itself: add the brackets." if isinstance(model, type) else ".")
        )
    return model


def pose(
    model: Model,
    series: Series,
    transform: Transform,
    length: int | None = None,
    layer: SeriesLayer | None = None,
    omitted: tuple[int, ...] | None = None,
    shifts: tuple[int, ...] = (),
) -> Problem:
    """Check that the model can be fitted to the series.

    Args:
        model: The model.
        series: The series and its covariates.
        transform: The map to the scale that the model describes.
        length: The padded length.
        layer: The model inside its layers, as `layered` gives it.
        omitted: Rows to leave out, as if they were gaps. By default a layer finds its outliers.
        shifts: Rows at which the level of a structure jumps.

    Returns:
        The problem, in working units.
    """
    if layer is None:
        return _plain(varied(check_model(model), transform), series, transform, length, omitted)
    omitted = find_outliers(layer, series, transform) if omitted is None else omitted
    kept = without(series, omitted).values
    warped, model = transform.forward(kept), layer.innermost
    layer = layer.suited(kept)
    alone = not layer.borrows_strength
    _check_values(warped[~np.isnan(warped)], series.exog, transform, alone)
    layer = layer.placed(warped, series.exog, series.timeline, shifts)
    basis = layer.basis(warped, series.exog)
    if alone:
        _check_size(basis, series)
        _check_values(basis.values, basis.x, transform)
    scaling, constants = layer.prepare(basis)
    inner = layer.inner_transitions(_transitions(model, series, transform, omitted), basis)
    data = working(scaling, inner, constants, length)
    layered = Layered(layer, layer.data(warped, series.exog, scaling, data.constants, length))
    return Problem(model, series, transform, scaling, data, layered, omitted)


def _plain(
    model: Model,
    series: Series,
    transform: Transform,
    length: int | None,
    omitted: tuple[int, ...] | None,
) -> Problem:
    """`pose` for a model with no layer."""
    if not model.lag_list:
        raise InputError("lags must be at least 1, unless the fit has a structure.")
    omitted = omitted or ()
    complete = _transitions(model, series, transform, omitted)
    _check_size(complete, series)
    _check_values(complete.values, complete.x, transform)
    omits = bare(model).omits_outliers and not transform.differenced
    if omits and (further := additive_outliers(complete)):
        omitted = tuple(sorted({*omitted, *further}))
        _check_size(complete := _transitions(model, series, transform, omitted), series)
    scaling, constants = model.prepare(complete)
    data = working(scaling, complete, constants, length)
    return Problem(model, series, transform, scaling, data, outliers=omitted)


def find_outliers(layer: SeriesLayer, series: Series, transform: Transform) -> tuple[int, ...]:
    """The rows that a fit with this layer leaves out as errors."""
    return layer.outliers(transform.forward(series.values), series.exog, series.timeline)


def working(
    scaling: Scaling, complete: Transitions, constants: dict, length: int | None = None
) -> Data:
    """The transitions in working units, padded."""
    return pad(
        scaling.inputs(complete.x), scaling.targets(complete.x, complete.y), constants, length
    )


def _check_size(complete: Transitions, series: Series) -> None:
    count, inputs = complete.x.shape
    if count < (needed := max(_FEWEST_TRANSITIONS, inputs + 2)):
        raise InputError(
            f"y is too short: its {len(series.values)} periods hold {count} complete "
            f"transition(s) for lags up to {max(complete.lags, default=0)}, and a fit needs "
            f"{needed}. Use fewer lags or more data."
        )
    if count * inputs**2 > _MOST_CELLS:
        raise InputError(
            f"{count:,} transitions with {inputs} lags and covariates need too much memory: "
            f"transitions × inputs² may be {_MOST_CELLS:,}. Use fewer lags or a shorter stretch."
        )


def _check_values(
    values: np.ndarray, inputs: np.ndarray, transform: Transform, must_vary: bool = True
) -> None:
    size = np.abs(values).max()
    extent = np.ptp(values) if must_vary else size or 1.0
    if extent <= 1e-15 * size:
        after = f" after the {transform.name} transform" if transform.name else ""
        raise InputError(f"y is constant{after}, so it has no distribution to learn.")
    if np.nanmax(np.abs(inputs), initial=size) > _LARGEST_VALUE or extent < 1 / _LARGEST_VALUE:
        raise InputError(
            f"Values must stay within ±{_LARGEST_VALUE:g} and vary by more than "
            f"{1 / _LARGEST_VALUE:g}. Change their units."
        )


def _transitions(
    model: Model, series: Series, transform: Transform, omitted: tuple[int, ...] = ()
) -> Transitions:
    values = transform.modelled(without(series, omitted).values)
    return transitions(values, series.exog, model.lag_list)
