"""Finding the table among the rows of a file: titles above it, its header, footers below it.

A row is left out only if it cannot be data. One that might be stays in, and fails by line number.
"""

import re
from collections import Counter
from collections.abc import Sequence

from jaxbnp.data.columns import check_length
from jaxbnp.data.labels import is_time_name
from jaxbnp.errors import InputError
from jaxbnp.io.cells import Cell, Kind, Row, as_text, folded, kind_of
from jaxbnp.io.numbers import nearly_numeric
from jaxbnp.io.options import Options, option
from jaxbnp.io.table import Column, Table

_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|st\.? ?dev"
    r"|std|summe|gesamt|insgesamt|mittelwert|moyenne|totale|totaal|итого|合计|合計)\b",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|\W*|[ymdhs/.: -]{6,}|units?", re.IGNORECASE)
_BLANKS = (Kind.EMPTY, Kind.MISSING)


def column_kind(cells: Sequence[Cell], missing: tuple[str, ...] = ()) -> Kind:
    """What most of a column's cells hold. "12 kg" counts as a number, so that it is not ignored."""
    filled = [cell for cell in cells if cell != ""]
    counts = Counter(_loose_kind(cell, missing) for cell in filled[:: len(filled) // 500 + 1])
    best = max((Kind.DATE, Kind.NUMBER), key=counts.__getitem__)
    if counts[best] and counts[best] >= counts[Kind.TEXT] / 2:
        return best
    return Kind.TEXT if counts[Kind.TEXT] else Kind.EMPTY


def _loose_kind(cell: Cell, missing: tuple[str, ...]) -> Kind:
    kind = kind_of(cell, missing)
    return Kind.NUMBER if kind is Kind.TEXT and nearly_numeric(str(cell)) else kind


class _Shape:
    """Which columns hold dates and numbers, and so what a row of data looks like."""

    def __init__(self, rows: list[Row], missing: tuple[str, ...]) -> None:
        self.missing = missing
        sample = [row for row in rows if not _is_blank(row) and not _is_comment(row)]
        sample = [row for row in sample[:: len(sample) // 500 + 1] if self._has_value(row)]
        # A word that begins most rows is a label, even if it is "Total".
        self.labelled = 2 * sum(map(_starts_with_summary, sample)) > len(sample)
        self.kinds: dict[int, Kind] = {}
        for at in range(max((len(row.cells) for row in sample), default=0)):
            cells = [_at(row, at) for row in sample]
            kind = column_kind(cells, missing)
            # Columns that are mostly empty say little about where the table is.
            if kind in (Kind.DATE, Kind.NUMBER) and 3 * cells.count("") <= 2 * len(cells):
                self.kinds[at] = kind
        dates = [at for at, kind in self.kinds.items() if kind is Kind.DATE]
        self.key = min(dates or self.kinds, default=0)
        self.others = [at for at in self.kinds if at != self.key]

    def kind(self, row: Row, at: int) -> Kind:
        return _loose_kind(_at(row, at), self.missing)

    def _has_value(self, row: Row) -> bool:
        return any(self.kind(row, at) in (Kind.DATE, Kind.NUMBER) for at in range(len(row.cells)))

    def is_data(self, row: Row) -> bool:
        """Whether the row is data beyond doubt: it has its key and, if it can, a value."""
        if _is_comment(row) or self.is_summary(row):
            return False
        if self.kind(row, self.key) is not self.kinds[self.key]:
            return False
        return not self.others or any(self.kind(row, at) is self.kinds[at] for at in self.others)

    def may_be_data(self, row: Row) -> bool:
        """Whether the row could be data with a gap or a slip of the hand."""
        if _is_comment(row) or self.is_summary(row):
            return False
        key, text = self.kind(row, self.key), as_text(_at(row, self.key))
        valued = any(self.kind(row, at) is self.kinds[at] for at in self.others)
        if key is Kind.TEXT:
            wordy = len(re.findall(r"[^\W\d]", text)) > 8 or re.search(
                r"\b(rows?|records?)\b", text
            )
            digits = len(re.findall(r"\d", text))
            return digits >= 2 and not wordy and (valued or digits > len(text) / 2)
        if key in _BLANKS:
            kinds = {self.kind(row, at) for at in range(len(row.cells))}
            return valued or (key is Kind.MISSING and Kind.TEXT not in kinds)
        return True

    def is_summary(self, row: Row) -> bool:
        if self.kinds[self.key] is Kind.DATE and self.kind(row, self.key) is Kind.DATE:
            return False
        return not self.labelled and _starts_with_summary(row)

    def is_doubtful(self, footer: Row, last: Row) -> bool:
        """Whether a footer might be data after all: it has a number, or ends a bare column."""
        if self.is_summary(footer) or _is_comment(footer):
            return False
        if not self.others and footer.line == last.line + 1:
            return re.fullmatch(r"[^\s:]+( \S+)?", as_text(_at(footer, self.key))) is not None
        return any(self.kind(footer, at) is Kind.NUMBER for at in self.kinds)

    def named_columns(self, row: Row) -> int:
        """How many of the columns of values the row could be naming."""
        return sum(kind_of(_at(row, at)) not in _BLANKS for at in self.kinds)


def find_table(
    rows: list[Row], options: Options, wanted: Sequence[str], delimiter: str | None = None
) -> Table:
    """The table in `rows`. The `wanted` column names help to find its header."""
    if all(map(_is_blank, rows)):
        raise InputError("The file is empty. Export the data again.")
    below = [row for row in rows if row.line > (options.header or 0)]
    shape = _Shape(below, options.missing)
    if not shape.kinds or not any(map(shape.is_data, below)):
        raise InputError(
            "The file has no rows of numbers. Check that it holds the data, or set "
            f"{option('delimiter')}."
        )
    start, end = _extent(below, shape)
    if options.header is None:
        header, start = _find_header(below, start, shape, wanted)
    else:
        header = next((row for row in rows if row.line == options.header), None)
    if header is not None:
        start = _first_below(header, below[:start], shape)
    names = [as_text(cell) for cell in header.cells] if header else []
    body = [
        row
        for row in below[start:end]
        if not _is_comment(row) and not (header and row.cells == header.cells)
    ]
    body = _without_spacers(body, several_columns=bool(shape.others) or delimiter is not None)
    check_length(len(body), "The file")
    names = _fit_names(names, body, delimiter)
    columns: list[Column] = []
    for at, name in enumerate(names):
        cells = [_at(row, at) for row in body]
        if name or any(cell != "" for cell in cells):
            columns.append(
                Column(name, len(columns) + 1, column_kind(cells, options.missing), cells)
            )
    return Table(
        columns,
        [row.line for row in body],
        delimiter,
        blank_lines=tuple(row.line for row in body if _is_blank(row)),
        left_out=tuple(row.line for row in below[end:] if shape.is_doubtful(row, body[-1])),
    )


def _extent(rows: list[Row], shape: _Shape) -> tuple[int, int]:
    """From the first row of data to past the last, with the doubtful rows next to them."""

    def reach(positions: range) -> int:
        sure = next(at for at in reversed(positions) if shape.is_data(rows[at]))
        for at in range(sure + positions.step, positions.stop, positions.step):
            if shape.may_be_data(rows[at]):
                sure = at
            elif not _is_blank(rows[at]) and not _is_comment(rows[at]):
                break
        return sure

    return reach(range(len(rows) - 1, -1, -1)), reach(range(len(rows))) + 1


def _find_header(
    rows: list[Row], start: int, shape: _Shape, wanted: Sequence[str]
) -> tuple[Row | None, int]:
    """The row that names the columns, and the first row of data."""
    if _names_are_numbers(rows[start], shape):
        return rows[start], start + 1
    above = [row for row in rows[:start] if not _is_blank(row)][-5:]
    above = [_uncommented(row) for row in above if row is above[-1] or not _is_comment(row)]
    folded_wanted = {folded(name) for name in wanted}

    def merit(row: Row) -> tuple[bool, int, bool, bool, bool]:
        texts = [as_text(cell) for cell in row.cells]
        key = as_text(_at(row, shape.key))
        return (
            any(folded(text) in folded_wanted for text in texts),
            shape.named_columns(row),
            not any(kind_of(cell) is Kind.DATE for cell in row.cells),
            not all(_UNIT.fullmatch(as_text(_at(row, at))) for at in shape.others or [shape.key]),
            bool(shape.others) and is_time_name(key),
        )

    header = max(reversed(above), key=merit, default=None)
    if header is not None and 2 * shape.named_columns(header) < len(shape.kinds) - 1:
        header = None  # a title
    if len(above) > 1 and not shape.others and _is_spoilt_value(above[-1], above[-2]):
        header = above[-2]
    return header, start


def _first_below(header: Row, rows: list[Row], shape: _Shape) -> int:
    """Between the header and the sure data, a row with a number is data with a spoilt key."""
    for at, row in enumerate(rows):
        if row.line > header.line and not _is_comment(row):
            valued = any(kind_of(_at(row, other)) is Kind.NUMBER for other in shape.others)
            if valued or (not shape.others and re.search(r"\b\d", as_text(_at(row, shape.key)))):
                return at
    return len(rows)


def _is_spoilt_value(row: Row, previous: Row) -> bool:
    """Whether, in a bare column, this is "about 7" below the name, not a name below a title."""
    text, name = as_text(row.cells[0]), as_text(previous.cells[0])
    return previous.line == row.line - 1 and " " not in name and bool(re.search(r" [\d.,]+$", text))


def _names_are_numbers(row: Row, shape: _Shape) -> bool:
    """Whether a row that passes for data is a header: pandas calls an unnamed series 0."""
    texts = [as_text(cell) for cell in row.cells]
    return bool(shape.others) and texts[:1] == [""] and shape.key == 0 and texts[1:2] == ["0"]


def _without_spacers(body: list[Row], several_columns: bool) -> list[Row]:
    """Drop the empty lines that only space the rows out. Those that stay may be gaps."""
    blank = [_is_blank(row) for row in body]
    if len(body) > 4 and all(blank[1::2]):
        return body[::2]
    return [row for row in body if not (several_columns and len(row.cells) < 2 and _is_blank(row))]


def _fit_names(names: list[str], body: list[Row], delimiter: str | None) -> list[str]:
    """One name a column. In delimited text, a row of the wrong width has its cells misplaced."""
    filled = [row for row in body if not _is_blank(row)]
    widths = Counter(len(row.cells) for row in filled)
    if delimiter is not None:
        if names and list(widths) == [len(names) + 1] and _has_row_names(names, filled, delimiter):
            names = ["", *names]
        usual = len(names) if len(names) > 1 else widths.most_common(1)[0][0]
        for row in filled:
            surplus = row.cells[usual:]
            # A number split at its comma pushes a cell, perhaps an empty one, off the end.
            split = delimiter == "," and surplus and len(widths) > 1 and _may_be_split(row)
            short = delimiter == " " and len(row.cells) < usual
            if split or short or any(kind_of(cell) is Kind.NUMBER for cell in surplus):
                raise InputError(
                    f"Line {row.line} has {len(row.cells)} cells, but the table has {usual} "
                    f"columns. Put quotes round any cell that contains {delimiter!r}, or set "
                    f"{option('delimiter')} or {option('header')}."
                )
    return names + [""] * (max(widths) - len(names))


def _has_row_names(names: list[str], rows: list[Row], delimiter: str) -> bool:
    """R's write.table gives its first column, of row names, no place in the header."""
    firsts = [as_text(row.cells[0]) for row in rows]
    if len(set(firsts)) < len(firsts) or all(row.cells[-1] == "" for row in rows):
        return False
    unlike_header = delimiter != "," and not is_time_name(names[0])
    return unlike_header or len(names) == 1 or all(re.fullmatch(r"\d{1,3}", f) for f in firsts[:3])


def _may_be_split(row: Row) -> bool:
    return re.search(r"(^|,)\W?\d{1,3},\d+(\.\d+)?,", ",".join(map(str, row.cells))) is not None


def _at(row: Row, at: int) -> Cell:
    return row.cells[at] if at < len(row.cells) else ""


def _starts_with_summary(row: Row) -> bool:
    first = next((cell for cell in row.cells if cell != ""), "")
    return isinstance(first, str) and _SUMMARY.match(first) is not None


def _is_blank(row: Row) -> bool:
    return row.cells.count("") == len(row.cells)


def _is_comment(row: Row) -> bool:
    first = _at(row, 0)
    return isinstance(first, str) and first[:1] == "#" and not re.fullmatch(r"#[A-Z#/0!?]+", first)


def _uncommented(row: Row) -> Row:
    """NumPy writes its header as a comment."""
    if not _is_comment(row):
        return row
    first = str(row.cells[0]).lstrip("# ")
    return Row(row.line, [first, *row.cells[1:]])
