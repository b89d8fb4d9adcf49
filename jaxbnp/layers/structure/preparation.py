"""What the filter takes from a series before sampling: its units, its seasons and a rough fit."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxbnp.data.power import box_cox, log_inverse
from jaxbnp.data.scaling import resolution, spread
from jaxbnp.layers.base import Exog, Values, filled, padded
from jaxbnp.layers.structure.options import Structure, as_periods
from jaxbnp.layers.structure.prior import scalar_coordinates
from jaxbnp.layers.structure.seasons import Waves, first_harmonics, own_harmonics, wave_basis
from jaxbnp.layers.structure.units import FEWEST, check_length, check_series, working_units

MOST_HARMONICS = 12  # of one season: enough for every hour of a day
_WAVES, _GAPS = 12, 8  # are padded to multiples of these, so that series share compiled code
GAINS = (0.05, 0.2, 0.4, 0.6, 0.8, 1.0)  # of exponential smoothing, that a rough fit tries
_SHIFT_SD = 3.0  # sizes about its rough estimate, which is good to one
_USUAL_CHANGES = 4  # a panel's usual size counts for this many changes of one of its series
_IF_YOUNG = 0.1, 1.5  # the least and the most that a young one's size can be, as shares of that
_LEAST_SHARE = 1e-3  # and the least that any noise can be


class Setting(NamedTuple):
    """A series as the filter takes it: from the first value that is seen, which is `skip` rows in,
    and in the units `(y - origin) / unit`."""

    y: Values
    errors: Values  # of the rough fit, with a spread of about one
    constants: dict[str, Any]


class Borrowed(NamedTuple):
    """What a series of a pooled panel takes from the panel, so that one value is enough."""

    offset: int  # the tick of its first row, on the panel's calendar
    relative_size: float  # the usual size of the panel's series, over their magnitude
    logged: bool  # whether the series are logs, of which every change is relative already
    gaps: int  # the least number of gaps to make room for


def setting(
    parts: Structure,
    y: Values,
    exog: Exog,
    ticks: Int[np.ndarray, " times"] | None = None,
    shifts: tuple[int, ...] = (),
    borrowed: Borrowed | None = None,
) -> Setting:
    """Put a series in the filter's units, and take the scales of the priors from a rough fit.

    `ticks` place the rows on the calendar, and the level jumps at each of the rows `shifts`.
    """
    ticks = np.arange(len(y)) if ticks is None else ticks
    y = np.where(np.isnan(exog).any(axis=1), np.nan, y)
    skip, periods = int(np.isnan(y).argmin()), as_periods(parts.season)
    if not borrowed:
        check_length(parts, y[~np.isnan(y)], exog)
    check_series(parts, y[~np.isnan(y)], exog)
    y, exog, seen = y[skip:], exog[skip:], ~np.isnan(y[skip:])
    y, fixed = working_units(parts, y)
    guess = 0.5 if parts.power == "learn" else fixed["least_power"]

    def warp(y: Any) -> Any:
        with np.errstate(divide="ignore"):
            return box_cox(np.log(y), guess) if fixed["powered"] else y

    whole, cycle = filled(y), min(round(max(periods, default=1)), max(len(y) // 2, 1))
    starts = np.array(shifts, int) - skip
    z, head = warp(whole), slice(min([cycle if parts.trend else len(y), *starts]))
    steps = 1.0 * (np.arange(len(y))[:, None] >= starts)
    ramps = filled(np.where(seen[:, None], steps, np.nan))  # as z crosses a gap
    x = filled(exog if parts.regression else exog[:, :0])
    x_center, x_scale = x[head].mean(axis=0), np.array([spread(column) or 1.0 for column in x.T])
    x, waves = (x - x_center) / x_scale, harmonics(periods)
    if borrowed:
        waves["phase"] = (waves["phase"] - waves["frequency"] * borrowed.offset) % 1
    basis = wave_basis(waves["frequency"], waves["phase"], ticks[skip:])
    # Least squares would fit a young series exactly.
    is_young = bool(borrowed) and seen.sum() < 2 * max(periods, default=FEWEST) + x.shape[1]
    design = np.column_stack([basis, x, ramps]) * (not is_young)
    coefficients, errors = _rough_fit(parts, z, seen, design)
    first_waves, effects, jumps = np.split(coefficients, np.cumsum([basis.shape[1], x.shape[1]]))
    if shifts:  # in the units of y, since their size in z depends on the power
        before = z[starts] - jumps
        with np.errstate(divide="ignore"):
            before = np.exp(log_inverse(before, guess)) if fixed["powered"] else before
        fixed |= {"shift_at": skip + starts, "shift_from": before, "shift_to": whole[starts]}
        z = z - ramps @ jumps
    # Priors are stated in the spread of the changes over one season.
    rest, step = z - x @ effects, round(min(periods, default=1))
    step = step if len(z) - step >= FEWEST else 1
    least = max(resolution(z[seen]) / 2, 1e-6 * spread(z))
    changes = rest[step:] - rest[:-step]
    size = max(spread(changes), least) if len(changes) else 0.0
    if borrowed:
        level = np.abs(whole + fixed["origin"] / fixed["unit"]).mean()
        magnitude = (
            1 / fixed["unit"] if borrowed.logged else level ** (guess if fixed["powered"] else 1)
        )
        usual = borrowed.relative_size * magnitude
        size, least = _toward(usual, size, len(changes), is_young), max(least, _LEAST_SHARE * usual)
        fixed |= {"magnitude": magnitude, "first_basis": basis[head].mean(axis=0)}
        fixed["young"] = is_young
    noise = max(spread(errors[seen]), least)
    climb = (rest[-cycle:].mean() - rest[:cycle].mean()) / max(len(y) - cycle, 1)
    climb *= parts.trend is True and not is_young
    effect_sd = np.full(len(effects), max(spread(z), size))
    room = max((~seen).sum(), borrowed.gaps if borrowed else 0)
    gaps = np.arange(-(-room // _GAPS) * _GAPS) < (~seen).sum()
    fixed |= waves | {
        "skip": skip,
        "size": size,
        "least_noise": least,
        "rough_noise": noise,
        "moves": 1.0 * bool(parts.trend),
        "sloped": 1.0 * (parts.trend is True),
        "drift_size": np.hypot(0.3 * size, 0.5 * climb) / np.sqrt(step) / 4,
        "first": whole[head].mean(),
        "lead": -climb * (cycle + 1) / 2,
        "level_sd": 2 * (size if parts.trend else max(size, spread(rest))),
        "effect_sd": np.append(effect_sd, np.full(len(shifts), _SHIFT_SD * size)),
        "x_center": x_center,
        "x_scale": x_scale,
        "gap_used": gaps,
        "row_seen": seen,
        "row_gap": (np.cumsum(~seen) - 1).clip(0),
        "row_basis": basis,
        "row_regressors": np.column_stack([x, steps]),
        "on_calendar": True,
    }
    scalars = scalar_coordinates(arcsinh_drift=np.arcsinh(climb / fixed["drift_size"]))
    start = [scalars, first_waves / size, effects / effect_sd, 0 * jumps, 0.0 * gaps]
    fixed["start"] = np.concatenate(start)
    return Setting(whole, errors / noise, fixed | ({"volatile": True} if parts.volatility else {}))


def harmonics(periods: tuple[float, ...]) -> dict[str, Float[np.ndarray, " waves"]]:
    """Describe the waves of all the seasons, padded with some of no frequency."""
    rows = [np.empty((0, 5))]
    for period, orders in own_harmonics(periods, MOST_HARMONICS).items():
        waves, log_orders = (
            Waves.of(period, orders),
            np.log(first_harmonics(period, MOST_HARMONICS)),
        )
        pull = (2 - (waves.frequency == 0.5)) / period  # one that alternates has twice the power
        fading = np.log(waves.harmonic) - log_orders.mean()
        log_sd = np.full(len(pull), -np.log(len(log_orders)) / 2)
        rows.append(np.column_stack([waves.frequency, waves.phase, pull, fading, log_sd]))
    table = np.vstack(rows)
    table = padded(table, max(-(-len(table) // _WAVES), 1) * _WAVES)
    names = "frequency", "phase", "pull", "log_harmonic", "log_wave_sd"
    return dict(zip(names, table.T, strict=True))


def _toward(usual: float, size: float, changes: int, is_young: bool) -> float:
    """A series' size, shrunk toward the panel's. A young one's own is held near that, since its
    few changes include its season's, and may be alike by chance."""
    if not size or changes < 2:
        return usual
    size = usual * np.clip(size / usual, *_IF_YOUNG) if is_young else size
    return usual * (size / usual) ** (changes / (changes + _USUAL_CHANGES))


def _rough_fit(
    parts: Structure, z: Values, seen: np.ndarray, design: Float[np.ndarray, "times terms"]
) -> tuple[Float[np.ndarray, " terms"], Values]:
    """Least squares on the errors of simple exponential smoothing, at the best of a few gains."""
    from scipy.signal import lfilter  # a second to import, which a plain fit is spared

    line = [np.ones(len(z)), np.linspace(0, 1, len(z)) * (parts.trend is True)]
    columns, fits = np.column_stack([*line, design, z]), []
    for gain in GAINS if parts.trend else (0.0,):
        smoothed = lfilter([1, -1], [1, gain - 1], columns, axis=0)
        coefficients = np.linalg.lstsq(smoothed[seen, :-1], smoothed[seen, -1], rcond=1e-6)[0]
        fits.append((coefficients, smoothed[:, -1] - smoothed[:, :-1] @ coefficients))
    coefficients, errors = min(fits, key=lambda fit: np.square(fit[1][seen]).sum())
    spare = max(seen.sum() - np.count_nonzero(np.ptp(columns[:, :-1], axis=0)) - 1, 1)
    return coefficients[2:], errors * np.sqrt(seen.sum() / spare)
