"""What the regression block takes from a series before sampling: its design, units and priors."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxbnp.data.design import rounded
from jaxbnp.data.power import box_cox
from jaxbnp.data.scaling import pile_width, resolution, spread
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.errors import InputError
from jaxbnp.layers.base import Exog, Values, padded
from jaxbnp.layers.regression.design import Design, design_for
from jaxbnp.layers.regression.gibbs import GAPS_AT_ONCE
from jaxbnp.layers.regression.lags import Windows, window_means, windows_for
from jaxbnp.layers.regression.rough_fit import RoughFit, rough_fit
from jaxbnp.layers.regression.terms import REPORTED, UNSHRUNK
from jaxbnp.layers.regression.volatility import recent_sizes
from jaxbnp.layers.structure.options import Structure, as_periods
from jaxbnp.layers.structure.units import (
    check_length,
    check_series,
    keeps_zero,
    takes_logs,
    working_units,
)

_POWERS = (1.0, 0.5, 0.0)  # those among which power="learn" chooses
# Columns and windows are padded to multiples of these, so that series share compiled code.
_COLUMNS, _WINDOWS = 64, 48
_MOST_COLUMNS = 256
_NEVER_SEEN = 0.3  # the prior's scale for what has not occurred yet, such as any holiday
# The prior's scale for the level, in the residuals' standard deviations. With long lags the data
# say little of it, and a level far from the series would give the posterior a second mode.
_LEVEL_SCALE = 0.15
_MOST_FOR_REPEATS = (
    0.5  # the share of the errors' spread to which repeats can raise the least noise
)
_CLEAR = 4.0  # standard errors from zero at which a coefficient is kept, whatever the cost


class Setting(NamedTuple):
    """A series as the block takes it, from the first value that is seen."""

    design: Design
    z: Values  # in spreads about its mean, with a guess at each gap
    errors: Values  # of the rough fit, in its own scales
    constants: dict[str, Any]


def setting(
    parts: Structure,
    lags: tuple[int, ...],
    y: Values,
    exog: Exog,
    timeline: Timeline,
    shifts: tuple[int, ...] = (),
) -> Setting:
    """Choose the power and the columns by a rough fit, and take the prior's scales from it.

    `lags` are further lags of the residuals, and the level jumps at each of the rows `shifts`.
    """
    y = np.where(np.isnan(exog).any(axis=1), np.nan, y)
    check_length(parts, y[~np.isnan(y)], exog)
    check_series(parts, y[~np.isnan(y)], exog)
    if parts.holidays and not timeline.dates:
        raise InputError("holidays need a series with dates. Give y a DatetimeIndex.")
    numbers, exog = np.arange(np.isnan(y).argmin(), len(y)), with_medians(exog)
    y, exog, seen = y[numbers], exog[numbers], ~np.isnan(y[numbers])
    design = design_for(parts, numbers[seen], exog[seen], timeline, shifts)
    rows, groups = design.rows(numbers, timeline, exog), np.array(design.groups())
    columns, scale_columns = rounded(design.columns(rows)), design.scale_columns(rows)
    windows, lag_scales = windows_for(as_periods(parts.season), lags, len(y))
    occurring = np.flatnonzero(columns[seen].any(axis=0) | (groups == UNSHRUNK))
    columns, groups = columns[:, occurring], groups[occurring]

    def attempt(power: Any) -> tuple[float, RoughFit, dict[str, Any]]:
        z, units = _standardised(replace(parts, power=power), y)
        least = max(resolution(z[seen]) / 2, 1e-6)
        rough = rough_fit(z, seen, columns, groups, windows, lag_scales, scale_columns, least)
        score = rough.score - seen.sum() * np.log(units["z_scale"])
        return score, rough, units | {"least_noise": least}

    powers = _POWERS[: 3 if takes_logs(y[seen]) else 2] if parts.power == "learn" else [parts.power]
    _, rough, constants = max(map(attempt, powers), key=lambda tried: tried[0])

    kept, width = _worth_keeping(rough, groups)
    residuals = rough.values - columns[:, kept] @ rough.coefs[kept]
    errors = seen * (residuals - rough.lag_coefs @ window_means(residuals, windows))
    # A value that merely repeats the last, as from a stuck meter, must not look like a precise one.
    for_repeats = min(
        pile_width(np.diff(rough.values[seen])) / 2, _MOST_FOR_REPEATS * spread(errors[seen])
    )
    constants["least_noise"] = max(constants["least_noise"], for_repeats)
    errors /= rough.noise * np.exp(scale_columns @ rough.scale_coefs)
    sizes = recent_sizes(errors, seen) * parts.volatility
    scales = np.where(columns[seen].any(axis=0), rough.scales, _NEVER_SEEN)
    columns, coefs, scales = columns[:, kept], rough.coefs[kept], scales[kept]

    # About their means, the series and the columns leave only the residuals' mean to the level.
    mean, column_means = rough.values.mean(), np.append(0.0, columns[:, 1:].mean(axis=0))
    coefs[0] += column_means @ coefs - mean
    scales[0] = _LEVEL_SCALE * max(residuals.std(), constants["least_noise"])
    constants["z_center"] += mean * constants["z_scale"]
    constants |= _gaps(seen) | _windows(windows, lag_scales, rough.lag_coefs)
    constants |= {
        "columns": padded((columns - column_means).T, width),
        "column_means": padded(column_means, width),
        "coef_scales": np.append(scales, np.ones(width - len(kept))),
        "rough_coefs": padded(coefs, width),
        "scale_columns": np.vstack([np.ones(len(y)), scale_columns.T, sizes]),
        "rough_scale_coefs": np.concatenate([[0.0], rough.scale_coefs, np.zeros(len(sizes))]),
        "noise": rough.noise,
        "row_seen": seen,
    }
    design = replace(design, kept=tuple(occurring[kept].tolist()))
    return Setting(design, rounded(rough.values - mean), errors, constants)


def with_medians(exog: Exog) -> Exog:
    """The covariates with their medians at any gaps, as predictions take them."""
    return np.where(np.isnan(exog), np.nanmedian(exog, axis=0), exog) if exog.size else exog


def _standardised(parts: Structure, y: Values) -> tuple[Values, dict[str, Any]]:
    """The series under the structure's power, in spreads about its median, and those units.

    The unit of y under a power is its geometric mean, so the Jacobians of all powers are alike.
    """
    z, units = working_units(parts, y)
    if parts.power is not None:
        with np.errstate(divide="ignore"):
            z = box_cox(np.log(z), units["least_power"])
    center, scale = np.nanmedian(z), spread(z[~np.isnan(z)]) or 1.0
    constants = {name: units[name] for name in ("origin", "unit", "smallest")}
    constants |= {"power": units["least_power"], "keeps_zero": keeps_zero(parts)}
    return rounded((z - center) / scale), constants | {"z_center": center, "z_scale": scale}


def _worth_keeping(rough: RoughFit, groups: np.ndarray) -> tuple[Int[np.ndarray, " kept"], int]:
    """The columns to sample, and their padded number. A sweep's cost grows with its square.

    There is room for all that are unshrunk, reported or clearly not zero. Any that is left goes to
    those of which the data say most.
    """
    unshrunk = groups == UNSHRUNK
    wanted = (np.abs(rough.z_scores) > _CLEAR) | [group.endswith(REPORTED) for group in groups]
    width = min(-(-(unshrunk | wanted).sum() // _COLUMNS) * _COLUMNS, _MOST_COLUMNS)
    order = np.lexsort([-rough.support.round(6), ~wanted, ~unshrunk])
    return np.sort(order[:width]), int(width)


def _windows(
    windows: Windows, scales: Float[np.ndarray, " windows"], coefs: Float[np.ndarray, " windows"]
) -> dict[str, Any]:
    """The windows, padded with empty ones."""
    spare = -len(windows) % _WINDOWS
    return {
        "windows": np.vstack([windows, np.tile([1, 0], (spare, 1))]),
        "lag_scales": np.append(scales, np.ones(spare)),
        "rough_lag_coefs": np.append(coefs, np.zeros(spare)),
    }


def _gaps(seen: Bool[np.ndarray, " times"]) -> dict[str, Any]:
    """The row of each gap. Those that only pad the list have a row beyond any series."""
    rows = np.flatnonzero(~seen)
    size = len(rows) and GAPS_AT_ONCE << ((len(rows) - 1) // GAPS_AT_ONCE).bit_length()
    return {
        "gap_rows": np.append(rows, np.full(size - len(rows), np.iinfo(np.int32).max // 2)),
        "gap_used": np.arange(size) < len(rows),
    }
