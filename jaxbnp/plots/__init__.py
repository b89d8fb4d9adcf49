"""Matplotlib figures of labelled arrays. `fit.plot` and the `plot` methods of results call these.

Each takes the axes to draw on, or makes a figure, and returns the axes.
"""

from jaxbnp.plots.calibration import autocorrelation, pit_histogram, residuals
from jaxbnp.plots.clusters import cluster_shapes
from jaxbnp.plots.dynamics import implied
from jaxbnp.plots.effects import cycle, effect, holidays
from jaxbnp.plots.lags import allocations, inclusion, lag_function, lag_weights
from jaxbnp.plots.regimes import component_counts, regimes_on_lags, regimes_through_time
from jaxbnp.plots.timelines import components, densities_through_time, fan, series, simulations
from jaxbnp.plots.transitions import densities, heat_map, mean_band, surface

__all__ = [
    "allocations",
    "autocorrelation",
    "cluster_shapes",
    "component_counts",
    "components",
    "cycle",
    "densities",
    "densities_through_time",
    "effect",
    "fan",
    "heat_map",
    "holidays",
    "implied",
    "inclusion",
    "lag_function",
    "lag_weights",
    "mean_band",
    "pit_histogram",
    "regimes_on_lags",
    "regimes_through_time",
    "residuals",
    "series",
    "simulations",
    "surface",
]
