"""Results of a joint fit: those of each series, along one more dimension."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.errors import InputError
from jaxbnp.results.forecast import Forecast
from jaxbnp.results.impulse import ImpulseResponse

_T = TypeVar("_T", Forecast, ImpulseResponse)

# In inches: low enough for the panels of several series to fit on a screen.
_PANEL_HEIGHT = 2.4


def _for_each_series(name: str) -> Callable[..., Any]:
    """Make a method that calls the method of this name for each series, and joins the answers."""

    def method(self: "_BySeries", *args: Any, **kwargs: Any) -> Any:
        results = self._by_series.items()
        return joined(
            {series: getattr(result, name)(*args, **kwargs) for series, result in results}
        )

    method.__name__ = name
    method.__doc__ = f"""Call `{name}` on the result of each series, and join the answers.

    Args:
        *args: Those of `{name}` for one series.
        **kwargs: Those of `{name}` for one series.

    Returns:
        An array with `series` as its last dimension, or a table with it as its first level.
    """
    return method


def joined(by_series: dict[str, Any]) -> Any:
    """Join tables with `series` as their first level, or arrays with it as their last dimension."""
    if isinstance(next(iter(by_series.values())), pd.DataFrame):
        return pd.concat(by_series, names=["series"])
    names = pd.Index(list(by_series), dtype=object, name="series")
    return xr.concat(list(by_series.values()), names, join="outer").transpose(..., "series")


class _BySeries(Generic[_T]):
    """A forecast or an impulse response for each series, by its name."""

    def __init__(self, by_series: dict[str, _T]) -> None:
        self._by_series: dict[str, _T] = by_series

    def __getitem__(self, name: str) -> _T:
        return self._by_series[name]

    mean = _for_each_series("mean")
    band = _for_each_series("band")
    to_frame = _for_each_series("to_frame")

    def plot(self, axes: Any = None, **options: Any) -> np.ndarray:
        """Draw each series in a panel of its own.

        Args:
            axes: Matplotlib axes, one for each series. None makes a new figure.
            **options: Those of `plot` for one series.

        Returns:
            The axes that were drawn on, in the order of the series.
        """
        from jaxbnp.plots.axes import stacked_axes

        count = len(self._by_series)
        panels = stacked_axes(count, _PANEL_HEIGHT) if axes is None else np.ravel(axes)
        if len(panels) != count:
            raise InputError(f"The series {list(self._by_series)} need one axes each, or None.")
        for result, ax in zip(self._by_series.values(), panels, strict=True):
            result.plot(ax, **options)
        return panels

    def __repr__(self) -> str:
        return "\n".join(map(repr, self._by_series.values()))


class JointForecast(_BySeries[Forecast]):
    """Joint paths, and each series' marginal distributions. `forecast[name]` is a `Forecast`."""

    std = _for_each_series("std")
    pdf = _for_each_series("pdf")
    logpdf = _for_each_series("logpdf")
    cdf = _for_each_series("cdf")
    quantile = _for_each_series("quantile")
    hdr = _for_each_series("hdr")
    probability = _for_each_series("probability")
    crossing = _for_each_series("crossing")
    shortfall = _for_each_series("shortfall")

    @property
    def paths(self) -> xr.DataArray:
        """The simulated values, as (path, step, series). A path draws all the series jointly."""
        paths = {name: forecast.paths for name, forecast in self._by_series.items()}
        return joined(paths).rename("paths")

    @property
    def index(self) -> pd.Index:
        """The time of each step."""
        return next(iter(self._by_series.values())).index

    def __len__(self) -> int:
        return len(self.index)


class JointImpulseResponse(_BySeries[ImpulseResponse]):
    """Each series' response to a shock in one. `response[name]` is an `ImpulseResponse`."""
