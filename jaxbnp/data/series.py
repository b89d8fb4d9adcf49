"""A checked series: regular in time, oldest first, with its covariates and its calendar."""

import contextlib
import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxbnp.data import covariates
from jaxbnp.data.columns import ACCOUNT, Columns, as_columns, check_length
from jaxbnp.data.gap_codes import found_as_gaps, marks_of
from jaxbnp.data.indicators import sources_of
from jaxbnp.data.time import labels
from jaxbnp.data.time.calendar import Calendar, find_calendar, is_regular, show
from jaxbnp.data.time.row_dates import timeline_of
from jaxbnp.data.time.stored_index import decode_index, encode_index
from jaxbnp.data.time.ticks import ClockTicks, HolidayTicks, ticks_of
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.errors import DataWarning, InputError, check_count, warn

if TYPE_CHECKING:
    import xarray

MIN_OBSERVED = 5  # the fewest values that can be fitted
UNNAMED = "y"  # the name of a series that came with none
_USUAL_COVERAGE = 0.75  # times that cover a smaller share of their periods bring a warning


@dataclass(frozen=True, eq=False)
class Series:
    """One value a period, with NaN for gaps. Build it with `as_series`."""

    values: Float[np.ndarray, " n"]
    exog: Float[np.ndarray, "n q"]
    name: str
    exog_names: tuple[str, ...]
    index: pd.Index
    calendar: Calendar | None = None  # None: whichever the index follows
    account: str = ""  # how it was read, if from a file
    gap_codes: tuple[str, ...] = ()  # the marks for a gap, given or found, as `missing` takes them

    @property
    def exog_columns(self) -> tuple[str, ...]:
        """The covariates' names as they were given, before categories became indicators."""
        return tuple(source.name for source in sources_of(self.exog_names))

    def future_index(self, steps: int) -> pd.Index:
        """The times of the next `steps` periods."""
        steps = check_count("steps", steps)
        check_length(steps, "The forecast")
        last = self.index[np.full(steps, len(self.index) - 1)]
        # Nanoseconds end in 2262, so a forecast that may go further is in microseconds.
        fits_microseconds = (
            getattr(last, "unit", None) == "ns" and not (self.index[-2:].asi8 % 1000).any()
        )
        for start in [last, last.as_unit("us")] if fits_microseconds else [last]:
            with contextlib.suppress(OverflowError, ValueError, NotImplementedError):
                future = self.period.shift(start, np.arange(1, steps + 1))
                # NumPy wraps round in silence, and Python's dates end in 9999.
                if _increasing(future) and getattr(future[-1], "year", 0) <= 9999:
                    return tidy(future, self.index)
        raise InputError(f"{steps:,} steps run past the last date there is. Ask for fewer.")

    def ticks(self, rows: Any) -> Int[np.ndarray, "*shape"]:
        """The position of each of `rows` on the calendar, counted from the first row.

        Seasons are measured in ticks. They count declared holidays and the rest of a short day, so
        that a Monday is a Monday after those too. They step back where the clocks do, and for a row
        outside the usual opening hours. In any other series a row is its own tick. Rows may lie
        beyond the end of the series, and a call for one row is cheap.
        """
        return self._ticks(np.asarray(rows, np.int64))

    @cached_property
    def timeline(self) -> Timeline:
        """The ticks and the dates of the rows, as layers take them."""
        return timeline_of(self.period, self.index, self._ticks.__call__)

    def future_exog(self, exog: Any, steps: int) -> Float[np.ndarray, "steps q"]:
        """The covariates of the next `steps` periods, by time and name where `exog` has them."""
        steps = check_count("steps", steps)
        purpose = "each step of the forecast"
        columns = covariates.named_columns(exog, self.exog_names, steps, purpose)
        times = None if columns.times is None else self.future_index(steps)
        if (
            times is not None
            and len(columns.values) == steps
            and not self.has_use_for(columns.times)
        ):
            times = None
        values = covariates.aligned_rows(columns, times, np.ones(steps, bool), purpose)
        marks = self.gap_codes + marks_of(exog)
        values, _ = found_as_gaps(values, self.exog_names, marks, self.exog)
        covariates.check_values(values, self.exog_names, gaps_allowed=False)
        return values

    def point_exog(self, exog: Any, points: int) -> Float[np.ndarray, "points q"]:
        """The covariates at `points` transition points. A single row serves them all."""
        columns = covariates.named_columns(exog, self.exog_names, points, "each point")
        if len(columns.values) == 1:
            columns = columns._replace(values=np.repeat(columns.values, points, axis=0))
        values = covariates.aligned_rows(columns, None, np.ones(points, bool), "each point")
        covariates.check_values(values, self.exog_names, gaps_allowed=False)
        return values

    def followed_by(self, steps: int, exog: Float[np.ndarray, "steps q"] | None = None) -> "Series":
        """This series and `steps` further periods that have no values yet."""
        unknown = np.full((steps, 1), np.nan)
        table = np.vstack([self.table, unknown if exog is None else np.hstack([unknown, exog])])
        return self.with_table(table, tidy(self.index.append(self.future_index(steps)), self.index))

    @property
    def table(self) -> Float[np.ndarray, "n 1+q"]:
        """The values, and beside them the covariates."""
        return np.column_stack([self.values, self.exog])

    def with_table(self, table: Float[np.ndarray, "m 1+q"], index: pd.Index) -> "Series":
        """This series with other rows, given in the form of `table`, at the times in `index`."""
        return replace(self, values=table[:, 0].copy(), exog=table[:, 1:].copy(), index=index)

    def starts_with(self, other: "Series") -> bool:
        """Whether this is `other`, unrevised, and then any further periods."""
        length = len(other.values)
        same_times = self.index[:length].equals(other.index)
        return same_times and np.array_equal(self.table[:length], other.table, equal_nan=True)

    def has_use_for(self, times: pd.Index | None) -> bool:
        """Whether these labels of other rows say where the rows fall in this series."""
        if times is None or not len(times) or labels.is_default(times):
            return False
        if labels.tells_time(self.index) and labels.tells_time(times):
            return True
        if labels.is_dated(self.index) or labels.is_dated(times) or not _increasing(times):
            return False
        if self.period.unit == "row":  # the fit may be of a slice, whose numbers it never saw
            return times.dtype.kind == "i" and 0 <= times[0] <= len(self.index)
        steps = (times - self.index[0]) / self.period.step
        early = labels.tells_time(self.index) and times[0] < self.index[0]
        return not early and np.allclose(steps, np.rint(steps))

    def usable_labels(self, times: pd.Index | None, what: str) -> pd.Index | None:
        """`times` in the form of the index, or None if it has no use for them."""
        return labels.match_kind(times, self.index, what) if self.has_use_for(times) else None

    def head(self, n: int) -> "Series":
        """The first `n` periods, on the same calendar."""
        n = check_count("n", n)
        values, exog = self.values[:n].copy(), self.exog[:n].copy()
        return replace(self, values=values, exog=exog, index=self.index[:n], calendar=self.period)

    def since(self, row: int) -> "Series":
        """The same periods, with those before `row` made gaps."""
        return replace(
            self, values=np.where(np.arange(len(self.values)) < row, np.nan, self.values)
        )

    def to_dataset(self) -> "xarray.Dataset":
        """The series as plain arrays and one JSON attribute, which any netCDF writer can hold."""
        import xarray

        ticks, index = encode_index(self.index)
        variables: dict[str, Any] = {"y": ("time", self.values), "tick": ("time", ticks)}
        if self.exog_names:  # netCDF takes a dimension of length 0 to be unlimited
            variables["exog"] = (("time", "covariate"), self.exog)
        metadata = {"name": self.name, "exog_names": self.exog_names, "index": index}
        metadata |= {"calendar": asdict(self.period), "account": self.account}
        metadata |= {"gap_codes": self.gap_codes}
        return xarray.Dataset(variables, attrs={"series": json.dumps(metadata)})

    @classmethod
    def from_dataset(cls, dataset: "xarray.Dataset") -> Self:
        """The series that `to_dataset` was given."""
        try:
            metadata = json.loads(dataset.attrs["series"])
            values = np.array(dataset["y"], np.float64)
            names = tuple(metadata["exog_names"])
            exog = np.array(dataset["exog"] if names else [], np.float64)
            index = decode_index(np.array(dataset["tick"]), metadata["index"])
            rule = metadata["calendar"] | {"holidays": tuple(metadata["calendar"]["holidays"])}
            exog = exog.reshape(len(values), len(names))
            reading = metadata.get("account", ""), tuple(metadata.get("gap_codes", ()))
            return cls(values, exog, metadata["name"], names, index, Calendar(**rule), *reading)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The saved series is damaged ({error!r}). Fit it again.") from error

    @property
    def period(self) -> Calendar:
        """The rule by which the times advance."""
        return self.calendar or find_calendar(self.index)

    @cached_property
    def _ticks(self) -> HolidayTicks | ClockTicks:
        return ticks_of(self.period, self.index)


def as_series(y: Any, exog: Any = None, shared: Calendar | None = None) -> Series:
    """Check `y` and its covariates, and lay them out with one row a period, oldest first.

    A series of a pooled panel is on the panel's `shared` calendar, and needs only one value.
    """
    if isinstance(y, Series):
        if exog is not None:
            raise InputError("This series already carries its covariates. Leave exog out.")
        return y
    given = one_column(y, "y")
    values, times = given.values[:, 0], given.times
    check = _check_variation if shared is None else _check_any
    check(values)
    name = given.names[0] if given.names and given.names[0] else UNNAMED
    names, rows = covariates.fitted_covariates(exog, times, ~np.isnan(values))
    table, marks = found_as_gaps(np.column_stack([values, rows]), (name, *names), marks_of(y, exog))
    values, rows = table[:, 0], table[:, 1:]
    check(values)  # again, since gap codes may have been all that varied
    times, order = _in_order(times, "y")
    calendar, index, positions = _lay_out(times, len(values), shared)
    values, rows = _spread(values[order], positions), _spread(rows[order], positions)
    account = getattr(y, "attrs", {}).get(ACCOUNT, "")
    return Series(values, rows, name, names, index, calendar, str(account), marks)


def one_column(y: Any, what: str) -> Columns:
    """`y` as one column of finite values and gaps, with any labels."""
    if y is None:
        raise InputError(f"{what} must be a series of numbers, not None.")
    columns = as_columns(y, what)
    if columns.values.shape[1] != 1:
        choice = f" Its columns are {list(columns.names)}." if columns.names else ""
        raise InputError(
            f"{what} must be one-dimensional, but its shape is {columns.values.shape}. "
            f"Pass one column, and any covariates as exog.{choice} For a joint model, give fit "
            "a DataFrame."
        )
    infinite = np.flatnonzero(np.isinf(columns.values))
    if infinite.size:
        row = infinite[0]
        where = f"row {row}" if columns.times is None else show(columns.times[row])
        raise InputError(
            f"{what} is infinite at {where}. Correct the value, or make it NaN: a gap."
        )
    return columns


def _check_variation(values: np.ndarray) -> None:
    """Refuse a series that is too short, or constant."""
    observed = values[~np.isnan(values)]
    if len(observed) < MIN_OBSERVED:
        raise InputError(
            f"y is too short: it has {len(observed)} observed value(s), and a fit needs at least "
            f"{MIN_OBSERVED}."
        )
    if observed.min() == observed.max():
        raise InputError(
            f"y is constant (always {observed[0]:g}), so it has no distribution to learn. "
            "Check that this is the right column."
        )


def _check_any(values: np.ndarray) -> None:
    if np.isnan(values).all():
        raise InputError("y has no observed value.")


def _in_order(times: pd.Index | None, what: str) -> tuple[pd.Index | None, slice | np.ndarray]:
    """The times, oldest first, and the order of rows that makes them so."""
    if times is None or not labels.tells_time(times):
        return times, slice(None)
    labels.check_distinct(times, what)
    if times.is_monotonic_increasing:
        return times, slice(None)
    # A slice keeps a declared frequency, which an array of positions would drop.
    order = slice(None, None, -1) if times.is_monotonic_decreasing else times.argsort()
    return times[order], order


def _lay_out(
    times: pd.Index | None, count: int, shared: Calendar | None
) -> tuple[Calendar, pd.Index, np.ndarray]:
    """The calendar of a series, its full index, and the position there of each given row."""
    consecutive = Calendar(), pd.RangeIndex(count), np.arange(count)
    if times is None or not _increasing(times) or shared == Calendar():
        return consecutive
    calendar, timed = shared or find_calendar(times), labels.tells_time(times)
    inexact = calendar.is_approximate(times)
    if not timed and (inexact or not is_regular(calendar, times)):
        warn(
            "The index of y is unevenly spaced, so it is ignored and the rows are taken as "
            "consecutive periods. Call reset_index(drop=True) if they are.",
            DataWarning,
        )
        return consecutive
    positions = calendar.positions(times)
    size = int(positions[-1]) + 1
    check_length(size, f"y, from {show(times[0])} to {show(times[-1])} with its skipped periods,")
    if inexact:
        warn(
            "The times of y are not exactly evenly spaced. Each is taken as the nearest period.",
            DataWarning,
        )
    if size > count and (not timed or count < _USUAL_COVERAGE * size):
        warn(
            f"The index of y skips {size - count:,} of its {size:,} periods, which are taken as "
            "gaps. If the rows are consecutive, pass the values without their index.",
            DataWarning,
        )
    return calendar, tidy(calendar.fill(times, positions), times), positions


def _increasing(times: pd.Index) -> bool:
    return times.is_monotonic_increasing and times.is_unique


def _spread(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The rows placed at their `positions`, with NaN in between."""
    spread = np.full((positions[-1] + 1, *rows.shape[1:]), np.nan)
    spread[positions] = rows
    return spread


def tidy(index: pd.Index, like: pd.Index) -> pd.Index:
    """Evenly spaced integers as a RangeIndex, and dates with the frequency of `like` if it fits."""
    if index.dtype.kind == "i":
        step = int(index[1] - index[0]) if len(index) > 1 else getattr(like, "step", 1)
        even = pd.RangeIndex(int(index[0]), int(index[0]) + step * len(index), step)
        return (even if even.equals(index) else index).rename(like.name)
    if isinstance(index, pd.DatetimeIndex) and like.freq is not None:
        with contextlib.suppress(ValueError):
            return pd.DatetimeIndex(index, freq=like.freq, name=like.name)
    return index
