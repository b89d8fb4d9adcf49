"""Transitions, forecasts and scores: what a single fit and a stack of fits both give."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxbnp.data.design import transitions
from jaxbnp.data.series import Series
from jaxbnp.errors import DataWarning, InputError, warn
from jaxbnp.results.distribution import Distribution
from jaxbnp.results.filtering import Filter
from jaxbnp.results.forecast import Forecast
from jaxbnp.results.history import History
from jaxbnp.results.predictor import Predictor
from jaxbnp.results.transition import Transition

if TYPE_CHECKING:
    from jaxbnp.results.checks import Check
    from jaxbnp.results.figures import FitPlots

SCORES = ["log_score", "crps", "pit", "mean"]


class Forecaster:
    def __init__(self, predictor: Predictor, series: Series) -> None:
        self._predictor, self._series = predictor, series

    @property
    def y(self) -> pd.Series:
        """The fitted series, with a row for every period."""
        return pd.Series(self._series.values.copy(), self._series.index, name=self._series.name)

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags of y on which the next value depends: the columns of `x` in `transition`."""
        return self._predictor.lags

    @property
    def transform(self) -> str | None:
        return self._predictor.transform.name

    def transition(self, x: Any, exog: Any = None) -> Transition:
        """The distribution of the next value at m points. For a fit with an `observation`, both
        the lags and the value are those of the latent series.

        Args:
            x: (m, lags), most recent lag first. With one lag, a flat sequence is m points. A
                mapping such as `{2: values}` may leave out lags that the fit found inactive.
            exog: The covariates at each point, or one row for all.
        """
        return Transition(self._predictor, self._states, x, exog)

    def forecast(
        self, steps: int, exog: Any = None, seed: int = 0, *, stable: bool = False
    ) -> Forecast:
        """Simulate the next `steps` values, one path for each posterior draw.

        Args:
            exog: The covariates of those steps.
            stable: Use only draws that cannot explode, where the model can tell which they are.
        """
        predictor = self._stable_predictor() if stable else self._predictor
        return Forecast(predictor, self._series, steps, exog, seed)

    def score(self, y_next: Any, exog: Any = None) -> pd.DataFrame:
        """Score one-step forecasts of values that continue the series, without refitting.

        A row for each value: `log_score` (higher is better), `crps` (lower is better), `pit` and
        the forecast `mean`. A lag that is a gap is simulated. A gap itself has no scores.
        """
        series, start = self._series.continued(y_next, exog), len(self._series.values)
        self._predictor.transform.check(series.values[start:], "y_next")
        rows = np.arange(start, len(series.values))
        missing = np.isnan(series.values[rows])
        if len(rows) > (len(y_next) if hasattr(y_next, "__len__") else len(rows)):
            rows = rows[~missing]  # skipped periods are not values of y_next
        elif missing.any():
            warn(f"y_next has {missing.sum()} gap(s), whose scores are NaN.", DataWarning)
        if np.isnan(series.exog[rows][~np.isnan(series.values[rows])]).any():
            warn("exog has gaps, which are scored at the covariate's median.", DataWarning)
        return self._scores(series, rows)

    def fitted(self) -> pd.DataFrame:
        """The table of `score` for each complete transition of the fitted series."""
        return self._scores(self._series, self._rows)

    def check(self) -> "Check":
        """Calibration: the PIT histogram, quantile residuals and their autocorrelation."""
        from jaxbnp.results.checks import check_fitted

        return check_fitted(self)

    @property
    def plot(self) -> "FitPlots":
        """Figures of this fit, as methods: `fit.plot.transition_mean()`, for one."""
        from jaxbnp.results.figures import FitPlots

        return FitPlots(self)

    @cached_property
    def _states(self) -> Series:
        """The series that the model describes: the latent one's mean, if there is one."""
        if (latent := self._predictor.latent) is None:
            return self._series
        return replace(
            self._series, values=self._predictor.transform.inverse(latent.values.mean(0))
        )

    @cached_property
    def _rows(self) -> Int[np.ndarray, " transitions"]:
        """Those that `fitted` scores."""
        known = self._states if self._predictor.observation else self._series
        rows = transitions(known.values, known.exog, self.lags).rows
        return rows[~np.isnan(self._series.values[rows])]

    def _history(self, series: Series | None = None) -> History:
        """The fitted series, or one that continues it. Ask for its rows in order."""
        series = series or self._series
        start = max(self.lags) if series is self._series else len(self._series.values)
        if self._predictor.observation:
            return Filter(self._predictor, self._series, series.values, series.exog, start)
        return History(self._predictor, self._series, series.values, series.exog, seed=0)

    def _scores(self, series: Series, rows: Int[np.ndarray, " m"]) -> pd.DataFrame:
        history = self._history(series)
        table = [score_row(history.distribution(row), series.values[row]) for row in rows]
        return pd.DataFrame(table, series.index[rows], SCORES, dtype=float)

    def _stable_predictor(self) -> Predictor:
        stable = [m.model.stable(m.draws, m.scaling) for m in self._predictor.members]
        chosen = np.flatnonzero(np.all(stable, axis=0))
        if not chosen.size:
            raise InputError("No posterior draw is stable. Forecast with stable=False.")
        size, shape = self._predictor.size, self._predictor.shape
        return self._predictor.select(chosen[np.arange(size).reshape(shape) * len(chosen) // size])


def score_row(own: Distribution, y: float) -> list[Any]:
    if np.isnan(y):
        return [np.nan, np.nan, np.nan, own.mean()]
    return [own.logpdf(y), own.crps(y), own.pit(y), own.mean()]
