"""Which columns of a table tell the time, and the times that they tell."""

import re

import numpy as np
import pandas as pd

from jaxbnp.data.dates import date_parts, month_number, parse_dates
from jaxbnp.data.labels import as_times, is_time_name, is_years
from jaxbnp.errors import DataWarning, InputError, warn
from jaxbnp.io.cells import Kind, as_text, folded
from jaxbnp.io.numbers import MISSING, parse_number, parse_numbers, proven_decimal
from jaxbnp.io.options import Options, option
from jaxbnp.io.table import Column, Table

_PARTS = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|año|anno",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mon?|monat|mois|mes",
    "day": "day|dy|tag|jour|d[ií]a",
    "hour": "hour|hr|stunde|heure|hora",
    "minute": "minute",
}
_MONTH_WITH_POINT = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d|(19|20)\d\d\.(0[1-9]|1[0-2])")
_DATE_NAME = re.compile(r"dat(e|um)|fecha|time|zeit|^(day|week|month|period|ds)$", re.IGNORECASE)


def find_time(table: Table, taken: list[Column]) -> list[Column]:
    """The column of times, or the columns that tell the time together. Empty if there is none."""
    free = [column for column in table.columns if column not in taken]
    dated = [column for column in free if column.kind is Kind.DATE]
    if len(dated) > 1:
        # A stamp such as the day of the export is the same on every row.
        dated = [c for c in dated if len(set(c.cells) - {""}) > 1] or dated
    days = [column for column in dated if not _is_clock(column)]
    if len(days) > 1:
        raise InputError(
            f"Several columns hold dates: {', '.join(repr(c.label) for c in days)}. Choose one "
            f"with {option('time')}."
        )
    for column in days or [c for c in free if _part(c) == "year" and c.kind is Kind.NUMBER]:
        return with_finer_parts(column, free)
    if dated:
        return dated[:1]
    numeric = [column for column in table.columns if column.kind is Kind.NUMBER]
    for column in free:
        named = is_time_name(column.name)
        clue = r"\d\d" if named else r"^\d{1,4}([-/.])\d\d?\1\d\d"
        if column.kind is Kind.TEXT and re.search(clue, as_text(column.cells[0])):
            return [column]  # meant as times: better an error than an undated series
        if column in numeric and len(numeric) > 1:
            numbers = plain_numbers(column)
            ordered = numbers.is_unique and (
                numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
            )
            if named and (
                ordered
                or _months_with_points(column)
                or re.fullmatch("date|datum|timestamp", folded(column.name))
            ):
                return [column]
            if ordered and column is numeric[0] and _is_calendar(numbers):
                return [column]
    return []


def with_finer_parts(column: Column, others: list[Column]) -> list[Column]:
    """A column of years or days, then those that divide it: months, days, the time of day."""
    parts = {_part(other): other for other in others if other is not column}
    clocks = [other for other in others if other is not column and _is_clock(other)]
    filled = [cell for cell in column.cells if cell != ""]
    if len(set(filled)) == len(column.cells) or _is_clock(column):
        return [column]
    chosen = [column]
    if _part(column) == "year" and column.kind is Kind.NUMBER:
        if "month" not in parts:
            return [column, parts["quarter"]] if "quarter" in parts else [column]
        chosen += [parts[part] for part in ("month", "day") if part in parts]
    if clocks:
        return [*chosen, clocks[0]]
    return chosen + [parts[part] for part in ("hour", "minute") if part in parts]


def read_times(columns: list[Column], table: Table, options: Options) -> pd.Index:
    """The time of each row."""
    first, *finer = columns
    for column in columns:
        for line, cell in zip(table.lines, column.cells, strict=True):
            if isinstance(cell, str) and cell.lower() in MISSING:
                raise InputError(
                    f"Line {line} has no time in column {column.label!r}. Fill it in, or delete "
                    "the row if it is not data."
                )
    if finer and _part(first) == "year" and first.kind is Kind.NUMBER:
        calendar = [c for c in finer if _part(c) in ("quarter", "month", "day")]
        finer = [column for column in finer if column not in calendar]
        times = parse_dates(_joined([first, *calendar]), table.lines, first.label, None)
    else:
        times = _single(first, table, options)
    for column in finer:
        if _is_clock(column):
            times = times + _single(column, table, options)
        else:
            counts = parse_numbers(column.cells, table.lines, column.label, ".", table.delimiter)
            times = times + pd.to_timedelta(counts, unit=_part(column))
    return times.rename(first.name or "time")


def plain_numbers(column: Column) -> pd.Index:
    """The numbers of a column on a quick reading, enough to tell what it is for."""
    decimal = proven_decimal(column.cells) or "."
    numbers = [
        parse_number(cell, decimal) if isinstance(cell, str) else cell
        for cell in column.cells
        if cell != ""
    ]
    return pd.Index(numbers, dtype=float).dropna()


def _single(column: Column, table: Table, options: Options) -> pd.Index:
    if column.times is not None:
        return column.times
    texts = [as_text(cell) for cell in column.cells]
    if len(texts) > 1 and all(map(_spans_two_years, texts)):
        return pd.Index([int(text[:4]) for text in texts])
    if column.kind is not Kind.NUMBER or _months_with_points(column):
        return parse_dates(texts, table.lines, column.label, options.date_order)
    decimal = options.decimal or proven_decimal(column.cells)
    numbers = parse_numbers(column.cells, table.lines, column.label, decimal, table.delimiter)
    times = as_times(pd.Index(numbers), "The file")
    if isinstance(times, pd.PeriodIndex) and times.freqstr == "M":
        return times.to_timestamp().as_unit("us")
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return times
    low, high = numbers.min(), numbers.max()
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 3e8 * scale <= low <= high <= 5e9 * scale:
            return pd.to_datetime(times, unit=unit, utc=True).as_unit("us")
    if 10_000 <= low <= high <= 80_000 and _DATE_NAME.search(column.name):
        seconds = np.rint(numbers * 86_400).astype("m8[s]")
        dates = pd.DatetimeIndex(np.datetime64("1899-12-30") + seconds).as_unit("us")
        warn(
            f"Column {column.label!r} holds numbers, which are read as spreadsheet dates: "
            f"{texts[0]} is {dates[0].date()}. If that is wrong, format them as dates.",
            DataWarning,
        )
        return dates
    return times


def _joined(columns: list[Column]) -> list[str]:
    """Year, and quarter or month and day, as the text of one date."""
    texts = []
    for year, second, *day in zip(*(map(as_text, c.cells) for c in columns), strict=True):
        if _part(columns[1]) == "quarter":
            texts.append(f"{year} Q{second.upper().removeprefix('Q')}")
        else:
            texts.append("-".join([year, str(month_number(second) or second.lstrip("M")), *day]))
    return texts


def _is_calendar(numbers: pd.Index) -> bool:
    """Whether numbers under no telling name are still plainly years, or dates like 20240131."""
    times = as_times(numbers, "The file") if len(numbers) > 2 else None
    if times is None or isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return times is not None
    return is_years(times) and np.median(np.abs(np.diff(times))) == 1


def _spans_two_years(text: str) -> bool:
    """Whether this is a financial year or a season, such as 2009/10."""
    years = re.fullmatch(r"(\d{4})[-/–](?:\d\d)?(\d\d)", text)
    return years is not None and (int(years[1]) + 1) % 100 == int(years[2])


def _months_with_points(column: Column) -> bool:
    return all(_MONTH_WITH_POINT.fullmatch(as_text(cell)) for cell in column.cells)


def _part(column: Column) -> str | None:
    name = folded(column.name)
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)


def _is_clock(column: Column) -> bool:
    if column.kind is not Kind.DATE:
        return False
    parts = date_parts(as_text(next(cell for cell in column.cells if cell != "")))
    return parts is not None and not parts.orders
