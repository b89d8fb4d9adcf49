"""Which seasons a series has: those that its dates suggest, or else one that its values show."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import fdtrc

from jaxbnp.data.series import Series

_DAY, _YEAR = 86_400.0, 365.25
_LONGEST, _HARMONICS = 400, 6
_FALSE_ALARMS = 1e-3

_Values = Float[np.ndarray, " times"]


def dated_seasons(series: Series) -> list[float] | None:
    """The day, week and year in steps of the series, where it covers two. None without dates."""
    times = series.index
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if not isinstance(times, pd.DatetimeIndex):
        return None
    steps = (times[1:] - times[:-1]).total_seconds().to_numpy() / _DAY
    step = np.median(steps)
    if step > 8:  # months differ in length, so the nearest whole number will do for them
        period = _YEAR / steps.mean()
        periods = [round(period) if np.ptp(steps) > 0.5 else period]
    elif np.ptp(steps) < 0.05:  # an hour may come or go with the clocks
        periods = [1 / step, 7 / step, _YEAR / step]
    else:  # closed at night or at weekends, so count the steps
        days, weeks = times.normalize(), times.tz_localize(None).to_period("W")
        periods = [np.median(np.unique(own.asi8, return_counts=True)[1]) for own in (days, weeks)]
        periods.append(_YEAR / 7 * periods[1])
    return sorted({round(own, 2) for own in periods if 2 <= round(own, 2) <= len(times) / 2})


def log_p_value(z: _Values, period: float, known: list[float]) -> float:
    """Of no season of this period beside the `known` ones, in an autoregression with a trend.

    The lags see to cycles that drift out of phase, which are no seasons.
    """
    times, y = np.arange(len(z))[2:], z[2:]

    def waves(own: float) -> np.ndarray:
        angles = 2 * np.pi * np.outer(times, np.arange(1, min(int(own / 2), _HARMONICS) + 1)) / own
        return np.hstack([np.cos(angles), np.sin(angles)])

    def squares(design: np.ndarray) -> tuple[float, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-9)
        return np.square(y - design @ coefficients).sum() + 1e-20, rank

    plain = np.column_stack([np.ones(len(y)), times / len(y), z[1:-1], z[:-2], *map(waves, known)])
    (before, few), (after, many) = squares(plain), squares(np.hstack([plain, waves(period)]))
    if not few < many < len(y):
        return 0.0
    ratio = (before / after - 1) * (len(y) - many) / (many - few)
    return float(
        np.log(max(fdtrc(many - few, len(y) - many, max(ratio, 0)), 1e-300)) - 1e-9 * ratio
    )


def is_clear(z: _Values, period: float, known: list[float], tried: int = 1) -> bool:
    return bool(log_p_value(z, period, known) < np.log(_FALSE_ALARMS / tried))


def found_season(z: _Values) -> list[float]:
    """The whole period that the values show best, if any is clear. It needs three cycles."""
    z = z[-10 * _LONGEST :]
    periods = range(2, min(len(z) // 3, _LONGEST) + 1)
    best = min(periods, key=lambda own: log_p_value(z, own, []), default=None)
    if best is None or not is_clear(z, best, [], len(periods)):
        return []
    # A multiple of the true period fits as well, and may fit better by chance.
    divisors = [own for own in range(2, best) if best % own == 0]
    return [next((own for own in divisors if not is_clear(z, best, [own])), best)]
