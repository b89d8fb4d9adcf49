"""The datasets that make up the export of one series' fit to ArviZ."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.diagnostics.groups import dated
from jaxbnp.diagnostics.variables import as_dataset, observed, sample_stats
from jaxbnp.errors import InputError
from jaxbnp.models.base import Draws, Variable
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.predictive.history import History

Groups = dict[str, xr.Dataset]


class ExportOptions(NamedTuple):
    """The switches of `to_arviz`, which describes them."""

    log_likelihood: bool = False
    posterior_predictive: bool = False
    prior: bool = False
    log_prior: bool = False
    compact: bool = False


def basic_groups(fitted: Posterior, posterior: xr.Dataset, stats: Draws) -> Groups:
    """The groups of every export and saved file. Their `time` is the row number in the series."""
    groups = {"posterior": posterior} | ({"sample_stats": sample_stats(stats)} if stats else {})
    return groups | {"observed_data": observed(fitted.series, fitted.rows)}


def arranged(groups: Groups, hidden: list[str], rows: np.ndarray, times: pd.Index) -> Groups:
    """The groups at these rows and on the series' times, with `hidden` variables as coordinates."""
    result = {}
    for name, group in groups.items():
        if name in ("posterior", "prior"):
            group = group.set_coords(hidden)
        elif "time" in group.dims and name != "regimes":  # which one fit of a stack may give
            group = group.sel(time=rows)
        result[name] = dated(group, times)
    return result


def replicates(fitted: Posterior, seed: int = 0) -> xr.Dataset:
    """Simulate the fitted values again under each draw.

    In `y` each value is drawn given its observed lags. In `series` it is drawn given the simulated
    ones, starting from the first observed values.
    """
    predictor, series, rows = fitted.predictor, fitted.series, fitted.rows
    if not len(rows):
        raise InputError("Every transition touches a gap, so there is nothing to replicate.")
    first_values = np.where(np.arange(len(series.values)) < rows[0], series.values, np.nan)
    as_observed = History(predictor, series, series.values, series.exog, seed)
    simulated = History(predictor, series, first_values, series.exog, seed + 1, until=rows[0])
    rng, inverse = np.random.default_rng(seed), predictor.transform.inverse
    return _by_time(
        fitted,
        y=[inverse(as_observed.distribution(row).sample_warped(rng)) for row in rows],
        series=[simulated.observe(row) for row in rows],
    )


def pointwise_log_likelihood(fitted: Posterior) -> xr.Dataset:
    """The log density of each fitted value under each draw."""
    fitted.require_independent_terms()
    history, values = fitted.history(), fitted.series.values
    terms = [history.distribution(row).logpdf(values[row], True) for row in fitted.rows]
    return _by_time(fitted, y=terms)


def _by_time(fitted: Posterior, **draws_by_row: list[np.ndarray]) -> xr.Dataset:
    """Make (chain, draw, time) variables of lists that hold the draws at each fitted row."""
    variables = {
        name: Variable(np.stack(draws, -1).reshape(*fitted.predictor.shape, -1), ("time",))
        for name, draws in draws_by_row.items()
    }
    return as_dataset(variables, {"time": fitted.rows})
