"""Series on one calendar: by their dates, or if they have none, so that they all end together."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.data.series import Series, one_column
from jaxbnp.data.time import labels
from jaxbnp.data.time.calendar import Calendar, find_calendar
from jaxbnp.data.time.ticks import ticks_of
from jaxbnp.errors import InputError

_FEWEST_TO_TELL = 4  # times, from which it shows that a series has a longer period than the rest


def shared_calendar(named: dict[Hashable, Any]) -> Calendar:
    """The calendar of all the series' times together. InputError if they have none in common."""
    times = {}
    for name, y in named.items():
        with suppress(InputError):  # which is reported when the series itself is read
            given = y.index if isinstance(y, Series) else one_column(y, "y").times
            times[name] = given if given is not None and labels.tells_time(given) else None
    timed = {name: index for name, index in times.items() if index is not None}
    if not timed:
        return Calendar()
    if untimed := times.keys() - timed.keys():
        raise InputError(
            f"Series are aligned by their times, and {untimed.pop()!r} has none. Give times to "
            "all of them, or to none."
        )
    longest = max(timed.values(), key=len)
    timed = {name: _like(longest, index, name).sort_values() for name, index in timed.items()}
    together = _union(longest.sort_values(), timed.values())
    (calendar := find_calendar(together)).positions(together)
    for name, index in timed.items():
        if len(index) >= _FEWEST_TO_TELL and np.diff(calendar.positions(index.unique())).min() > 1:
            raise InputError(
                f"The series must share their periods. Together they have one of "
                f"{calendar.describe(together)}, and {name!r} has a longer one. Resample them to "
                "the same times, or take each frequency by itself."
            )
    return calendar


def first_row(series: Series, anchor: Series) -> int:
    """The row of `anchor` at which the series starts. It may lie before or beyond it."""
    if not labels.tells_time(anchor.index) or anchor.period == Calendar():
        return len(anchor.values) - len(series.values)
    starts = anchor.index[:1].append(_like(anchor.index, series.index[:1], series.name))
    rows = int(anchor.period.positions(starts.unique().sort_values())[-1])
    return rows if starts.is_monotonic_increasing else -rows


def first_tick(series: Series, anchor: Series) -> int:
    """As `first_row`, in the ticks by which seasons are measured."""
    rows = first_row(series, anchor)
    if rows >= 0:
        return int(anchor.ticks(rows))
    return -int(ticks_of(anchor.period, series.index)(np.array(-rows)))


def _like(longest: pd.Index, times: pd.Index, name: Hashable) -> pd.Index:
    """The times in the form of the longest series'."""
    times = labels.match_kind(times, longest, repr(name))
    if isinstance(times, pd.PeriodIndex) and times.dtype != longest.dtype:
        raise InputError(f"The periods of {name!r} are {times.dtype}, and others' {longest.dtype}.")
    return times


def _union(longest: pd.Index, indexes: Iterable[pd.Index]) -> pd.Index:
    """All the times in order. If the longest series has them all, any declared frequency stays."""
    together = longest.append(list(indexes)).unique().sort_values()
    return longest if together.equals(longest) else together
