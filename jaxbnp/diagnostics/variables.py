"""Draws as labelled data sets in the units of the series: the groups of the ArviZ export."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxbnp.data.design import transitions
from jaxbnp.data.series import Series
from jaxbnp.inference.convergence.verdict import reported
from jaxbnp.layers.base import filled
from jaxbnp.models.base import Draws, Variable
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.predictive.history import History
from jaxbnp.predictive.points import Points
from jaxbnp.predictive.predictor import Predictor
from jaxbnp.version import __version__

# The quantiles of the latest lag after which the transition is monitored for convergence.
_REFERENCES = {"low": 0.1, "middle": 0.5, "high": 0.9}
_SPREAD_ROWS = 10  # rows in `transition_distance`. Each costs up to 20 ms after every round
_LEAST_SD = 1e-6  # of a cdf: below this it is constant but for rounding


def transition_variables(predictor: Predictor, series: Series) -> dict[str, Variable]:
    """The transition mean, and the cdf at the predictive median, after three observed histories.

    The histories are those whose latest lag is at its 10%, 50% and 90% quantiles. Unlike the
    parameters of a mixture, these quantities are not affected by label switching.
    """
    # With a memory, a history is the whole series up to that time, gaps and all.
    values = filled(series.values) if predictor.memories else series.values.copy()
    values[: max((memory.first_row for memory in predictor.memories.values()), default=0)] = np.nan
    pairs = transitions(values, series.exog, (1,) if predictor.memories else predictor.lags)
    if not len(pairs.x) and predictor.memories:  # a series of a pool may have a single value
        pairs = transitions(values, series.exog[:, :0], ())._replace(x=values[:, None])
    ranks = (np.array(list(_REFERENCES.values())) * len(pairs.x)).astype(int)
    chosen, lags = np.argsort(pairs.x[:, 0], kind="stable")[ranks], len(predictor.lags)
    distributions: Iterable[Distribution]
    if predictor.memories:
        history = History(predictor, series, series.values, series.exog, seed=0)
        distributions = map(history.distribution, pairs.rows[chosen])
    else:
        exog = pairs.x[chosen, lags:] if series.exog_names else None
        distributions = Points(predictor, series, pairs.x[chosen, :lags], exog)
    means, cdfs = [], []
    for distribution in distributions:
        means.append(distribution.mean(per_draw=True))
        cdfs.append(distribution.cdf(float(distribution.quantile(0.5)), per_draw=True))
    coords: dict[str, Any] = {"reference": list(_REFERENCES)}
    return {
        name: Variable(
            np.stack(rows, -1).reshape(*predictor.shape, -1), ("reference",), True, coords
        )
        for name, rows in {"transition_mean": means, "transition_cdf": cdfs}.items()
    }


def distance_variables(fit: Posterior) -> dict[str, Variable]:
    """How far each draw's transition lies from the first chain's mean, across the data's range.

    The predictive cdf is taken at observed values whose latest lags run from the least to the
    greatest, and standardised within chains. The distance is its root mean square about that mean.

    One quantity serves for all those values, since among many some would fail a convergence test by
    chance. The mean of all chains would not do: two rival modes are equally far from it.
    """
    series, predictor, rows = fit.series, fit.predictor, fit.rows
    if not len(rows):
        return {}
    ordered = rows[np.argsort(fit.states.values[rows - min(predictor.lags)], kind="stable")]
    rows = np.unique(ordered[np.linspace(0, len(rows) - 1, _SPREAD_ROWS).round().astype(int)])
    # Each draw uses the latent values sampled with it: a particle filter would mix the chains up.
    exact = predictor.record.exact
    history = fit.history() if exact else History(predictor, series, series.values, series.exog, 0)
    cdf_by_row = [history.distribution(row).cdf(series.values[row], per_draw=True) for row in rows]
    cdfs = np.stack(cdf_by_row, -1).reshape(*predictor.shape, -1)
    within = np.sqrt(cdfs.var(axis=1).mean(axis=0)).clip(min=_LEAST_SD)
    distance = np.sqrt((((cdfs - cdfs[0].mean(axis=0)) / within) ** 2).mean(axis=-1))
    return {"transition_distance": Variable(distance.round(6), monitored=True)}


def sample_stats(stats: Draws) -> xr.Dataset:
    """The sampler's statistics, with any `diverging` and `energy` under ArviZ's names."""
    stats = dict(stats)
    if diverging := reported(stats, "diverging"):
        stats["diverging"] = np.any(list(diverging.values()), axis=0)
    if energies := reported(stats, "energy"):
        stats["energy"] = next(iter(energies.values()))
    return as_dataset({name: Variable.plain(name, values.copy()) for name, values in stats.items()})


def as_dataset(variables: dict[str, Variable], coords: dict[str, Any] | None = None) -> xr.Dataset:
    """The variables as a data set over (chain, draw, ...). Unlabelled dimensions count from 0."""
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *variable.dims), variable.values)
            for name, variable in variables.items()
        },
        attrs={"inference_library": "jaxbnp", "inference_library_version": __version__},
    )
    numbers = {dim: np.arange(size) for dim, size in dataset.sizes.items()}
    labels = numbers | (coords or {}) | _coords(variables)
    return dataset.assign_coords({dim: labels[dim] for dim in dataset.sizes})


def entries(variables: dict[str, Variable]) -> dict[str, np.ndarray]:
    """Each entry of each variable as (chain, draw), under a label such as `lag_weights[2]`."""
    rows, coords = {}, _coords(variables)
    for name, variable in variables.items():
        values = np.asarray(variable.values, dtype=float)
        for index in np.ndindex(values.shape[2:]):
            pairs = zip(variable.dims, index, strict=True)
            labels = [str(coords[dim][i] if dim in coords else i) for dim, i in pairs]
            rows[f"{name}[{', '.join(labels)}]" if labels else name] = values[:, :, *index]
    return rows


def _coords(variables: dict[str, Variable]) -> dict[str, np.ndarray]:
    all_coords = (variable.coords or {} for variable in variables.values())
    return {dim: np.asarray(labels) for coords in all_coords for dim, labels in coords.items()}


def observed(series: Series, rows: np.ndarray) -> xr.Dataset:
    """The modelled values. `time` is each one's position in the series."""
    return xr.Dataset({"y": ("time", series.values[rows])}, {"time": rows}, {"name": series.name})
