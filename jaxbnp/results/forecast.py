"""The distribution of the values after the end of a series."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxbnp.data.columns import as_numbers
from jaxbnp.data.series import Series
from jaxbnp.errors import (
    DataWarning,
    ExplosionWarning,
    InputError,
    check_count,
    check_probability,
    warn,
)
from jaxbnp.inference.sampling.progress import watched
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.dynamics.events import Beyond
from jaxbnp.predictive.dynamics.origin import EXPLOSIVE
from jaxbnp.predictive.history import History
from jaxbnp.predictive.shortfall import shortfall
from jaxbnp.results.outcome import Outcome
from jaxbnp.results.predictive_base import PredictiveBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of paths beyond one end of a 95% interval. Once more than that are negative or infinite,
# so is the end of the interval.
_TAIL = 0.025
# `probabilities` has a column for each count, and refuses to make a table wider than this.
_MOST_COUNTS = 2000
# To save time, the table and the plot of a forecast with more steps than this use thinned
# distributions, which keep one mixture component of each draw.
_LONG_FORECAST = 100
# The first steps get the closest reading, so this many are never thinned.
_EXACT_STEPS = 12
# With more draws than this, one component of each is as exact as the whole of a usual fit's.
_MANY_DRAWS = 16_000


def interval_levels(prob: float | Sequence[float]) -> dict[str, float]:
    """The level of each column of quantiles in a forecast's table."""
    probs, levels = as_numbers(prob, "prob"), {"median": 0.5}
    check_count("The number of values in prob", probs.size)
    for coverage in probs.ravel().tolist():
        tail = (1 - check_probability("prob", coverage)) / 2
        suffix = f"_{100 * coverage:.10g}" if probs.ndim else ""
        levels |= {f"lower{suffix}": tail, f"upper{suffix}": 1 - tail}
    return levels


class Forecast(PredictiveBase):
    """The posterior predictive distribution of each coming value, along the dimension `step`.

    Each posterior draw gives one path. Densities, means and quantiles average the exact transition
    over the paths up to the step before, so they are smoother than a histogram of `paths`.

    Attributes:
        paths: The simulated values, (path, step), in random order. Those of different series are
            independent, so they may be added path by path.
        index: The time of each step.
        explosive: How many paths ran far outside the range of the data. They are kept. One that
            passes 1e12 times that range is ±inf from then on, and so is any result that depends on
            it.
    """

    _dim = "step"

    def __init__(self, history: History, series: Series, steps: int) -> None:
        """Simulate the paths. `history` holds the series, followed by `steps` unknown values."""
        self.index: pd.Index = series.future_index(steps)
        self._history, self._origin, predictor = history, len(series.values), history.predictor
        coords = {"step": np.arange(1, steps + 1), "time": ("step", self.index.to_numpy())}
        super().__init__(predictor, series, coords, history.streams)

        rows = range(self._origin, self._origin + steps)
        if steps > _LONG_FORECAST:
            history.thinned = dict.fromkeys(rows[_EXACT_STEPS:])
        if predictor.size > _MANY_DRAWS:
            history.thinned = dict.fromkeys(rows)
        warped = np.column_stack([self._history.value(row) for row in watched(rows, "forecasting")])
        paths = np.column_stack([self._history.observe(row) for row in rows])
        self.paths = xr.DataArray(paths[history.order], coords, ("path", "step"), series.name)
        far = np.abs(warped - self._history.center) > EXPLOSIVE * self._history.extent
        self.explosive = int(far.any(axis=1).sum())
        self._warn()

    def to_frame(self, prob: float | Sequence[float] = 0.95) -> pd.DataFrame:
        """Tabulate the point forecasts and their prediction intervals.

        Args:
            prob: The probability of the central interval, or a list of several.

        Returns:
            A row for each step, with the `mean`, the `median`, and the interval from `lower` to
            `upper`. A list such as `prob=[0.8, 0.95]` gives `lower_80`, `upper_80`, `lower_95` and
            `upper_95`. For an ordinal series, each category's probability follows, as
            `p(category)`.
        """
        levels = interval_levels(prob)
        steps = map(self._thinned_distribution, range(len(self)))
        table = np.array(
            [[step.mean(), *map(step.quantile, levels.values())] for step in steps], float
        )
        columns = dict(zip(["mean", *levels], table.T, strict=True))
        if self._predictor.record.categories:
            columns |= {
                f"p({category:g})": chances.to_numpy()
                for category, chances in self.probabilities().items()
            }
        return pd.DataFrame(columns, self.index)

    def probabilities(self) -> pd.DataFrame:
        """The probability of each category or count, for a fit of `Ordinal()` or `Counts()`.

        Returns:
            A row for each step, and a column for each category, or for each count up to the highest
            99.99% quantile.
        """
        categories = pd.Index(self._predictor.record.categories or [], name="category")
        if self._predictor.transform.whole_numbers:
            if (top := self.quantile(0.9999).max().item()) > _MOST_COUNTS:
                raise InputError(f"These counts reach {top:,.0f}, too many to list. Use pdf.")
            categories = pd.RangeIndex(int(top) + 1, name="count")
        if categories.empty:
            raise InputError("Only a fit of Counts() or Ordinal() has categories. Use pdf.")
        return pd.DataFrame(self.pdf(categories).values, self.index, categories)

    def probability(
        self, *, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> xr.DataArray:
        """The probability of being strictly above a level, or strictly below one, at each step.

        `above=9, below=1` is the probability of being outside that range, and `above=1, below=9` of
        being inside it.

        Args:
            above: The level to exceed: a number, or one for each step.
            below: The level to fall under: a number, or one for each step.

        Returns:
            The probabilities, along `step`.

        Example:
            >>> fit.forecast(12).probability(above=100)  # doctest: +SKIP
        """
        chances = Beyond(above, below, len(self)).chances(self._distributions())
        return xr.DataArray(chances, self._coords, "step", "probability")

    def crossing(
        self, *, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> xr.DataArray:
        """The probability that the event of `probability` has happened at any step so far.

        Args:
            above: The level to exceed: a number, or one for each step.
            below: The level to fall under: a number, or one for each step.

        Returns:
            The probabilities, along `step`. They never fall from one step to the next.
        """
        event = Beyond(above, below, len(self))
        chances = event.crossings(self.paths.values, self._distributions())
        return xr.DataArray(chances, self._coords, "step", "crossing")

    def shortfall(self, q: float) -> xr.DataArray:
        """The expected shortfall: at each step, the mean of the values below the `q` quantile.

        For counts it is the mean of the lowest share `q`, in which the quantile itself has a part.

        Args:
            q: The share in the tail, strictly between 0 and 1.

        Returns:
            The means, along `step`.

        Example:
            >>> fit.forecast(12).shortfall(0.05)  # doctest: +SKIP
        """
        q, categories = check_probability("q", q), self._predictor.record.categories or ()
        means = [shortfall(distribution, q, categories) for distribution in self._distributions()]
        return xr.DataArray(means, self._coords, "step", "shortfall")

    def total(self, first: int = 1, last: int | None = None) -> Outcome:
        """The distribution of the sum over a range of steps.

        Args:
            first: The first step of the range, counting from 1.
            last: The last step, which is included. None is the end of the forecast.

        Returns:
            The sum on each path, with its mean, quantiles and probabilities.
        """
        span, name = self._span(first, last)
        with np.errstate(invalid="ignore"):
            totals = span.sum(axis=1)
        # On a path that swings between ±inf, the latest swing is the largest.
        return Outcome(np.where(np.isnan(totals), span[:, -1], totals), f"Total of {name}")

    def maximum(self, first: int = 1, last: int | None = None) -> Outcome:
        """The distribution of the largest value over a range of steps.

        Args:
            first: The first step of the range, counting from 1.
            last: The last step, which is included. None is the end of the forecast.

        Returns:
            The largest value on each path, with its mean, quantiles and probabilities.
        """
        span, name = self._span(first, last)
        return Outcome(span.max(axis=1), f"Maximum of {name}")

    def minimum(self, first: int = 1, last: int | None = None) -> Outcome:
        """The distribution of the smallest value over a range of steps.

        Args:
            first: The first step of the range, counting from 1.
            last: The last step, which is included. None is the end of the forecast.

        Returns:
            The smallest value on each path, with its mean, quantiles and probabilities.
        """
        span, name = self._span(first, last)
        return Outcome(span.min(axis=1), f"Minimum of {name}")

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the end of the series and a fan of highest-density regions.

        The fan stops once 2.5% of the paths are infinite.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.
            **options: `probs` gives the probability of each region, and `history` how many past
                values to show. `original=True` keeps a linear axis under a log transform.

        Returns:
            The axes that were drawn on.
        """
        from jaxbnp.plots.figures import predictions

        steps = max(1, int((np.isinf(self.paths.values).mean(axis=0) < _TAIL).sum()))
        transform, distributions = (
            self._predictor.transform,
            map(self._thinned_distribution, range(steps)),
        )
        return predictions.forecast(
            distributions, self._series, transform, self.index[:steps], ax, **options
        )

    def __repr__(self) -> str:
        return f"Forecast of {self._series.name}: {len(self)} step(s), {len(self.paths)} paths"

    def _span(self, first: int, last: int | None) -> tuple[np.ndarray, str]:
        """The paths over these steps, and the words that name the range."""
        first = check_count("The first step", first, 1, len(self))
        last = len(self) if last is None else check_count("The last step", last, first, len(self))
        name = f"{self._series.name} over steps {first} to {last}"
        return self.paths.values[:, first - 1 : last], name

    def _warn(self) -> None:
        """Warn of paths that exploded, and of negative forecasts of a series that never is."""
        paths = self.paths.values
        if self.explosive:
            infinite = np.isinf(paths).any(axis=1).sum()
            about_infinite = (
                f" {infinite} went too far to follow, and count as ±inf. So does a quantile or "
                "mean that depends on them, and a mean is NaN if they left on both sides."
            )
            warn(
                f"{self.explosive} of {len(paths)} forecast paths exploded, to over {EXPLOSIVE:g} "
                "times the range of the data. They are kept and can dominate the mean: prefer "
                "quantiles, or forecast fewer steps." + (about_infinite if infinite else ""),
                ExplosionWarning,
            )
        negative = np.flatnonzero((paths < 0).mean(axis=0) > _TAIL)
        lowest = np.nanmin(self._series.values)
        if negative.size and lowest >= 0:
            # `fit` and `auto` both take these options, and a structure takes no square roots.
            if not self._predictor.memories:
                cure = 'transform="log" or "sqrt"' if lowest > 0 else 'transform="sqrt"'
            else:
                cure = 'transform="log"' if lowest > 0 else "observation=jaxbnp.Censored(lower=0)"
            warn(
                f"{self._series.name} is never negative, but its 95% interval reaches below zero "
                f"at step {negative[0] + 1}. If it cannot be negative, fit it with {cure}.",
                DataWarning,
            )

    def _distribution(self, position: int) -> Distribution:
        return self._history.distribution(self._origin + position)

    def _thinned_distribution(self, position: int) -> Distribution:
        """The distribution at a step: thinned in a long forecast, and otherwise exact."""
        return self._history.distribution(self._origin + position, rough=True)
