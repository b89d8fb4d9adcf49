"""Figures of a mixture's regimes."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxbnp.plots import timelines
from jaxbnp.plots.axes import (
    ACCENT,
    COLORS,
    MODEL,
    cell_edges,
    get_axes,
    label,
    legend,
    scatter,
    time_axis,
)

_SHADE = 0.35  # the opacity behind the series, where one regime is certain


def regimes_through_time(y: pd.Series, probabilities: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a series over bands, whose heights at each time are the regimes' probabilities.

    Args:
        y: The series, indexed by time.
        probabilities: A row for some of those times, and a column for each regime.
        ax: The axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    ax = timelines.series(y, ax)
    edges = cell_edges(time_axis(ax, y.index))
    tops = probabilities.cumsum(axis=1).reindex(y.index).fillna(0.0).to_numpy().T
    bottoms, colors = np.vstack([0 * tops[:1], tops[:-1]]), _colors(probabilities)
    for top, bottom, color in zip(tops, bottoms, colors, strict=True):
        band = ax.fill_between(
            edges,
            np.append(bottom, 0),
            np.append(top, 0),
            step="post",
            transform=ax.get_xaxis_transform(),
        )
        band.set(facecolor=color, alpha=_SHADE, linewidth=0, zorder=0, rasterized=True)
    _name_regimes(ax, probabilities, _SHADE)
    return ax


def regimes_on_lags(
    observed: pd.DataFrame, probabilities: pd.DataFrame, lines: pd.DataFrame, ax: Axes | None = None
) -> Axes:
    """Draw each value against an input, in the colour of its likeliest regime, with their lines.

    Args:
        observed: Two columns, the input and the value, which name the axes.
        probabilities: A row for each of those, and a column for each regime. A point is fainter
            where its regime is in doubt.
        lines: A row for each regime: the x and y of a point on its line, and the slope.
        ax: The axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    ax, (x, y), chances = get_axes(ax), observed.to_numpy().T, probabilities.to_numpy()
    likeliest, colors = chances.argmax(axis=1), _colors(probabilities)
    scatter(ax, x, y, 0.8 * chances.max(axis=1) ** 2).set_color(colors[likeliest])
    for regime in np.unique(likeliest):
        (at, value, slope), ends = lines.iloc[regime], np.quantile(x[likeliest == regime], [0, 1])
        ax.plot(ends, value + slope * (ends - at), color=colors[regime], lw=2)
    label(ax, *observed.columns)
    _name_regimes(ax, probabilities, 1.0)
    return ax


def component_counts(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the posterior of the number of components in use, beside its prior.

    Args:
        table: A row for each number, with its `posterior` and `prior` probability.
        ax: The axes to draw on. None makes a new figure.

    Returns:
        The axes.
    """
    ax = get_axes(ax)
    bars = ax.bar(table.index, table["posterior"], 0.7, color=MODEL, alpha=0.5)
    [prior] = ax.plot(table.index, table["prior"], "o-", color=ACCENT, lw=1, ms=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, "components in use", "probability")
    legend(ax, [(bars[0], "posterior"), (prior, "prior")])
    return ax


def _colors(probabilities: pd.DataFrame) -> np.ndarray:
    """A row of red, green and blue for each regime."""
    return np.array(
        [*itertools.islice(itertools.cycle(map(to_rgb, COLORS)), probabilities.shape[1])]
    )


def _name_regimes(ax: Axes, probabilities: pd.DataFrame, opacity: float) -> None:
    pairs = zip(_colors(probabilities), probabilities.columns, strict=True)
    legend(ax, [(Patch(color=c, alpha=opacity, lw=0), f"regime {name}") for c, name in pairs])
