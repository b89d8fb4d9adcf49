"""A weighted blend of fits to one series: what `jaxbnp.auto` returns."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.data.columns import as_numbers
from jaxbnp.data.series import Series
from jaxbnp.diagnostics.convergence import reported
from jaxbnp.models.base import Draws, Variable
from jaxbnp.predictive.fitted import Stacked
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import Result, warned
from jaxbnp.results.transition import Transition
from jaxbnp.sampling.runner import Timing
from jaxbnp.storage import netcdf, records


class Stack(Result):
    """Fits whose transition densities are averaged with fixed weights.

    Attributes:
        fits: The fits that carry weight, by name.
    """

    def __init__(
        self,
        series: Series,
        fits: dict[str, Fit],
        choices: pd.DataFrame,
        settings: dict[str, Any],
        timing: Timing,
    ) -> None:
        self.fits, self.timing = fits, timing
        self._choices, self._settings = choices, settings
        weights = {fit._fitted: float(self.weights[name]) for name, fit in fits.items()}
        super().__init__(Stacked(series, weights))

    @property
    def choices(self) -> pd.DataFrame:
        """Every candidate: the `first_row` of the series that it saw, its `weight`, and its mean
        leave-one-out `log_score` from there on."""
        return self._choices.copy()

    @property
    def weights(self) -> pd.Series:
        return self._choices.loc[list(self.fits), "weight"]

    @property
    def settings(self) -> dict[str, Any]:
        chains, draws = self._predictor.shape
        return {"chains": chains, "draws": draws, "transform": self.transform} | self._settings

    def transition(self, x: Any, exog: Any = None) -> Transition:
        """As for a fit. `x` needs a column for each of `lags`, and may go on to `max_lags`."""
        if not isinstance(x, dict):
            points = as_numbers(x, "x")
            offered = self._settings["max_lags"] + self._predictor.transform.differenced
            if points.ndim == 2 and points.shape[1] <= offered:
                x = points[:, : len(self.lags)]
        return super().transition(x, exog)

    def extend(self, draws: int, *, progress: bool = True) -> "Stack":
        """A new stack with the same weights, and `draws` more draws a chain in every fit."""
        return warned(self._extended(draws, progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxbnp.load` and ArviZ both open."""
        encoded = [records.encode(f._problem, f._settings, f._run) for f in self.fits.values()]
        header = {
            "kind": "stack",
            "fits": {name: own[0] for name, own in zip(self.fits, encoded, strict=True)},
            "choices": self._choices.to_dict("tight"),
            "settings": self._settings,
            "timing": self.timing._asdict(),
        }
        parts = {f"fit_{i}": own[1] for i, own in enumerate(encoded)}
        netcdf.write(path, header, parts, self._series, self._groups())

    def __repr__(self) -> str:
        table = self._choices[["weight", "log_score"]].to_string(float_format="{:.3f}".format)
        return (
            f"Stack of {len(self.fits)} fit(s) to {self._series.name}\n{table}\n{self.diagnostics}"
        )

    @classmethod
    def _decode(
        cls, header: dict[str, Any], parts: dict[str, records.Arrays], series: Series
    ) -> "Stack":
        choices = pd.DataFrame.from_dict(header["choices"], "tight")
        fits = {
            name: Fit(
                *records.decode(own, parts[f"fit_{i}"], series.since(choices["first_row"][name]))
            )
            for i, (name, own) in enumerate(header["fits"].items())
        }
        return cls(series, fits, choices, header["settings"], Timing(**header["timing"]))

    def _extended(self, draws: int, progress: bool) -> "Stack":
        fits = {name: fit._extended(draws, progress) for name, fit in self.fits.items()}
        extra = np.subtract(total_timing(fits.values()), total_timing(self.fits.values()))
        timing = Timing(*np.add(self.timing, extra).tolist())
        return Stack(self._series, fits, self._choices, self._settings, timing)

    def _own_variables(self) -> dict[str, Variable]:
        return {}

    def _constant_rows(self) -> dict[str, float]:
        return {f"weight[{name}]": weight for name, weight in self.weights.items()}

    def _stats(self) -> Draws:
        return {
            f"fit_{i}_{kernel}_diverging": values
            for i, fit in enumerate(self.fits.values())
            for kernel, values in reported(fit._stats(), "diverging").items()
        }


def total_timing(fits: Iterable[Fit]) -> Timing:
    return Timing(*np.sum([fit.timing for fit in fits], axis=0).tolist())


extended = Stack._extended
