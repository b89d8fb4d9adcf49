"""For each candidate of `auto`, an optimised fit of like form, scored on rows that it has not seen.

All are mixtures of experts, which differ in their features. Nothing is compiled.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import boxcox

from jaxbnp.automatic.candidates import SHORT, Candidate
from jaxbnp.automatic.experts import Rows, fit_experts
from jaxbnp.data.design import Transitions, transitions
from jaxbnp.data.scaling import (
    Scaling,
    noise_floor,
    pile_width,
    residual_scaling,
    resolution,
    spread,
)
from jaxbnp.data.suitability import without
from jaxbnp.layers.base import filled
from jaxbnp.layers.structure.options import as_periods
from jaxbnp.layers.structure.seasons import Waves, first_harmonics
from jaxbnp.models.density_ar import DensityAR
from jaxbnp.models.gpmtd import GPMTD
from jaxbnp.models.local_ar import LocalAR
from jaxbnp.models.tanh_ar import TanhAR

_Values = Float[np.ndarray, " rows"]
_Columns = Float[np.ndarray, "rows columns"]

_MOST_ROWS = 3000  # of a series, chosen at random, which bounds the cost
# Fits of these numbers of experts are averaged. On a short series one would be noisy, and is cheap.
_EXPERTS, _EXPERTS_IF_SHORT = (4,), (2, 2, 3, 3)
_FOLDS, _FOLDS_IF_SHORT = 3, 5
_WIDE_SHARE = 0.02  # of a long-tailed density, which stands for a posterior's light components
_CLIP = 8.0  # spreads of the errors, beyond which one is clipped
_LEVEL_GAINS = 0.03, 0.2  # of the exponential smoothers that stand for a moving level
_SCALE_GAIN = 0.06  # and of the one that stands for a changing scale
_HARMONICS = 6  # of each season, at most
_BUMPS = np.linspace(-2.5, 2.5, 7)  # the centers of a basis in one lag, in its spreads
_MOST_KNOTS, _ROWS_A_KNOT = 150, 6
_LENGTHS, _RIDGES = (1.0, 2.5), np.logspace(-6, 2, 17)  # that a smooth surface chooses among


class StandIn(NamedTuple):
    """A mean that all the experts share, fitted first by ridge regression, and then the experts."""

    shared: _Columns
    ridge: float
    rows: Rows
    uses: list[Bool[np.ndarray, "experts line_features"]]  # for each of the fits that are averaged


def held_out_scores(candidate: Candidate) -> pd.Series:
    """The cross-validated log density of the candidate's stand-in, by row of the series.

    Every candidate of one series has the same folds. Their scores can be compared with each other,
    but they may all lack the Jacobian of a transform that they share.
    """
    y = candidate.transform.modelled(without(candidate.series, candidate.omitted).values)
    power = candidate.structure and candidate.structure.power
    if not power:
        return _scores(candidate, y, -y if candidate.transform.name == "log" else np.zeros_like(y))
    seen = y[~np.isnan(y)]
    y = y + (seen.min() <= 0) * max(resolution(seen), pile_width(seen), 1e-3 * spread(seen)) / 2
    powers = (0.0, 0.5, 1.0) if power == "learn" else (float(power),)
    y, log_unit = y / np.nanmedian(y), np.log(np.nanmedian(y))
    tried = (_scores(candidate, boxcox(y, p), (p - 1) * np.log(y) - log_unit) for p in powers)
    return max(tried, key=pd.Series.sum)


def _scores(candidate: Candidate, y: _Values, log_slopes: _Values) -> pd.Series:
    """The scores on one scale. `log_slopes` holds the log Jacobian of the map to it."""
    series = transitions(y, candidate.series.exog, candidate.model.lag_list)
    scaling = residual_scaling(series)
    z = scaling.targets(series.x, series.y).clip(-_CLIP, _CLIP)
    ranks = np.random.default_rng(0).permutation(len(y))[series.rows]
    kept = ranks < _MOST_ROWS * len(y) / len(series.y)
    stand_in = _stand_in(candidate, y, series, scaling, z, kept)
    folds, floor = _FOLDS_IF_SHORT if len(y) <= SHORT else _FOLDS, noise_floor(series, scaling)
    logs = np.empty(kept.sum())
    for fold in range(folds):
        held_out = ranks[kept] % folds == fold
        logs[held_out] = _log_densities(stand_in, held_out, floor)
    logs = np.logaddexp(
        logs + np.log1p(-_WIDE_SHARE), stats.cauchy.logpdf(z[kept]) + np.log(_WIDE_SHARE)
    )
    rows = series.rows[kept]
    return pd.Series(logs - np.log(scaling.y_scale) + log_slopes[rows], rows)


def _log_densities(stand_in: StandIn, held_out: Bool[np.ndarray, " rows"], floor: float) -> _Values:
    """Fit the stand-in to the other rows, and score these. `floor` is the least noise variance."""
    shared, ridge, rows, uses = stand_in
    design, seen = shared[~held_out], rows.z[~held_out]
    coefs = np.linalg.solve(design.T @ design + ridge * np.eye(design.shape[1]), design.T @ seen)
    errors = rows.z - shared @ coefs
    unit = max(spread(errors[~held_out]), floor**0.5) if shared.size else 1.0
    rows, floor = rows._replace(z=errors / unit), floor / unit**2
    fits = (fit_experts(rows.where(~held_out), own, floor, seed) for seed, own in enumerate(uses))
    logs = [experts.log_density(rows.where(held_out), floor) for experts in fits]
    return np.logaddexp.reduce(logs) - np.log(len(logs) * unit)


def _stand_in(
    candidate: Candidate,
    y: _Values,
    series: Transitions,
    scaling: Scaling,
    z: _Values,
    kept: Bool[np.ndarray, " transitions"],
) -> StandIn:
    """The features that mimic the candidate, at the transitions that are `kept`."""
    model, structure = candidate.model, candidate.structure
    u, response = scaling.inputs(series.x)[kept], z[kept]
    one, nothing = np.ones((len(u), 1)), np.empty((len(u), 0))
    # The later a lag, the more firmly its gates and its experts' slopes are held to zero.
    fading = np.append(
        np.arange(1, len(series.lags) + 1), np.ones(len(series.x.T) - len(series.lags))
    )
    shared, ridge, gate, scale = np.hstack([one, u]), 1.0, one, nothing
    line, common, expert_of = np.hstack([one, u / fading / 2]), nothing, None
    if isinstance(model, DensityAR):
        gate = np.hstack([one, u / fading, (u**2 - 1) / fading / 4])
        if model.mean == "gp":
            shared, ridge = _surface(u, response)
    elif isinstance(model, LocalAR):
        gate = np.hstack([one, u / fading])
    elif isinstance(model, GPMTD):  # an expert for each input alone, and one for none
        shared, response = nothing, (series.y[kept] - scaling.y_center) / scaling.y_scale
        bases = [np.column_stack([x, np.exp(-((x[:, None] - _BUMPS) ** 2))]) for x in u.T]
        line = np.hstack([one, *bases]) * spread(response)
        expert_of = np.repeat(np.arange(1 + len(bases)), [1] + [1 + len(_BUMPS)] * len(bases))
    elif not isinstance(model, TanhAR):  # one line, with errors that need not be normal
        line, common = one, u
    if structure:
        shared = np.hstack([shared, _structure_terms(candidate, y)[series.rows[kept]]])
    if structure and structure.volatility:
        recent = lfilter([0, _SCALE_GAIN], [1, _SCALE_GAIN - 1], z**2, zi=[1.0])[0]
        scale = np.log(recent[kept, None] + 1e-3) / 2
    counts = _EXPERTS_IF_SHORT if len(y) <= SHORT else _EXPERTS
    uses = [np.ones((count, line.shape[1]), bool) for count in counts]
    if expert_of is not None:
        uses = [(expert_of == np.unique(expert_of)[:, None]) | (expert_of == 0)]
    return StandIn(shared, ridge, Rows(gate.T, line.T, common.T, scale.T, response), uses)


def _structure_terms(candidate: Candidate, y: _Values) -> _Columns:
    """Smoothed earlier values for a level that moves, and waves for each season."""
    structure, whole = candidate.structure, filled(y)
    assert structure is not None
    whole, columns = (whole - np.median(whole)) / (spread(whole) or 1.0), [np.empty((len(y), 0))]
    if structure.trend:
        columns += [lfilter([0, gain], [1, gain - 1], whole) for gain in _LEVEL_GAINS]
    ticks = candidate.series.ticks(np.arange(len(y)))
    for period in as_periods(structure.season):
        waves = Waves.of(period, first_harmonics(period, _HARMONICS))
        columns.append(waves.at(ticks) / waves.harmonic)
    return np.column_stack(columns)


def _surface(u: _Columns, z: _Values) -> tuple[_Columns, float]:
    """A basis for a smooth function of all the inputs, and its ridge.

    They are those of least generalised cross-validation error (Craven and Wahba 1979).
    """
    count = max(min(_MOST_KNOTS, len(u) // _ROWS_A_KNOT), 1)
    with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps its first row
        knots = kmeans2(u, u[:: len(u) // count][:count], iter=3, minit="matrix")[0]
    distances, fits = cdist(u, knots), []
    for length in _LENGTHS:
        scaled = np.sqrt(5) * distances / length
        basis = np.hstack([(1 + scaled + scaled**2 / 3) * np.exp(-scaled), u])
        spectrum, vectors = np.linalg.eigh(basis.T @ basis)
        spectrum, loadings = spectrum.clip(0), (z @ basis @ vectors) ** 2
        for ridge in _RIDGES:
            explained = loadings @ ((spectrum + 2 * ridge) / (spectrum + ridge) ** 2)
            spare = len(z) - (spectrum / (spectrum + ridge)).sum()
            fits.append(((z @ z - explained) / spare**2, basis, ridge))
    _, basis, ridge = min(fits, key=lambda fit: fit[0])
    return basis, ridge
