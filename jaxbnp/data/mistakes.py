"""Typing errors that would spoil an updated series: the wrong column, or a mistyped year."""

import numpy as np
import pandas as pd

from jaxbnp.data.matching import Match
from jaxbnp.data.series import UNNAMED
from jaxbnp.data.time.calendar import show
from jaxbnp.errors import DataWarning, InputError, warn

_FEW_PERIODS = 10  # an update may skip this many periods without a warning
_YEAR = pd.Timedelta(days=360)  # a little short, so that 52 weeks count as a year
_FEWEST_IN_A_YEAR = 4  # quarters. In a yearly series a skipped year is no sign of a mistake


def is_another_series(name: str | None, fitted_name: str) -> bool:
    """Whether both have names, and these differ in more than letter case."""
    names = {str(name).strip().casefold(), fitted_name.strip().casefold()}
    return name is not None and len(names) == 2 and not names & {UNNAMED, ""}


def check_update(matched: Match, what: str) -> None:
    """Refuse another series and times that look mistyped, and warn of a long gap."""
    if is_another_series(matched.given_name, matched.old.name):
        raise InputError(
            f"{what} is {matched.given_name!r}, but the fit is of {matched.old.name!r}. If they "
            "are the same series, rename it."
        )
    times = matched.series.index
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    _check_jumps(matched, times, what)
    if isinstance(times, pd.DatetimeIndex):
        _check_stale_years(matched, times.tz_localize(None), what)


def _check_jumps(matched: Match, times: pd.Index, what: str) -> None:
    """Warn of a gap longer than any so far. Refuse one that lasts a year or outlasts the series."""
    rows, index = np.union1d(matched.old_rows, matched.given_rows), matched.series.index
    if not (skipped := np.diff(rows) - 1).any():
        return
    longest, count = skipped.argmax(), skipped.max()
    if count < np.diff(np.flatnonzero(~np.isnan(matched.old.values))).max(initial=0):
        return  # the series has had such gaps before
    before, after = rows[longest], rows[longest + 1]
    jump = f"{what} skips {count:,} period(s), from {show(index[before])} to {show(index[after])}."
    a_year = isinstance(times, pd.DatetimeIndex) and times[after] - times[before] >= _YEAR
    if count > max(len(matched.old_rows), _FEW_PERIODS) or (a_year and count >= _FEWEST_IN_A_YEAR):
        raise InputError(
            f"{jump} If a time is mistyped, correct it. If those periods are missing, give them "
            "rows with no value."
        )
    if count > _FEW_PERIODS:
        warn(f"{jump} They are gaps, which a later update can fill.", DataWarning)


def _check_stale_years(matched: Match, times: pd.DatetimeIndex, what: str) -> None:
    """Refuse a lone correction dated exactly a year before a period that still lacks a value.

    In January, people write last year. Such a row would replace the value of a year ago.
    """
    rows, end = matched.given_rows, matched.old_rows[-1]
    if len(times) < 2 or (times[-1] - times[0]) / (len(times) - 1) >= _YEAR:
        return
    revised = matched.revisions[matched.revisions[:, 1] == 0, 0]
    isolated = revised[~np.isin(revised - 1, rows) & ~np.isin(revised + 1, rows)]
    following = matched.series.future_index(1)
    following = following.to_timestamp() if isinstance(following, pd.PeriodIndex) else following
    awaited = times[np.setdiff1d(np.arange(end + 1, len(times)), rows)]
    awaited = awaited.append(following.tz_localize(None))
    if len(stale := isolated[(times[isolated] + pd.DateOffset(years=1)).isin(awaited)]):
        raise InputError(
            f"{what} has another value for {show(matched.series.index[stale[0]])}, just a year "
            "before a period that has none yet. If the year is mistyped, correct it. If the row is "
            "a correction, include the row before or after it too."
        )
