"""The seasonal shapes of a pool's series, side by side."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxbnp.errors import InputError
from jaxbnp.layers.structure.options import as_periods
from jaxbnp.layers.structure.seasons import wave_basis
from jaxbnp.panels.pool import Pool
from jaxbnp.results.fit import Fit


def seasonal_shapes(pool: Pool, fits: dict[Hashable, Fit]) -> pd.DataFrame:
    """A column for each series, with its first season as a share of its level, over one cycle."""
    if not (periods := as_periods(pool.structure.season)):
        raise InputError("This pool has no season to draw. See clusters().")
    anchor, cycle = pool.anchor, int(np.ceil(max(periods)))
    rows, shapes = len(anchor.values) + np.arange(cycle), {}
    for name, fit in fits.items():
        constants = fit._problem.sampled[1].constants
        ticks = anchor.ticks(rows) - constants["pool_offset"]
        basis = wave_basis(constants["frequency"], constants["phase"], ticks)
        waves = fit._run.draws["structure_waves"].mean(axis=(0, 1))
        shapes[name] = basis @ waves / constants["magnitude"]
    names = pd.Index(list(shapes), tupleize_cols=False)
    return pd.DataFrame(np.transpose(list(shapes.values())), anchor.future_index(cycle), names)
