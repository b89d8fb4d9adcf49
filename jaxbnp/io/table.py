"""A table as every file format delivers it: named columns of cells, yet to be parsed."""

from dataclasses import dataclass

import pandas as pd

from jaxbnp.io.cells import Cell, Kind


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # "" when the file gives none
    position: int  # from 1
    kind: Kind  # of most of its cells
    cells: list[Cell]
    times: pd.Index | None = None  # when the format stores them as times

    @property
    def label(self) -> str:
        return self.name or str(self.position)


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: list[int]
    delimiter: str | None = None
    encoding_guessed: bool = False
    blank_lines: tuple[int, ...] = ()  # rows with nothing in them: gaps, unless there are times
    left_out: tuple[int, ...] = ()  # rows below the table that hold numbers and are not totals
