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


def _stacked(name: str) -> Callable[..., Any]:
    def method(self: "_BySeries", *args: Any, **kwargs: Any) -> Any:
        each = {series: getattr(own, name)(*args, **kwargs) for series, own in self._each.items()}
        return joined(each)

    method.__name__, method.__doc__ = name, f"The `{name}` of each series."
    return method


def joined(each: dict[str, Any]) -> Any:
    """Tables with the series as their first level, or arrays with it as their last dimension."""
    if isinstance(next(iter(each.values())), pd.DataFrame):
        return pd.concat(each, names=["series"])
    names = pd.Index(list(each), dtype=object, name="series")
    return xr.concat(list(each.values()), names, join="outer").transpose(..., "series")


class _BySeries(Generic[_T]):
    def __init__(self, each: dict[str, _T]) -> None:
        self._each: dict[str, _T] = each

    def __getitem__(self, name: str) -> _T:
        return self._each[name]

    mean, band, to_frame = _stacked("mean"), _stacked("band"), _stacked("to_frame")

    def plot(self, axes: Any = None, **options: Any) -> np.ndarray:
        """Draw each series on one of `axes`, or in a new figure."""
        from jaxbnp.plots.axes import stacked_axes

        panels = stacked_axes(len(self._each), 2.4) if axes is None else np.ravel(axes)
        if len(panels) != len(self._each):
            raise InputError(f"The series {list(self._each)} need one axes each, or None.")
        for own, ax in zip(self._each.values(), panels, strict=True):
            own.plot(ax, **options)
        return panels

    def __repr__(self) -> str:
        return "\n".join(map(repr, self._each.values()))


class JointForecast(_BySeries[Forecast]):
    """Joint paths, and each series' marginal distributions. `forecast[name]` is a `Forecast`."""

    std, pdf, logpdf = _stacked("std"), _stacked("pdf"), _stacked("logpdf")
    cdf, quantile, hdr = _stacked("cdf"), _stacked("quantile"), _stacked("hdr")
    probability, crossing = _stacked("probability"), _stacked("crossing")

    @property
    def paths(self) -> xr.DataArray:
        """(path, step, series). The series' values on one path belong together."""
        return joined({name: own.paths for name, own in self._each.items()}).rename("paths")

    @property
    def index(self) -> pd.Index:
        return next(iter(self._each.values())).index

    def __len__(self) -> int:
        return len(self.index)


class JointImpulseResponse(_BySeries[ImpulseResponse]):
    """Each series' response to a shock in one. `response[name]` is an `ImpulseResponse`."""
