"""The `update` command: bring a saved fit up to date with a file."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxbnp
from jaxbnp.cli.output import check_outputs, lock, note, save
from jaxbnp.data.matching import Match, match
from jaxbnp.data.mistakes import check_update, is_another_series
from jaxbnp.data.series import Series
from jaxbnp.data.time.calendar import show
from jaxbnp.errors import InputError
from jaxbnp.io.options import ReadOptions
from jaxbnp.io.reading import Time, read_frame
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import Result, posterior_of
from jaxbnp.results.result_base import updated
from jaxbnp.storage.files import check_destination


def update_file(
    saved: Path,
    file: Path,
    out: Path | None,
    column: str | None,
    time: Time,
    reading: ReadOptions,
    append: bool,
) -> None:
    """Load a fit, update it with the file's rows, and save it to `out` or in its place.

    The lock lasts from loading to saving, so that updates at the same time take turns.
    """
    target = (out or saved).expanduser()
    if out is not None:
        check_outputs(file.expanduser(), {"--out": target})
    with lock(check_destination(target)):
        result = jaxbnp.load(saved)
        if not isinstance(result, Result):
            raise InputError(
                "This is a joint fit or a panel of several series. Update it in Python."
            )
        series = posterior_of(result).series
        y, exog = _read(file, series, column, time, reading)
        matched = match(series, y, exog, file.name, "append" if append else "export")
        check_update(matched, file.name)
        note(_account(matched))
        later = _updated(result, matched.series)
        if out is not None or not matched.changes_nothing:
            save(later, target)
    print(later.diagnostics)


def _read(
    file: Path, series: Series, column: str | None, time: Time, reading: ReadOptions
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The series and its covariates, under their fitted names and with the fit's gap codes."""
    reading = replace(reading, missing=(*reading.missing, *series.gap_codes))
    covariates, table = series.exog_columns, None
    if column is None:
        with contextlib.suppress(InputError):
            table = read_frame(file, [series.name, *covariates], time, reading)
    if table is None:
        table = read_frame(file, [column, *covariates], time, reading)
    name = table.columns[0]
    if column is None and is_another_series(name, series.name):
        raise InputError(
            f"The fit is of {series.name!r}, but {file.name} holds {name!r}. If they are the same "
            f"series, give --column {name!r}."
        )
    note(table.attrs["reading"])
    table = table.loc[: table[name].last_valid_index()]  # rows made ready for later periods
    zone = getattr(series.index, "tz", None)
    if zone is not None and getattr(table.index, "tz", zone) is None:
        table = table.tz_localize(zone, ambiguous=np.ones(len(table), bool), nonexistent="NaT")
    exog = table.iloc[:, 1:].set_axis(covariates, axis=1) if covariates else None
    return table[name].rename(series.name), exog


def _updated(result: Result, series: Series) -> Result:
    """The updated fit. A learned power is dropped if the series has gained a negative value.

    `fit --season` chose the power because the series was positive, and that must not bar a refund.
    """
    if isinstance(result, Fit) and np.nanmin(series.values) < 0:
        structure = result.structure
        if structure is not None and structure.power == "learn":
            note("The series has a negative value, so it is fitted again without a power.")
            options = {name: value for name, value in result.settings.items() if name != "thin"}
            structure = replace(structure, power=None)
            return jaxbnp.fit(result.model, series, structure=structure, **options)
    return updated(result, series, progress=True)


def _account(matched: Match) -> str:
    """How many rows are new and revised, and the first revision."""
    values, previous = matched.series.table, matched.previous
    added = np.isnan(previous[:, 0]) & ~np.isnan(values[:, 0])
    words = f"Found {added.sum()} new value(s) in {len(matched.given_rows)} row(s)"
    if not len(matched.revisions):
        return f"{words}."
    row, column = matched.revisions[0]
    return (
        f"{words}, and took {len(matched.revisions)} revised, the first at "
        f"{show(matched.series.index[row])} from {previous[row, column]:.12g} to "
        f"{values[row, column]:.12g}."
    )
