"""The figures of a fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxbnp import plots
from jaxbnp.data.columns import as_numbers
from jaxbnp.diagnostics.checks import check_fitted
from jaxbnp.errors import InputError, check_choice, check_count, check_probability
from jaxbnp.models.offers import LagComponents
from jaxbnp.plots import lags as lag_plots
from jaxbnp.plots.figures import curves, structure
from jaxbnp.predictive import lags
from jaxbnp.predictive.cross_sections import CrossSections, Input, limits, number, short_name
from jaxbnp.predictive.fitted import Posterior, SinglePosterior

_MOST_PERIODS = 5000  # in the figure of one-step densities, each of which takes time to compute
_DEFAULT_PERIODS = 80  # in that figure, which leaves each period wide enough to see
_CELLS = 200  # the number of cells up the y axis of a heat map


class FitPlots:
    """The figures of a fit. Each draws on `ax`, or on a new figure, and returns the axes.

    The figures of the transition vary one or two inputs, and share these arguments:

    - `x`: a lag by its number, or a covariate by its name. None is the most influential.
    - `at`: values for the other inputs, such as `{2: 60, "duration": 4}`. The rest are held at
      their medians. Observations far from the held values are drawn fainter.
    - `original`: with a transform, show the series' own units and not those the model describes.
    """

    def __init__(self, fitted: Posterior) -> None:
        self._fitted = fitted

    def series(self, ax: Axes | None = None) -> Axes:
        """Draw the fitted series.

        Args:
            ax: The axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return plots.series(self._fitted.y, ax)

    def components(self, axes: Any = None, *, prob: float = 0.95) -> np.ndarray:
        """Draw the series with its trend, and below it each other component of the structure.

        Each season has a panel of its own. Beside them, a new figure shows the latest cycle of each
        season, and the holidays by name.

        Args:
            axes: One axes for each component through time. With only one for all the seasons, it
                shows their sum. None makes a new figure.
            prob: The probability of the credible bands.

        Returns:
            An array of the axes that show the components through time.
        """
        return structure.decomposition(self._fitted, axes, prob)

    def effects(self, axes: Any = None, *, prob: float = 0.95) -> np.ndarray:
        """Draw each covariate's smooth or linear effect, as `effect_curve` gives it, with a band.

        Args:
            axes: One axes for each covariate. None makes a new figure.
            prob: The probability of the credible bands.

        Returns:
            An array of the axes.
        """
        return structure.effect_curves(self._fitted.structured, axes, prob)

    def transition_mean(
        self,
        ax: Axes | None = None,
        *,
        x: Input | None = None,
        at: Mapping | None = None,
        prob: float = 0.95,
        original: bool = False,
    ) -> Axes:
        """Draw the mean of the next value against one input, with a credible band, over the data.

        Args:
            ax: The axes to draw on. None makes a new figure.
            x: The lag, by number, or covariate, by name, to vary. None is the most influential.
            at: Values for the other inputs. Those not given are held at their medians.
            prob: The probability of the band.
            original: With a transform, use the units of the series and not those of the model.

        Returns:
            The axes.
        """
        tail = (1 - check_probability("prob", prob)) / 2
        slices, x = self._slices(original, x)
        grid = slices.grid(x, 80)
        rows = [
            (
                distribution.mean(),
                *np.quantile(distribution.for_bands().mean(per_draw=True), [tail, 1 - tail]),
            )
            for distribution in slices.at({x: grid}, at)
        ]
        curve = pd.DataFrame(rows, grid, ["mean", "lower", "upper"])
        observed, caption = slices.observed([x], at), slices.caption([x], at)
        within = slices.grid(None, 2).tolist()
        return plots.mean_band(curve, observed, ax, prob=prob, within=within, title=caption)

    def densities(
        self,
        ax: Axes | None = None,
        *,
        x: Input | None = None,
        points: ArrayLike | None = None,
        at: Mapping | None = None,
        prob: float | None = 0.95,
        original: bool = False,
    ) -> Axes:
        """Draw the density of the next value at a few values of one input.

        Args:
            ax: The axes to draw on. None makes a new figure.
            x: The lag, by number, or covariate, by name, to vary. None is the most influential.
            points: The values of that input. None is its 10%, 50% and 90% quantiles.
            at: Values for the other inputs. Those not given are held at their medians.
            prob: The probability of the bands, drawn for up to six points. None omits them.
            original: With a transform, use the units of the series and not those of the model.

        Returns:
            The axes.
        """
        slices, x = self._slices(original, x)
        column = slices.column(x)
        usual = np.unique(np.quantile(column, [0.1, 0.5, 0.9], method="nearest"))
        chosen = usual if points is None else as_numbers(points, "points").ravel()
        names = [f"{short_name(x)} = {number(point, column)}" for point in chosen]
        tables = curves.densities(slices.at({x: chosen}, at), prob, None)
        return plots.densities(tables, names, ax, title=slices.caption([x], at))

    def transition_density(
        self,
        ax: Axes | None = None,
        *,
        x: Input | None = None,
        at: Mapping | None = None,
        original: bool = False,
    ) -> Axes:
        """Draw the density of the next value against one input, as a heat map with its modes.

        Args:
            ax: The axes to draw on. None makes a new figure.
            x: The lag, by number, or covariate, by name, to vary. None is the most influential.
            at: Values for the other inputs. Those not given are held at their medians.
            original: With a transform, use the units of the series and not those of the model.

        Returns:
            The axes.
        """
        slices, x = self._slices(original, x)
        grid, values = slices.grid(x, 90), slices.grid(None, _CELLS)
        density_grids = [distribution.density_grid() for distribution in slices.at({x: grid}, at)]
        cells = [curves.cell_densities(density_grid, values) for density_grid in density_grids]
        density = xr.DataArray(cells, [grid, values], name="density")
        observed, caption = slices.observed([x], at), slices.caption([x], at)
        return plots.heat_map(
            density, curves.modes(grid, density_grids), observed, ax, title=caption
        )

    def surface(
        self,
        ax: Axes | None = None,
        *,
        x: Input | None = None,
        y: Input | None = None,
        statistic: str = "mean",
        at: Mapping | None = None,
        original: bool = False,
    ) -> Axes:
        """Draw the mean or standard deviation of the next value over two inputs.

        Args:
            ax: The axes to draw contours on, or 3-D axes for a surface. None makes a new figure.
            x: The lag, by number, or covariate, by name, along the x axis. None is the most
                influential other than y.
            y: The input along the y axis. None is the most influential other than x.
            statistic: "mean" or "std".
            at: Values for the other inputs. Those not given are held at their medians.
            original: With a transform, use the units of the series and not those of the model.

        Returns:
            The axes.
        """
        check_choice("statistic", statistic, ("mean", "std"))
        slices = self._original if original else self._modelled
        if len(slices.inputs) < 2:
            raise InputError("A surface needs two lags or covariates. Use transition_mean for one.")
        if x is None:
            x = next(which for which in slices.ranked if which != y)
        if y is None:
            y = next(which for which in slices.ranked if which != x)
        grids = [slices.grid(which, 17) for which in (x, y)]
        if x == y:
            raise InputError(f"x and y must be different inputs, but both are {x!r}.")
        across, up = np.meshgrid(*grids, indexing="ij")
        points = slices.at({x: across.ravel(), y: up.ravel()}, at)
        heights = np.array([getattr(distribution, statistic)() for distribution in points])
        name = f"{'mean' if statistic == 'mean' else 'standard deviation'} of {slices.name} at t"
        values = xr.DataArray(heights.reshape(across.shape), grids, name=name)
        return plots.surface(
            values, slices.observed([x, y], at), ax, title=slices.caption([x, y], at)
        )

    def predictive(
        self, ax: Axes | None = None, *, start: Any = None, stop: Any = None, original: bool = False
    ) -> Axes:
        """Draw each period's one-step predictive density, with the value that came.

        Args:
            ax: The axes to draw on. None makes a new figure.
            start: The first time, as in `fit.y.loc[start:stop]`. None shows the 80 periods up to
                `stop`.
            stop: The last time. None is that of the last observed value.
            original: Keep a linear axis under a log transform.

        Returns:
            The axes.
        """
        y = self._fitted.y
        stop = y.last_valid_index() if stop is None else stop
        try:
            rows = pd.Series(np.arange(len(y)), y.index).loc[start:stop].to_numpy()
        except (KeyError, TypeError, ValueError):
            rows = np.arange(0)
        rows = rows[-_DEFAULT_PERIODS:] if start is None else rows
        if y.iloc[rows].isna().all():
            raise InputError(
                f"No value lies from start={start!r} to stop={stop!r}. The series runs from "
                f"{y.index[0]} to {y.index[-1]}."
            )
        check_count("The number of periods from start to stop", len(rows), 1, _MOST_PERIODS)
        axis = curves.axis_warp(self._fitted.predictor.transform, y.to_numpy(), original)
        y, history = y.iloc[rows], self._fitted.history()
        values = pd.Index(np.linspace(*limits(axis.forward(y.dropna().to_numpy()), 0.2), _CELLS))
        cells = np.full((len(rows), _CELLS), np.nan)
        for i in np.flatnonzero(rows >= max(self._fitted.predictor.lags)):
            density_grid = curves.on_axis(axis, history.distribution(rows[i])).density_grid(
                fine=False
            )
            heights = curves.cell_densities(density_grid, values)
            # The floor on the peak leaves a column blank if its density lies off the axes.
            cells[i] = heights / max(heights.max(), 1e-3 / np.ptp(values))
        coords = {"value": axis.inverse(values.to_numpy())}
        density = xr.DataArray(cells, coords, ("time", "value"), "share of peak density")
        return plots.densities_through_time(density, y, ax, log=axis.name is not None)

    def volatility(self, ax: Axes | None = None) -> Axes:
        """Draw the standard deviation of the one-step prediction, through time.

        Args:
            ax: The axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        deviations = self._fitted.volatility.reindex(self._fitted.series.index)
        ax = plots.series(deviations.rename(f"one-step sd of {self._fitted.series.name}"), ax)
        ax.set_ylim(0, 1.08 * deviations[np.isfinite(deviations)].max())
        return ax

    def calibration(self, ax: Axes | None = None) -> Axes:
        """Draw the PIT histogram of the fitted series. `fit.check().plot()` adds the residuals.

        Args:
            ax: The axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        return plots.pit_histogram(check_fitted(self._fitted).histogram, ax)

    def inclusion(self, ax: Axes | None = None) -> Axes:
        """Draw the probability that each lag and covariate matters, for a fit with `select=True`.

        Args:
            ax: The axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        selecting = (part for part in self._fitted.parts if "included" in part.draws)
        return lag_plots.inclusion(lags.inclusion(next(selecting, self._fitted.parts[0]).core), ax)

    def lag_weights(self, ax: Axes | None = None, *, prob: float = 0.95) -> Axes:
        """Draw each lag's weight in a `GPMTD`, with its interval and probability of inclusion.

        Args:
            ax: The axes to draw on. None makes a new figure.
            prob: The probability of the credible intervals.

        Returns:
            The axes.
        """
        return lag_plots.lag_weights(lags.lag_weights(self._selector(), prob=prob), ax, prob=prob)

    def lag_function(
        self, ax: Axes | None = None, *, x: Input | None = None, prob: float = 0.95
    ) -> Axes:
        """Draw a `GPMTD`'s function of one input over the data, and mark the values it explains.

        Args:
            ax: The axes to draw on. None makes a new figure.
            x: The lag, by number, or covariate, by name. None is the one with the most weight.
            prob: The probability of the credible band.

        Returns:
            The axes.
        """
        fit = self._selector()
        x = lags.lag_weights(fit)["mean"].iloc[1:].idxmax() if x is None else x
        curve, component = lags.lag_function(fit, x, prob=prob), lags.component_of(fit, x)
        data, name = fit.problem.transitions, CrossSections.modelled(fit.predictor, fit.series).name
        observed = pd.DataFrame(
            np.column_stack(
                [data.x[:, component - 1], data.y, lags.allocations(fit)[:, component]]
            ),
            columns=[curve.index.name, f"{name} at t", "allocation"],
        )
        return lag_plots.lag_function(curve, observed, ax, prob=prob)

    def allocations(self, ax: Axes | None = None) -> Axes:
        """Draw the probability that each fitted value came from each lag of a `GPMTD`, by time.

        Args:
            ax: The axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        shares = lags.allocations(fit := self._selector())
        times = fit.series.index[fit.problem.transitions.rows]
        return lag_plots.allocations(pd.DataFrame(shares.values, times, shares.indexes["lag"]), ax)

    def __repr__(self) -> str:
        names = [name for name in vars(FitPlots) if not name.startswith("_")]
        return f"Figures of a fit. Call one of: {', '.join(names)}."

    @cached_property
    def _modelled(self) -> CrossSections:
        return modelled(self._fitted)

    @cached_property
    def _original(self) -> CrossSections:
        return CrossSections(self._fitted.predictor, self._fitted.states)

    def _selector(self) -> SinglePosterior:
        """The heaviest fit that has a weight for each lag."""
        if not (fits := selectors(self._fitted)):
            raise InputError("This result has no weight for each lag. Fit a GPMTD.")
        return fits[0]

    def _slices(self, original: bool, x: Input | None) -> tuple[CrossSections, Input]:
        """The cross-sections on the chosen scale, and the input to vary."""
        slices = self._original if original else self._modelled
        x = slices.ranked[0] if x is None else x
        slices.column(x)  # refuses what is not an input
        return slices, x


def modelled(fitted: Posterior) -> CrossSections:
    """Cross-sections of the transition on the model's scale.

    For a single fit with a structure, they describe the remainder that the structure leaves.
    """
    if isinstance(fitted, SinglePosterior):
        fitted = fitted.core
    cross_sections = CrossSections if fitted.predictor.memories else CrossSections.modelled
    return cross_sections(fitted.predictor, fitted.states)


def selectors(fitted: Posterior) -> list[SinglePosterior]:
    """The fits that have a weight for each lag, those that count most in a stack first."""
    return [fit.core for fit in fitted.parts if fit.model.offer(LagComponents)]
