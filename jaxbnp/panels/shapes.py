"""The seasonal shapes of a pool's series, side by side."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxbnp.errors import InputError
from jaxbnp.layers.pooling.readings import relative_season
from jaxbnp.layers.structure.options import as_periods
from jaxbnp.panels.pool import Pool
from jaxbnp.results.fit import Fit, sampled_draws
from jaxbnp.results.result import posterior_of


def seasonal_shapes(pool: Pool, fits: dict[Hashable, Fit]) -> pd.DataFrame:
    """A column for each series, with its first season as a share of its level, over one cycle."""
    if not (periods := as_periods(pool.structure.season)):
        raise InputError("This pool has no season to draw. See clusters().")
    anchor, cycle = pool.anchor, int(np.ceil(max(periods)))
    ticks, shapes = anchor.ticks(len(anchor.values) + np.arange(cycle)), {}
    for name, fit in fits.items():
        data = posterior_of(fit).parts[0].problem.sampled[1]
        shapes[name] = relative_season(sampled_draws(fit), data, ticks)
    names = pd.Index(list(shapes), tupleize_cols=False)
    return pd.DataFrame(np.transpose(list(shapes.values())), anchor.future_index(cycle), names)
