"""Figures with time along the x axis."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxbnp.plots.axes import (
    ACCENT,
    DATA,
    MODEL,
    SHADES,
    WIDE,
    cell_edges,
    checked_panels,
    color_bar,
    get_axes,
    label,
    legend,
    mark_modes,
    percent,
    stacked_axes,
    time_axis,
)

COMPONENT_HEIGHT = 1.55  # inches, for the panel of one component

_MOST_MARKED = 150  # values. A longer series is a plain line, since its dots would merge
_MOST_RANGES = 3  # how far the view of simulations extends past the data, in ranges of the data
# A step longer than this many usual steps skips a closure, such as a weekend. The lengths of months
# differ by less.
_CLOSED = 1.5


def series(y: pd.Series, ax: Axes | None = None) -> Axes:
    """Draw a series as a line that breaks at its gaps.

    Args:
        y: The series, indexed by time.
        ax: The axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    ax = get_axes(ax, WIDE)
    _line(ax, time_axis(ax, y.index), y)
    ax.margins(x=0.01)
    return ax


def components(y: pd.Series, table: pd.DataFrame, axes: Any = None) -> np.ndarray:
    """Draw the components of a series, such as its trend and season, in a panel each.

    Args:
        y: The series, which is drawn in the first panel.
        table: A row for each time of y, or for its latest ones. A column such as `trend` gets a
            panel if it has a band, `trend_lower` to `trend_upper`, and is not all zero. Seasons
            such as `season_24` and `season_168` are drawn in the place of their sum, `season`.
        axes: One axes for each panel. With only one for all the seasons, it shows their sum. None
            makes a new figure.

    Returns:
        An array of the axes.
    """
    y, names = y.iloc[-len(table) :], component_names(table)
    if axes is None:
        axes = stacked_axes(len(names), COMPONENT_HEIGHT)
    elif np.size(axes) == len(summed := component_names(table, each_season=False)):
        names = summed
    panels = checked_panels(axes, names)
    for ax, name in zip(panels, names, strict=True):
        times = time_axis(ax := get_axes(ax), y.index)
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        band = ax.fill_between(times, lower, upper, color=MODEL, alpha=0.25, lw=0)
        [line] = ax.plot(times, table[name], color=MODEL, lw=1.2, zorder=3)
        if name == names[0]:
            legend(ax, [(_line(ax, times, y), "observed"), (line, "mean"), (band, "credible band")])
        label(ax, x=None if name == names[-1] else "", y=name)
        ax.margins(x=0.01)
    return panels


def component_names(table: pd.DataFrame, each_season: bool = True) -> list[str]:
    """The components that have a band and are not all zero, with each season or with their sum."""
    names = [name for name in table if f"{name}_lower" in table and table[name].abs().max() > 0]
    seasons = [name for name in names if str(name).startswith("season_")]
    if not seasons or "season" not in names:
        return names
    return [name for name in names if name not in (["season"] if each_season else seasons)]


def fan(
    past: pd.Series,
    future: pd.Index,
    regions: pd.DataFrame,
    modes: pd.DataFrame,
    ax: Axes | None = None,
    *,
    log: bool = False,
) -> Axes:
    """Draw a fan chart: the end of a series, then the regions of each coming step.

    Each step is drawn as a separate column: lines between steps would join modes that no path
    joins.

    Args:
        past: The values to show before the forecast, indexed by time.
        future: The times of the coming steps.
        regions: Intervals from `lower` to `upper`, each part of the region of probability `prob`.
            The index is the step, from 1.
        modes: Each `mode` and its `height` relative to the tallest, also indexed by the step.
        ax: The axes to draw on. None makes a new figure.
        log: Use a logarithmic y axis.

    Returns:
        The axes.
    """
    ax = get_axes(ax, WIDE)
    # A forecast beyond 2262 is in a coarser unit than nanoseconds.
    dated = future.dtype.kind == past.index.dtype.kind == "M"
    earlier = past.index.as_unit(future.unit) if dated else past.index
    times = time_axis(ax, earlier.append(future).rename(future.name))
    before, ahead, sides = times[: len(past)], times[len(past) :], _sides(times)[:, len(past) :]
    line = _line(ax, before, past)
    entries: list = [(line, "observed")] if len(past) else []
    probs = np.unique(regions.prob)
    for prob, strength in zip(probs, np.linspace(0.75, 0.2, len(probs)), strict=True):
        region, color = regions[regions.prob == prob], 1 - strength * (1 - np.array(to_rgb(MODEL)))
        left, right = sides[:, region.index - 1]
        corners = [
            (left, region.lower),
            (right, region.lower),
            (right, region.upper),
            (left, region.upper),
        ]
        boxes = PolyCollection(list(np.transpose(corners, (2, 0, 1))), zorder=2 - prob)
        boxes.set(facecolor=color, edgecolor=color, linewidth=0.3)  # edges hide the seams
        ax.add_collection(boxes)
        entries.append((Patch(color=tuple(color)), percent(prob)))
    dots = mark_modes(ax, ahead[modes.index - 1], modes, 14 if len(future) <= 30 else 4)
    if log:
        _log_axis(ax, min(regions.lower.min(), past.min()) if len(past) else regions.lower.min())
    ax.margins(x=0.01)
    ax.autoscale_view()
    legend(ax, [*entries, dots] if len(modes) else entries)
    return ax


def _sides(times: np.ndarray) -> np.ndarray:
    """The left and right side of a column for each time. None reaches across closed hours."""
    edges = cell_edges(times)
    reach = np.abs(np.stack([edges[:-1], edges[1:]]) - times)
    usual = np.median(reach)
    return times + np.array([[-1], [1]]) * np.where(reach > _CLOSED * usual, usual, reach)


def simulations(
    y: pd.Series, paths: pd.DataFrame, bands: dict[float, pd.DataFrame], ax: Axes | None = None
) -> Axes:
    """Draw a series over simulated ones.

    Args:
        y: The observed series, indexed by time.
        paths: A column for each simulated series, indexed by some of the times of `y`.
        bands: By probability, the `lower` and `upper` ends at those times.
        ax: The axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    ax = get_axes(ax, WIDE)
    times = time_axis(ax, y.index)
    entries: list = [(_line(ax, times, y), "observed")]
    # Paths that explode would flatten the series, so the view ends some of its ranges away.
    reach = _MOST_RANGES * (y.max() - y.min())
    low, high = y.min() - reach, y.max() + reach
    ends = np.concatenate(
        [y.dropna(), *(band[["lower", "upper"]].stack() for band in bands.values())]
    )
    low, high = max(low, ends.min()), min(high, ends.max())

    def clipped(table: pd.DataFrame) -> pd.DataFrame:
        """The table at every time of y, clipped far outside the view."""
        return table.reindex(y.index).clip(low - 100 * reach, high + 100 * reach)

    for prob, strength in zip(sorted(bands), np.linspace(0.4, 0.15, len(bands)), strict=True):
        band, color = clipped(bands[prob]), tuple(1 - strength * (1 - np.array(to_rgb(MODEL))))
        ax.fill_between(times, band.lower, band.upper, color=color, lw=0, zorder=1 - prob)
        entries.append((Patch(color=color), percent(prob)))
    if lines := ax.plot(times, clipped(paths).to_numpy(), color=ACCENT, lw=0.5, zorder=1.5):
        entries.append((lines[0], "simulated"))
    ax.margins(x=0.01)
    ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    legend(ax, entries)
    return ax


def densities_through_time(
    density: xr.DataArray, y: pd.Series, ax: Axes | None = None, *, log: bool = False
) -> Axes:
    """Draw a density for each time as a heat map, with the series over it.

    Args:
        density: The densities over (time, value), with a row for each value of y.
        y: The series, indexed by time.
        ax: The axes to draw on. None makes a new figure.
        log: Use a logarithmic y axis.

    Returns:
        The axes.
    """
    ax = get_axes(ax, WIDE)
    times, values = time_axis(ax, y.index), cell_edges(density[density.dims[1]].values)
    mesh = ax.pcolormesh(
        cell_edges(times), values, density.values.T, cmap=SHADES, vmin=0, rasterized=True
    )
    color_bar(ax, mesh, density.name)
    line = _line(ax, times, y)
    line.set(linewidth=0.4, markersize=4.5)
    if log:
        _log_axis(ax, values[0])
    ax.set_ylim(values[0], values[-1])
    legend(ax, [(line, "observed"), (Patch(color=SHADES(0.8)), "one-step predictive density")])
    return ax


def _log_axis(ax: Axes, lowest: float) -> None:
    """Make the y axis logarithmic, but linear near zero if the `lowest` value is not positive."""
    if lowest > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _line(ax: Axes, times: np.ndarray, y: pd.Series) -> Line2D:
    """Draw an observed series, and label the y axis with its name."""
    # A value between two gaps has no line, so it is marked however long the series is.
    gap = np.pad(y.isna().to_numpy(), 1, constant_values=True)
    marked = None if len(y) <= _MOST_MARKED else gap[:-2] & gap[2:]
    [line] = ax.plot(times, y.to_numpy(), ".-", color=DATA, lw=0.8, ms=3.5, markevery=marked)
    label(ax, y=y.name)
    return line
