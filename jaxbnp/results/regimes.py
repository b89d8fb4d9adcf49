"""What `fit.regimes()` returns."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.diagnostics.prior import prior_run
from jaxbnp.errors import check_choice, check_probability
from jaxbnp.numerics.precision import in_float64
from jaxbnp.predictive.cross_sections import CrossSections
from jaxbnp.predictive.regimes import RegimeDraws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRIOR_DRAWS = 1000  # which put the probability of each number within about 0.01


class Regimes:
    """The regimes of a fitted mixture, numbered from 1 in order of their mean value.

    With a `transform` they describe the transformed series, and in a structure its remainder.
    """

    def __init__(self, draws: RegimeDraws) -> None:
        self._draws, fit = draws, draws.fit
        self._times = fit.series.index[draws.pairs.rows].rename("time")
        self._numbers = pd.RangeIndex(1, draws.probabilities.shape[1] + 1, name="regime")

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each regime, with a row for each fitted time. Rows sum to one."""
        return pd.DataFrame(self._draws.probabilities.copy(), self._times, self._numbers)

    @property
    def tiles(self) -> bool:
        """Whether the components only tile a curve: their lines meet, and their noise is alike."""
        return bool(self._draws.tiles)

    @property
    def explanation(self) -> str:
        """How many regimes there are and how clearly they are apart, in words."""
        if len(self) == 1:
            return "There is one regime: the draws agree on no split of the times."
        if self.tiles:
            return (
                f"The {len(self)} groups only tile a curve, and are no regimes: their lines meet "
                'where they border, and their noise is alike. DensityAR(mean="gp") fits a curve.'
            )
        clear = (self._draws.probabilities.max(axis=1) > 0.9).mean()
        return (
            f"There are {len(self)} regimes. At {clear:.0%} of the times, one of them has a "
            "probability above 90%."
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Describe each regime, in the units of the series.

        Args:
            prob: The probability of each central credible interval.

        Returns:
            A row for each regime. Its `share` is of the times. Its place is the mean `value` that
            it gives, and the mean of each input, as `place[lag 1]`. Its line has an `intercept` and
            slopes such as `slope[lag 1]`, and `noise` is a standard deviation. Each column has an
            interval, such as `share_lower` to `share_upper`.
        """
        tail, inputs = (1 - check_probability("prob", prob)) / 2, self._draws.fit.input_names
        places, slopes = ([f"{kind}[{name}]" for name in inputs] for kind in ("place", "slope"))
        names = ["share", "value", *places, "intercept", *slopes, "noise"]
        draws = self._draws.quantities
        means, (lower, upper) = np.nanmean(draws, 0), np.nanquantile(draws, [tail, 1 - tail], 0)
        columns = [name + end for name in names for end in ("", "_lower", "_upper")]
        table = np.stack([means, lower, upper], axis=-1).reshape(len(self), -1)
        return pd.DataFrame(table, self._numbers, columns)

    def n_components(self) -> pd.DataFrame:
        """The distribution of the number of components in use. A regime may take several.

        Returns:
            A row for each number, with its `posterior` and its `prior` probability.
        """
        counts = self._component_counts
        table = {name: pd.Series(counts[name]).value_counts(normalize=True) for name in counts}
        numbers = pd.RangeIndex(1, max(map(np.max, counts.values())) + 1, name="components")
        return pd.DataFrame(table).reindex(numbers).fillna(0.0)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "series") -> "Axes":
        """Draw the regimes.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.
            kind: "series" shades the series by regime. "scatter" colours each value against its
                most telling input, with each regime's line. "components" sets the posterior of
                their number beside its prior.

        Returns:
            The axes that were drawn on.
        """
        from jaxbnp import plots

        check_choice("kind", kind, ("series", "scatter", "components"))
        if kind == "components":
            return plots.component_counts(self.n_components(), ax)
        fit, (x, y, *_) = self._draws.fit, self._draws.pairs
        if kind == "series":
            return plots.regimes_through_time(fit.y, self.probabilities, ax)
        sections = CrossSections.modelled(fit.predictor, fit.states)
        column = sections.inputs.index(shown := sections.ranked[0])
        observed = pd.DataFrame({sections.label(shown): x[:, column], f"{sections.name} at t": y})
        table, name = self.summary(), fit.input_names[column]
        lines: Any = table[[f"place[{name}]", "value", f"slope[{name}]"]]
        return plots.regimes_on_lags(observed, self.probabilities, lines, ax)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return f"{self.explanation}\n{self.summary().iloc[:, ::3].to_string(float_format='%.3g')}"

    @cached_property
    @in_float64
    def _component_counts(self) -> dict[str, np.ndarray]:
        """Draws of the number of components in use, under the posterior and under the prior."""
        problem = replace(self._draws.whole.problem, layered=None)
        prior = problem.model.describe(prior_run(problem, _PRIOR_DRAWS, 0).draws, problem.scaling)
        described = {"posterior": self._draws.whole.described, "prior": prior}
        return {name: each["n_components"].values.ravel() for name, each in described.items()}

    def _dataset(self) -> xr.Dataset:
        """The group of the ArviZ export. Its `time` is the row number in the series."""
        table = self.summary()
        variables = {
            "probability": (("time", "regime"), self._draws.probabilities),
            "summary": (("regime", "quantity"), table.to_numpy()),
        }
        coords = {"time": self._draws.pairs.rows, "quantity": table.columns.to_list()}
        return xr.Dataset(variables, coords | {"regime": self._numbers.to_numpy()})
