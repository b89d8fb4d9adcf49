"""The forecast of a sum of series."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxbnp.errors import DataWarning, warn
from jaxbnp.inference.sampling.progress import watched
from jaxbnp.panels import shocks
from jaxbnp.panels.alignment import first_row, shared_calendar
from jaxbnp.panels.inputs import Named
from jaxbnp.panels.verdicts import some_names
from jaxbnp.predictive.dynamics.events import Beyond
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.results.forecast import interval_levels
from jaxbnp.results.predictive_base import check_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATHS = 2000
_SHOWN = 60  # past periods in the figure
_FAN = 0.95, 0.8, 0.5  # the probabilities of its intervals


class Total:
    """The forecast of a sum of series, as joint paths.

    Attributes:
        paths: The simulated sums, as (path, step). Those of groups add up to those of the whole,
            path by path, for the same seed.
        index: The time of each step.
        y: The sum so far, of the series that had begun at each time. It is NaN at any one's gap.
    """

    def __init__(
        self, paths: Float[np.ndarray, "paths steps"], index: pd.Index, y: pd.Series
    ) -> None:
        coords = {"step": np.arange(1, len(index) + 1), "time": ("step", index.to_numpy())}
        self.paths = xr.DataArray(paths, coords, ("path", "step"), y.name)
        self.index, self.y = index, y

    def mean(self) -> xr.DataArray:
        """The mean over the paths.

        Returns:
            An array along `step`.
        """
        return self.paths.mean("path", skipna=False)

    def std(self) -> xr.DataArray:
        """The standard deviation over the paths.

        Returns:
            An array along `step`.
        """
        return self.paths.std("path", skipna=False)

    def quantile(self, q: ArrayLike) -> xr.DataArray:
        """Quantiles over the paths.

        Args:
            q: A probability strictly between 0 and 1, or a flat sequence of them.

        Returns:
            An array along `step`. A sequence adds the last dimension `quantile`.
        """
        levels = self.paths.quantile(check_values("quantile", q), "path", method="inverted_cdf")
        return levels.transpose("step", ...).assign_coords(time=self.paths["time"])

    def probability(
        self, *, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> xr.DataArray:
        """The probability of being strictly above a level, or strictly below one, at each step.

        Args:
            above: The level to exceed, as in `Forecast.probability`.
            below: The level to fall under.

        Returns:
            The share of the paths on which that holds, along `step`.
        """
        holds = Beyond(above, below, len(self)).holds(self.paths.values)
        return self.paths.copy(data=holds).mean("path").rename("probability")

    def to_frame(self, prob: float | Sequence[float] = 0.95) -> pd.DataFrame:
        """Tabulate the point forecasts and their prediction intervals.

        Args:
            prob: The probability of the central interval, or a list of several.

        Returns:
            A row for each step, with the columns of `Forecast.to_frame`.
        """
        levels = interval_levels(prob)
        table = np.column_stack([self.mean(), self.quantile(list(levels.values()))])
        return pd.DataFrame(table, self.index, ["mean", *levels])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the end of the sum, and a fan of central intervals.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes that were drawn on.
        """
        from jaxbnp import plots

        steps = pd.Index(self.paths["step"].values, name="step")
        fans = [self.to_frame(prob).set_axis(steps).assign(prob=prob) for prob in _FAN]
        no_modes = pd.DataFrame({"mode": [], "height": []}, steps[:0])
        return plots.fan(self.y.iloc[-_SHOWN:], self.index, pd.concat(fans), no_modes, ax)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return f"Forecast of {self.y.name}: {len(self)} step(s), {len(self.paths)} paths"


class Totals:
    """The series of a panel on one calendar, with the ties between their errors."""

    def __init__(self, fits: dict[Hashable, Posterior]) -> None:
        series = {name: fit.series for name, fit in fits.items()}
        shared_calendar(dict(series))
        anchor = max(series.values(), key=lambda each: len(each.values))
        ends = {name: first_row(each, anchor) + len(each.values) for name, each in series.items()}
        latest = max(ends, key=lambda name: (ends[name], len(series[name].values)))
        self._fits, self._latest = fits, series[latest]
        self._behind = {name: ends[latest] - end for name, end in ends.items()}
        errors = [shocks.error_scores(fits[name], self._behind[name]) for name in fits]
        self._ties = dict(zip(fits, shocks.loadings(np.array(errors)), strict=True))

    def forecast(
        self, steps: int, groups: Mapping[Hashable, Hashable], exog: Named, seed: int
    ) -> dict[Hashable, Total]:
        """The total of each group. A series' paths do not depend on the grouping."""
        index, rng = self._latest.future_index(steps), np.random.default_rng(seed)
        if late := [name for name in groups if self._behind[name]]:
            warn(
                f"{some_names(late)} end before the others, and are forecast up to their end "
                "first. Leave out any that have closed.",
                DataWarning,
            )
        paths = min(_MOST_PATHS, *(fit.predictor.size for fit in self._fits.values()))
        weights = list(rng.normal(size=(steps, paths, shocks.PERIODS)))
        seeds = dict(zip(self._fits, rng.integers(2**62, size=len(self._fits)), strict=True))
        sums: dict[Hashable, Any] = dict.fromkeys(groups.values(), 0.0)
        past, names = dict(sums), list(groups)
        for name in (names[number] for number in watched(range(len(names)), "adding up")):
            fit, ahead = self._fits[name], self._behind[name] + steps
            future = fit.series.followed_by(ahead, fit.series.future_exog(exog[name], ahead))
            own = shocks.joint_paths(fit, future, self._ties[name], weights, int(seeds[name]))
            sums[groups[name]] = sums[groups[name]] + own
            past[groups[name]] = past[groups[name]] + self._on_the_calendar(future.values[:-steps])
        times = self._latest.index
        return {
            group: Total(sums[group], index, pd.Series(past[group], times, name=str(group)))
            for group in sums
        }

    def _on_the_calendar(self, values: np.ndarray) -> np.ndarray:
        """The values at the times of the latest series, with zeros before the first."""
        values = values[np.isnan(values).argmin() :][-len(self._latest.values) :]
        return np.pad(values, (len(self._latest.values) - len(values), 0))
