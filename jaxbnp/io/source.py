"""From a path to a table. The format is told by content, since extensions mislead."""

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from dataclasses import replace

from jaxbnp.errors import InputError
from jaxbnp.io.cells import Kind, Row, folded
from jaxbnp.io.layout import find_table
from jaxbnp.io.options import Options, option
from jaxbnp.io.parquet import read_parquet
from jaxbnp.io.table import Table
from jaxbnp.io.text import decode, split_text
from jaxbnp.io.workbook import read_sheets

MAX_BYTES = 200_000_000

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook. Save it as plain xlsx or CSV",
    b"\x89HDF": "netCDF or HDF5, perhaps a saved fit, not a table. Give CSV, xlsx or Parquet",
}


def load_table(path: str | os.PathLike[str], options: Options, wanted: Sequence[str]) -> Table:
    data = _read_bytes(path)
    for signature, what in _UNREADABLE.items():
        if data.startswith(signature):
            raise InputError(f"The file is {what}.")
    if data.startswith(b"PK\x03\x04"):
        return _choose_sheet(read_sheets(data, options.sheet), options, wanted)
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    text, guessed = decode(data, options.encoding)
    rows, delimiter = split_text(text, options)
    return replace(find_table(rows, options, wanted, delimiter), encoding_guessed=guessed)


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError("There is no such file. Check the path.") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"The file cannot be read ({cause}). Give a readable file.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"The file is over the limit of {MAX_BYTES // 10**6} MB. Keep only the needed columns."
        )
    return data


def _choose_sheet(sheets: dict[str, list[Row]], options: Options, wanted: Sequence[str]) -> Table:
    tables, errors = {}, []
    for title, rows in sheets.items():
        try:
            tables[title] = find_table(rows, options, wanted)
        except InputError as error:
            errors.append((len(rows), error))
    if not tables:
        raise max(errors, key=lambda pair: pair[0], default=(0, InputError("It has no sheet.")))[1]
    # A sheet of notes may hold a date or a version number, but not a run of numbers.
    for test in (_has_series, lambda table: _has_columns(table, wanted)):
        tables = {title: table for title, table in tables.items() if test(table)} or tables
    if len(tables) > 1:
        raise InputError(
            f"Several sheets hold data: {', '.join(map(repr, tables))}. Choose one with "
            f"{option('sheet')}."
        )
    return next(iter(tables.values()))


def _has_series(table: Table) -> bool:
    return len(table.lines) >= 5 and any(column.kind is Kind.NUMBER for column in table.columns)


def _has_columns(table: Table, wanted: Sequence[str]) -> bool:
    return {folded(name) for name in wanted} <= {folded(column.name) for column in table.columns}
