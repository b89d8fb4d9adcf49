"""The sheets of an xlsx workbook as rows of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jaxbnp.errors import InputError
from jaxbnp.io.cells import Cell, Row, clean, folded
from jaxbnp.io.numbers import UNCALCULATED
from jaxbnp.io.options import option

_MAX_UNPACKED_BYTES = 2**30


def read_sheets(data: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """The sheet that was asked for, or else every visible one."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            _check_archive(archive)
            warnings.simplefilter("ignore")  # openpyxl remarks on styles, which play no part here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            chosen = _choose(values.worksheets, sheet)
            return {page.title: list(_rows(page, formulas[page.title])) for page in chosen}
    except InputError:
        raise
    except Exception as error:  # damage surfaces as whatever the zip or XML parser meets first
        raise InputError(
            f"The workbook is damaged ({error!r:.80}). Open it and save it again as xlsx or CSV."
        ) from error


def _check_archive(archive: zipfile.ZipFile) -> None:
    if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
        raise InputError(
            "The file is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx "
            "or CSV."
        )
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError("The workbook unpacks to over 1 GB. Save the columns you need as CSV.")


def _choose(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"] or pages
    named = [page for page in pages if folded(page.title) == folded(str(sheet))]
    numbered = [page for number, page in enumerate(pages, 1) if str(number) == str(sheet)]
    if not named and not numbered:
        titles = ", ".join(repr(page.title) for page in pages)
        raise InputError(f"There is no sheet {sheet!r}. Give {option('sheet')} one of {titles}.")
    return named or numbered


def _rows(page: Any, formulas: Any) -> Iterator[Row]:
    # Some programs record the wrong extent, and openpyxl would stop there.
    page.reset_dimensions()
    formulas.reset_dimensions()
    for line, (cells, sources) in enumerate(zip(page.rows, formulas.rows, strict=True), 1):
        row = [_cell(cell, source) for cell, source in zip(cells, sources, strict=True)]
        while row and row[-1] == "":
            row.pop()
        yield Row(line, row)


def _cell(cell: Any, source: Any) -> Cell:
    value = cell.value
    if value is None:
        # A formula that was never calculated is no gap. Its text makes the column fail.
        uncalculated = source.data_type == "f" and cell.data_type != "str"
        return UNCALCULATED if uncalculated else ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.datetime):
        # Days are stored as floats, so hours filled down a column drift by a few milliseconds.
        nearest = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        drifted = abs(value - nearest) <= datetime.timedelta(milliseconds=5)
        return (nearest if drifted else value).isoformat(" ")
    return clean(str(value))
