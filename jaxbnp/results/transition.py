"""The distribution of the next value at chosen lags."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxbnp.data.series import Series
from jaxbnp.errors import InputError
from jaxbnp.results.blend import distribution_at
from jaxbnp.results.distribution import Distribution
from jaxbnp.results.predictive import Predictive, as_numbers
from jaxbnp.results.predictor import Predictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FURTHEST = 1e120  # squares of inputs must stay finite


class Transition(Predictive):
    """The posterior predictive distribution at m points, along the dimension `point`."""

    _dim = "point"

    def __init__(self, predictor: Predictor, series: Series, x: Any, exog: Any = None) -> None:
        self._x = _check_points(x, predictor, series)
        self._exog = series.point_exog(exog, len(self._x))
        lags = {f"lag_{lag}": ("point", self._x[:, i]) for i, lag in enumerate(predictor.lags)}
        super().__init__(predictor, series, {"point": np.arange(len(self._x)), **lags})

    @property
    def x(self) -> xr.DataArray:
        """The lag values of each point."""
        coords = {"point": self._coords["point"], "lag": list(self._predictor.lags)}
        return xr.DataArray(self._x.copy(), coords, ("point", "lag"), self._series.name)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the densities with credible bands."""
        from jaxbnp.results import figures

        return figures.transition(self, ax, **options)

    def __repr__(self) -> str:
        return f"Transition of {self._series.name} at {len(self)} point(s)"

    def _distribution(self, position: int) -> Distribution:
        return distribution_at(self._predictor, self._inputs(position))

    def _inputs(self, position: int) -> Float[np.ndarray, " inputs"]:
        return np.append(self._predictor.transform.forward(self._x[position]), self._exog[position])


def _check_points(x: Any, predictor: Predictor, series: Series) -> Float[np.ndarray, "m lags"]:
    lags = predictor.lags
    points = _from_mapping(x, predictor, series) if isinstance(x, Mapping) else as_numbers(x, "x")
    if points.ndim < 2:
        points = points.reshape((-1, 1) if len(lags) == 1 else (1, -1))
    if points.ndim != 2 or points.shape[1] != len(lags) or not points.size:
        raise InputError(
            f"x must have a row for each point and a column for each of the lags {lags}, most "
            f"recent first, but its shape is {np.shape(x)}."
        )
    if not (np.abs(points) < _FURTHEST).all():
        raise InputError(f"x must be finite and within ±{_FURTHEST:g}, with no NaN.")
    predictor.transform.check(points, "x")
    return points


def _from_mapping(x: Mapping, predictor: Predictor, series: Series) -> Float[np.ndarray, "m lags"]:
    """Points from {lag: values}. A lag that no model uses may be left out, and is the median."""
    needed = set()
    for model, draws, *_ in predictor.members:
        active = set(model.lag_list) - set(model.idle_lags(draws))
        needed |= set(predictor.transform.needs(tuple(active)))
    if not needed <= x.keys() <= set(predictor.lags):
        raise InputError(
            f"x must give the active lags {sorted(needed)}, and may give any of {predictor.lags}, "
            f"but it gives {list(x)}."
        )
    median = np.nanmedian(series.values)
    columns = [as_numbers(x.get(lag, median), "x").ravel() for lag in predictor.lags]
    if len({len(column) for column in columns} - {1}) > 1:
        raise InputError("Each lag of x must have the same number of values, or just one.")
    return np.column_stack(np.broadcast_arrays(*columns))
