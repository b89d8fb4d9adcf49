"""Choosing a table's columns and reading them as a series with its covariates."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from jaxbnp.data.times import show
from jaxbnp.errors import DataWarning, InputError, warn
from jaxbnp.io.cells import Kind, folded, kind_of
from jaxbnp.io.numbers import parse_numbers, proven_decimal
from jaxbnp.io.options import Options, option
from jaxbnp.io.source import load_table
from jaxbnp.io.table import Column, Table
from jaxbnp.io.time_column import find_time, plain_numbers, read_times, with_finer_parts

Name = str | int
Time = Name | Literal[False] | None

_ROW_NAMES = re.compile(r"|row ?(names?|numbers?)?|row\.names|index|id|obs|no\.?|#|unnamed: 0")
_GAP_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, 999.9, 9999, 9999.9, 99999)


def read_series(
    path: str | os.PathLike[str],
    column: Name | None = None,
    time: Time = None,
    *,
    sheet: Name | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] = (),
) -> pd.Series:
    """Read one series from a CSV, TSV, xlsx or Parquet file: floats, oldest first, NaN for gaps.

    Everything but `path` is needed only when the file leaves it open, and the `InputError` then
    says which option to give.

    Args:
        path: The file. Its format is told by its content.
        column: The column of values, by name in any letter case, or by position from 1.
        time: The column of times, likewise. False takes the rows in their order, without times.
        sheet: The sheet of a workbook, by name or by position from 1.
        header: The line that names the columns, from 1. 0 says that there is none.
        delimiter: One character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".
        missing: Further marks for a gap, such as -999.
    """
    marks = missing if isinstance(missing, list | tuple | set) else [missing]
    options = Options(
        sheet, header, delimiter, decimal, date_order, encoding, tuple(map(str, marks))
    )
    return read_frame(path, [column], time, options).iloc[:, 0]


def read_frame(
    path: str | os.PathLike[str], columns: Sequence[Name | None], time: Time, options: Options
) -> pd.DataFrame:
    """Several columns of a file on their times. None stands for the only other numeric column."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a file, not a {type(path).__name__}.")
    wanted = [name for name in (*columns, time) if isinstance(name, str)]
    try:
        return _read(load_table(path, options, wanted), columns, time, options)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read(table: Table, names: Sequence[Name | None], time: Time, options: Options) -> pd.DataFrame:
    if not table.lines:
        raise InputError("The file has no rows. Export the data again.")
    if None in names and _runs_across(table):
        raise InputError("The series seems to run across a row. Transpose it to run down a column.")
    named = {name: _lookup(table, name) for name in names if name is not None}
    taken = list(named.values())
    free = [column for column in table.columns if column not in taken]
    if time is None:
        timing = find_time(table, taken)
    else:
        timing = [] if time is False else with_finer_parts(_lookup(table, time), free)
    chosen = [_only_series(table, taken + timing) if n is None else named[n] for n in names]
    used = chosen + timing
    if len(set(used)) < len(used):
        twice = next(column for column in used if used.count(column) > 1)
        raise InputError(f"Column {twice.label!r} is asked for twice. Give each column one role.")

    # With times, an empty row is no more than spacing. Without them, it may hold a period's place.
    keep = ~np.isin(table.lines, table.blank_lines if timing else ())
    if timing and timing[0].cells[-1] == "" and _ends_in_total(chosen[0]):
        keep[-1] = False
    table, (chosen, timing) = _subset(table, keep, [chosen, timing])
    index = read_times(timing, table, options) if timing else pd.RangeIndex(len(table.lines))
    _check_distinct(index, table)
    values = np.column_stack([_numbers(column, table, options) for column in chosen])
    labels = [column.name or ("y" if at == 0 else f"x{at}") for at, column in enumerate(chosen)]
    _warn_of_doubts(table, chosen, dated=bool(timing))
    return pd.DataFrame(values, index, labels).sort_index(kind="stable")


def _runs_across(table: Table) -> bool:
    dated = sum(Kind.DATE in (column.kind, kind_of(column.name)) for column in table.columns)
    return len(table.columns) > max(len(table.lines), 4) and (len(table.lines) < 3 or dated > 4)


def _lookup(table: Table, name: Name) -> Column:
    text = str(name)
    exact = [column for column in table.columns if column.name == text]
    loose = [column for column in table.columns if folded(column.name) == folded(text)]
    placed = [column for column in table.columns if str(column.position) == text]
    found = (placed if isinstance(name, int) else []) or exact or loose or placed
    if len(found) > 1:
        positions = " or ".join(str(column.position) for column in found)
        raise InputError(f"Several columns are called {text!r}. Give a position: {positions}.")
    if not found:
        garbled = f" If they look garbled, set {option('encoding')}." * table.encoding_guessed
        raise InputError(
            f"There is no column {text!r}. The columns are {_listed(table.columns)}.{garbled}"
        )
    return found[0]


def _only_series(table: Table, taken: list[Column]) -> Column:
    free = [column for column in table.columns if column not in taken]
    numeric = [column for column in free if column.kind is Kind.NUMBER]
    if len(numeric) > 1:
        numeric = [column for column in numeric if not _numbers_rows(column, table)] or numeric
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise InputError(
            f"No column holds numbers to use as the series. The columns are "
            f"{_listed(table.columns)}."
        )
    raise InputError(
        f"Several columns hold numbers: {_listed(numeric)}. Choose one with {option('column')}."
    )


def _numbers_rows(column: Column, table: Table) -> bool:
    """Whether the column only counts the rows, as R and pandas write by default."""
    numbers = plain_numbers(column)
    if column.position > 2 or not len(numbers) or (numbers % 1 != 0).any():
        return False
    if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        return True
    if (
        column.position > 1
        or not numbers.is_unique
        or not _ROW_NAMES.fullmatch(folded(column.name))
    ):
        return False
    # Row numbers that were filtered or sorted. With no header, they could be a series.
    return bool(column.name) or any(other.name for other in table.columns)


def _ends_in_total(values: Column) -> bool:
    if values.cells[-1] == "":
        return False
    numbers = plain_numbers(values).to_numpy()
    is_sum = np.isclose(numbers[:-1].sum(), numbers[-1:].sum(), rtol=1e-4)
    return bool(is_sum and np.count_nonzero(numbers) > 3)


def _subset(
    table: Table, keep: np.ndarray, groups: list[list[Column]]
) -> tuple[Table, list[list[Column]]]:
    if keep.all():
        return table, groups
    rows = np.flatnonzero(keep)
    cut = {c: replace(c, cells=[c.cells[row] for row in rows], times=None) for c in table.columns}
    table = replace(table, columns=list(cut.values()), lines=[table.lines[row] for row in rows])
    return table, [[cut[column] for column in group] for group in groups]


def _check_distinct(index: pd.Index, table: Table) -> None:
    if index.has_duplicates:
        time = index[index.duplicated()][0]
        first, second = (table.lines[row] for row in np.flatnonzero(index == time)[:2])
        raise InputError(
            f"Lines {first} and {second} have duplicate times, {show(time)} in column "
            f"{index.name!r}. Keep one row for each time, choose another column with "
            f"{option('time')}, or ignore the times with --no-time (time=False)."
        )


def _numbers(column: Column, table: Table, options: Options) -> np.ndarray:
    decimal = options.decimal or proven_decimal(column.cells)
    if decimal is None:
        others = (other for other in table.columns if other.kind is Kind.NUMBER)
        proven = {proven_decimal(other.cells[:1000]) for other in others} - {None}
        decimal = proven.pop() if len(proven) == 1 else None
    values = parse_numbers(
        column.cells, table.lines, column.label, decimal, table.delimiter, options.missing
    )
    if np.isnan(values).all():
        raise InputError(f"Column {column.label!r} has no values. Choose another, or fill it in.")
    coded = np.isin(values, _GAP_CODES)
    rest = values[~coded & ~np.isnan(values)]
    if coded.any() and rest.size:
        code = values[coded][0]
        if not rest.min() - np.ptp(rest) / 2 <= code <= rest.max() + np.ptp(rest):
            warn(
                f"Line {table.lines[coded.argmax()]}, column {column.label!r}: {code:g} is read as "
                f"a value. If it marks a gap, say so with {option('missing')}.",
                DataWarning,
            )
    return values


def _warn_of_doubts(table: Table, chosen: list[Column], dated: bool) -> None:
    if table.blank_lines and not dated:
        warn(
            f"{len(table.blank_lines)} empty row(s), the first on line {table.blank_lines[0]}, are "
            "read as gaps. Delete them if no value is missing there.",
            DataWarning,
        )
    if not dated and len(table.lines) > 5 and _ends_in_total(chosen[0]):
        warn(
            f"Line {table.lines[-1]} is the sum of the lines above. Delete it if it is a total.",
            DataWarning,
        )
    if table.left_out:
        warn(f"Line {table.left_out[0]} is left out, as a footer below the table.", DataWarning)
    garbled = [column.name for column in chosen if not column.name.isascii()]
    if table.encoding_guessed and garbled:
        warn(
            f"The file is not Unicode, so its names are read as Western European: {garbled[0]!r}. "
            f"If that looks wrong, set {option('encoding')}. The numbers are not affected.",
            DataWarning,
        )


def _listed(columns: list[Column]) -> str:
    more = f" and {len(columns) - 12} more" if len(columns) > 12 else ""
    return ", ".join(f"{column.label!r:.40}" for column in columns[:12]) + more
