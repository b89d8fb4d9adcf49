"""The distribution of the values after the end of a series."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.data.series import Series
from jaxbnp.errors import (
    ExplosionWarning,
    InputError,
    check_count,
    check_probability,
    check_seed,
    warn,
)
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.history import History
from jaxbnp.predictive.predictor import Predictor
from jaxbnp.results.outlook import Outlook

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATH_VALUES = 100_000_000
_EXPLOSIVE = 100.0  # ranges of the data, from its median


class Forecast(Outlook):
    """The posterior predictive distribution of each coming value, along the dimension `step`.

    Each posterior draw gives one path. Densities, means and quantiles average the exact transition
    over the paths up to the step before, so they are smoother than a histogram of `paths`.

    Attributes:
        paths: The simulated values, (path, step).
        index: The time of each step.
        explosive: How many paths ran far outside the range of the data. They are kept.
    """

    _dim = "step"

    def __init__(
        self, predictor: Predictor, series: Series, steps: int, exog: Any = None, seed: int = 0
    ) -> None:
        steps = check_count("steps", steps, 1, _MOST_PATH_VALUES // predictor.size)
        self.index: pd.Index = series.future_index(steps)
        covariates = np.vstack([series.exog, series.future_exog(exog, steps)])
        values = np.append(series.values, np.full(steps, np.nan))
        self._origin = len(series.values)
        self._history = History(predictor, series, values, covariates, check_seed(seed))
        coords = {"step": np.arange(1, steps + 1), "time": ("step", self.index.to_numpy())}
        super().__init__(predictor, series, coords)

        rows = range(self._origin, self._origin + steps)
        z = np.column_stack([self._history.value(row) for row in rows])
        paths = np.column_stack([self._history.observe(row) for row in rows])
        self.paths = xr.DataArray(paths, coords, ("path", "step"), series.name)
        far = np.abs(z - self._history.center) > _EXPLOSIVE * self._history.extent
        self.explosive = int(far.any(axis=1).sum())
        if self.explosive:
            warn(
                f"{self.explosive} of {len(z)} forecast paths exploded, to over {_EXPLOSIVE:g} "
                "times the range of the data. They are kept and can dominate the mean: prefer "
                "quantiles, or forecast fewer steps.",
                ExplosionWarning,
            )

    def to_frame(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each step: `mean`, `median`, and the central interval `lower` to `upper`.

        For an ordinal series, each category's probability follows, as `p(category)`.
        """
        tail = (1 - check_probability("prob", prob)) / 2
        median, lower, upper = self.quantile([0.5, tail, 1 - tail]).values.T
        columns = {"mean": self.mean().values, "median": median, "lower": lower, "upper": upper}
        if self._predictor.record.categories:
            columns |= {f"p({c:g})": own.to_numpy() for c, own in self.probabilities().items()}
        return pd.DataFrame(columns, self.index)

    def probabilities(self) -> pd.DataFrame:
        """For an ordinal series: a row for each step, and a column for each category."""
        if not (known := self._predictor.record.categories):
            raise InputError("Only a fit with observation=Ordinal() has categories. Use pdf.")
        categories = pd.Index(known, name="category")
        return pd.DataFrame(self.pdf(categories).values, self.index, categories)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the end of the series and a fan of highest-density regions."""
        from jaxbnp.figures import outlooks

        transform, each = self._predictor.transform, self._distributions()
        return outlooks.forecast(each, self._series, transform, self.index, ax, **options)

    def __repr__(self) -> str:
        return f"Forecast of {self._series.name}: {len(self)} step(s), {len(self.paths)} paths"

    def _distribution(self, position: int) -> Distribution:
        return self._history.distribution(self._origin + position)
