"""Paths that carry a series on, from its own end or from values of the user's choice."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxbnp.data.columns import as_columns
from jaxbnp.data.labels import is_dated
from jaxbnp.data.series import Series
from jaxbnp.errors import InputError, check_count
from jaxbnp.predictive.history import History
from jaxbnp.predictive.predictor import Predictor

MOST_VALUES = 100_000_000  # paths × steps
EXPLOSIVE = 100.0  # ranges of the data, from its median
LARGEST = 1e100  # as in a fitted series


class Origin:
    """Where paths start: the fitted series, with its latest values replaced by `history`."""

    def __init__(self, predictor: Predictor, fitted: Series, history: Any = None) -> None:
        self.predictor, self._fitted = predictor, fitted
        recent = np.empty(0) if history is None else _check_history(history, predictor)
        self._kept = max(len(fitted.values) - len(recent), 0)
        values = np.append(fitted.values[: self._kept], recent[-len(fitted.values) :])
        self.series = replace(fitted, values=values)

    def future(self, steps: int, exog: Any) -> Float[np.ndarray, "steps covariates"]:
        """The checked covariates of that many steps."""
        steps = check_count("steps", steps, 1, MOST_VALUES // self.predictor.size)
        return self.series.future_exog(exog, steps)

    def paths(
        self, exog: Float[np.ndarray, "steps covariates"], seed: int, first: float = np.nan
    ) -> History:
        """A path for each draw, with a step for each row of `exog`. `first` fixes the first."""
        values = np.concatenate([self.series.values, [first], np.full(len(exog) - 1, np.nan)])
        covariates = np.vstack([self.series.exog, exog])
        return History(self.predictor, self._fitted, values, covariates, seed, until=self._kept)

    def simulate(
        self, exog: Float[np.ndarray, "steps covariates"], seed: int, first: float = np.nan
    ) -> Float[np.ndarray, "*draws steps"]:
        """The values of those paths, with the predictor's shape in front."""
        paths, start = self.paths(exog, seed, first), len(self.series.values)
        values = np.empty((self.predictor.size, len(exog)))
        for step in range(len(exog)):
            values[:, step] = paths.observe(start + step)
        return values.reshape(*self.predictor.shape, -1)


def _check_history(history: Any, predictor: Predictor) -> Float[np.ndarray, " recent"]:
    columns = as_columns(history, "history")
    values, times = columns.values, columns.times
    if values.shape[1] != 1 or np.isnan(values).all():
        raise InputError(
            "history must be a flat sequence of recent values, oldest first, with at least one "
            f"that is not NaN. Its shape is {values.shape}."
        )
    if times is not None and is_dated(times) and not times.is_monotonic_increasing:
        raise InputError("history must be oldest first. Call sort_index() on it.")
    if (np.abs(values) > LARGEST).any():
        raise InputError(f"history must be finite and within ±{LARGEST:g}.")
    predictor.check(values, "history")
    return values[:, 0]
