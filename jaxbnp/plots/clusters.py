"""The figure of a pooled panel's clusters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from jaxbnp.plots.axes import DATA, MODEL, checked_panels, grid_of_axes, label, time_axis

_MOST_PANELS = 9


def cluster_shapes(shapes: pd.DataFrame, clusters: pd.Series, axes: Any = None) -> np.ndarray:
    """Draw the seasons of each cluster's series, and their mean, for the nine largest clusters.

    Args:
        shapes: A column for each series, with its season as a share of its level, by time.
        clusters: The cluster of each of those series, in the same order.
        axes: One axes for each cluster. None makes a new figure.

    Returns:
        An array of the axes.
    """
    sizes = clusters.value_counts().iloc[:_MOST_PANELS].sort_index()
    names = [f"cluster {number}" if number else "in no cluster" for number in sizes.index]
    panels = grid_of_axes(len(names)) if axes is None else checked_panels(axes, names)
    for ax, name, (number, size) in zip(panels, names, sizes.items(), strict=True):
        times, own = time_axis(ax, shapes.index), shapes.to_numpy()[:, clusters == number]
        ax.plot(times, own, color=DATA, lw=0.6, alpha=float(np.clip(3 / size, 0.08, 0.5)))
        ax.plot(times, own.mean(axis=1), color=MODEL, lw=2.2)
        ax.set_title(f"{name}: {size} series", fontsize="medium", loc="left")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        label(ax, y="season, over the level")
        if ax is not panels[0]:
            ax.sharey(panels[0])
    panels[0].set_ylim(*np.quantile(shapes, [0, 1]) + np.ptp(shapes) * np.array([-0.05, 0.05]))
    return panels
