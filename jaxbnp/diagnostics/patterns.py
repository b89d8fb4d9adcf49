"""Is a trend, a season or a joint effect of the lags left in the residuals?

The first two are F tests on what the two previous residuals leave, so that short memory does not
pass for a slow pattern. One regression on both would raise false alarms four times too often.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special, stats

from jaxbnp.data import labels

_Times = Int[np.ndarray, " n"]
_Values = Float[np.ndarray, " n"]
_Columns = Float[np.ndarray, "n columns"]

_YEAR = 365.25
# The seasons of a series whose step is about this many days.
_SEASONS: dict[float, tuple[float, ...]] = {
    _YEAR / 2: (2,),
    _YEAR / 4: (4,),
    _YEAR / 12: (12,),
    7: (round(_YEAR / 7, 2),),
    7 / 5: (5, 261),
    1: (7, _YEAR),
}
_LONGEST_SEARCHED = 60  # periods, of a season that the dates do not suggest
_HARMONICS = 6
_FEWEST_CYCLES = 2
_MOST_PAIRED = 4
_FEWEST_SPARE = 8  # degrees of freedom left for the noise


class Finding(NamedTuple):
    statistic: float
    df: int
    p_value: float
    reading: str  # for when the test fails


def trend(residuals: _Values, times: _Times) -> Finding:
    slope = _line(times)
    statistic, df, p_value = _f_test(_whitened(residuals, times), np.ones_like(slope))(slope)
    way = "rise" if slope[:, 0] @ residuals > 0 else "fall"
    reading = f"The errors {way} over time, so the model misses a trend. {cure('trend=True')}"
    return Finding(statistic, df, p_value, reading)


def season(residuals: _Values, times: _Times, dated: tuple[float, ...], level: float) -> Finding:
    """The seasons that the dates suggest share half the chance of a false alarm, and a search over
    whole periods has the rest. `level` decides only which period is named."""
    test = _f_test(_whitened(residuals, times), _line(times) ** np.arange(2))
    longest = (np.ptp(times) + 1) / _FEWEST_CYCLES
    searched = range(2, int(min(longest, _LONGEST_SEARCHED)) + 1)
    families = [own for own in ([p for p in dated if p <= longest], searched) if own]
    found = []
    for family in families:
        tests = {}
        for period in family:
            statistic, df, p_value = test(_harmonics(times, period))
            tests[period] = statistic, df, min(p_value * len(family) * len(families), 1.0)
        best = min(tests, key=lambda own: (tests[own][2], -tests[own][0]))
        # A multiple of the true period holds its harmonics, and explains as much but for chance.
        least = np.prod(tests[best][:2]) - special.chdtri(2 * _HARMONICS, level)
        alike = [p for p, (f, df, _) in tests.items() if best % p == 0 and f * df >= least]
        period = min((p for p in alike if tests[p][2] < level), default=best)
        reading = f"The errors repeat every {period:g} periods, so the model misses a season. "
        found.append(Finding(*tests[best], reading + cure(f"season={period:g}")))
    failed = [own for own in found if own.p_value < level]
    return min(found, key=lambda own: own.p_value)._replace(reading=(failed or found)[0].reading)


def joint(residuals: _Values, inputs: _Columns) -> Finding:
    """An F test of the inputs together, and of the first few's products. Where one input at a time
    explains the series, neither foretells a quantile residual."""
    x = stats.norm.ppf((stats.rankdata(inputs, axis=0) - 0.5) / len(inputs))
    pairs = [a * b for a, b in itertools.combinations(x.T[:_MOST_PAIRED], 2)]
    test = _f_test(residuals, np.ones((len(x), 1)))
    reading = (
        "The lags act jointly, and this model uses one at a time, so its lag weights mislead. "
        "Fit LocalAR or DensityAR with select=True, and read inclusion()."
    )
    return Finding(*test(np.column_stack([x, *pairs])), reading)


def seasons_of(index: pd.Index, times: _Times) -> tuple[float, ...]:
    """The seasons, in periods, that these dates suggest. `times` counts their periods."""
    if not labels.is_dated(index) or not np.ptp(times):
        return ()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    step = (index.max() - index.min()) / pd.Timedelta(days=1) / np.ptp(times)
    for days, seasons in _SEASONS.items():
        if abs(step / days - 1) < 0.05:
            return seasons
    return (round(1 / step), 7 * round(1 / step)) if 0 < step <= 0.5 else ()


def cure(option: str) -> str:
    return f"Fit with structure=jaxbnp.Structure({option}), or use jaxbnp.auto."


def _f_test(y: _Values, base: _Columns) -> Callable[[_Columns], tuple[float, int, float]]:
    """The statistic, degrees of freedom and p-value for adding some columns to the `base`."""
    before, free = _regress(y, base)

    def test(added: _Columns) -> tuple[float, int, float]:
        after, spare = _regress(y, np.hstack([base, added]))
        if free <= spare or spare < _FEWEST_SPARE:
            return 0.0, 0, 1.0
        noise = max(after @ after / spare, 1e-12)  # the floor is for a perfect fit
        statistic = float(((before - after) ** 2).sum() / (free - spare) / noise)
        return statistic, free - spare, float(special.fdtrc(free - spare, spare, statistic))

    return test


def _regress(y: _Values, x: _Columns) -> tuple[_Values, int]:
    """What least squares leaves, and its degrees of freedom."""
    slopes, _, rank, _ = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-10)
    return y - x @ slopes, len(y) - int(rank)


def _whitened(residuals: _Values, times: _Times) -> _Values:
    centered, earlier = residuals - residuals.mean(), times[:, None] - np.array([1, 2])
    rows = np.searchsorted(times, earlier)
    return _regress(centered, centered[rows] * (times[rows] == earlier))[0]


def _line(times: _Times) -> _Columns:
    return ((times - times.mean()) / times.std())[:, None]


def _harmonics(times: _Times, period: float) -> _Columns:
    angles = np.outer(times, np.arange(1, min(period // 2, _HARMONICS) + 1)) * 2 * np.pi / period
    return np.hstack([np.cos(angles), np.sin(angles)])
