"""Lining covariates up with a series: columns by name, rows by time."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxbnp.data.columns import Columns, as_columns, to_pandas
from jaxbnp.data.labels import check_distinct, is_dated, is_default, match_kind, tells_time
from jaxbnp.data.times import show
from jaxbnp.errors import InputError


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{number}" for number in range(1, count + 1))


def with_indicators(exog: Any, names: tuple[str, ...] | None = None) -> Any:
    """Each categorical column as one indicator for each level but the first: `day=Tue (vs Mon)`.

    The levels are those in the `names` of a fit's covariates, or with None those in the column.
    """
    frame = exog.to_frame() if isinstance(exog, pd.Series) else to_pandas(exog, "exog")
    if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
        return exog
    columns: dict[Any, Any] = {}
    for name, column in frame.items():
        levels = _levels(column) if names is None else _named_levels(str(name), names)
        if len(levels) < 2:
            columns[name] = column
            continue
        text = column.astype(str).where(column.notna())
        if len(unknown := text[text.notna() & ~text.isin(levels)]):
            raise InputError(
                f"The covariate {name!r} holds {unknown.iloc[0]!r}, but the fit knows only "
                f"{_listed(levels)}."
            )
        for level in levels[1:]:
            columns[f"{name}={level} (vs {levels[0]})"] = (text == level).where(text.notna())
    return exog if list(columns) == list(frame) else pd.DataFrame(columns, frame.index)


def named_columns(exog: Any, names: tuple[str, ...], rows: int, purpose: str) -> Columns:
    """The covariates called `names`, in that order. `rows` of them are wanted for `purpose`."""
    if exog is None:
        if names:
            raise InputError(
                f"The fit has covariates ({_listed(names)}), so it needs their values for "
                f"{purpose}. Pass them as exog."
            )
        return Columns(np.empty((rows, 0)), (), None, False)
    if isinstance(exog, pd.Series) and names and set(exog.index) == set(names):
        exog = exog.to_dict()  # one row of a frame
    columns = as_columns(with_indicators(exog, names), "exog")
    values = columns.values
    if not names:
        if values.size:
            raise InputError("exog was given, but the fit has no covariates. Leave it out.")
        return Columns(np.empty((rows, 0)), (), None, False)
    if columns.names is not None and set(columns.names) == set(names):
        return columns._replace(values=values[:, [columns.names.index(name) for name in names]])
    if columns.names is not None and names != default_names(len(names)):
        missing = [name for name in names if name not in columns.names]
        extra = [name for name in columns.names if name not in names]
        faults = [f"lacks {_listed(missing)}"] if missing else []
        faults += [f"has the unexpected {_listed(extra)}"] if extra else []
        raise InputError(f"exog {' and '.join(faults)}. Its columns must be {_listed(names)}.")
    if columns.flat and len(values) == len(names) > 1:
        return Columns(values.T, None, None, False)
    if values.shape[1] != len(names):
        raise InputError(
            f"exog has {values.shape[1]} column(s), but the fit has {len(names)} covariate(s): "
            f"{_listed(names)}."
        )
    return columns


def aligned_rows(
    exog: Columns, times: pd.Index | None, needed: Bool[np.ndarray, " n"], purpose: str
) -> Float[np.ndarray, "n q"]:
    """One row for each of `times`: by label where both sides have labels, else by position.

    A time that is not `needed` may be absent from the labels, and is then a gap.
    """
    own, values = exog.times, exog.values
    if own is not None and times is not None and not own.equals(times):
        both_timed = tells_time(own) and tells_time(times)
        if both_timed or not (is_dated(own) or is_dated(times)):
            own = match_kind(own, times, "exog")
            if both_timed:
                check_distinct(own, "exog")
            found = own.get_indexer(times) if own.is_unique else np.full(len(times), -1)
            absent = needed & (found < 0)
            if len(values) and not absent.any():
                return np.where((found >= 0)[:, None], values[found], np.nan)
            if both_timed or not (is_default(own) or is_default(times)):
                raise InputError(
                    f"exog cannot be aligned by its index: it has {len(values):,} rows, and no "
                    f"single one for {show(times[np.argmax(absent)])}. Give it a row for "
                    f"{purpose}, or pass plain values to match them by position."
                )
    if len(values) != len(needed):
        raise InputError(
            f"exog has the wrong length: {len(values):,} rows, where it needs {len(needed):,}, "
            f"one for {purpose}."
        )
    return values


def check_values(values: np.ndarray, names: tuple[str, ...], gaps_allowed: bool) -> None:
    wrong = np.isinf(values) if gaps_allowed else ~np.isfinite(values)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        fault = "infinite" if np.isinf(values[row, column]) else "missing (NaN)"
        raise InputError(
            f"The covariate {names[column]!r} is {fault} at row {row} of exog. "
            "Give it a finite value."
        )


def _levels(column: pd.Series) -> list[str]:
    """Numbers are never categories. Text is if it repeats, and holds no number."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().cat.categories
        return [] if levels.dtype.kind in "biuf" else list(map(str, levels))
    if pd.api.types.infer_dtype(column) != "string" or column.nunique() > column.count() / 2:
        return []
    numbers = pd.to_numeric(column, errors="coerce").notna()
    return [] if numbers.any() else sorted(column.dropna().unique())


def _named_levels(column: str, names: tuple[str, ...]) -> list[str]:
    found = [re.fullmatch(rf"{re.escape(column)}=(.*) \(vs (.*)\)", name, re.S) for name in names]
    pairs = [own.groups() for own in found if own]
    return [pairs[0][1], *(level for level, _ in pairs)] if pairs else []


def _listed(names: Any) -> str:
    return ", ".join(repr(name) for name in names)
