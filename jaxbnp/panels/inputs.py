"""Many series and their covariates, by name, from any of the forms in which they come."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import pandas as pd

from jaxbnp.data.panels import names_series, split_frame, split_levels
from jaxbnp.errors import InputError

Named = dict[Hashable, Any]


def by_name(series: Any, exog: Any = None) -> tuple[Named, Named]:
    """The series and their covariates.

    In a long frame, the columns beside `y` are covariates unless `exog` gives others. As a list of
    names, it picks some of them.
    """
    if names_series(series) or (hasattr(series, "columns") and not isinstance(series, Mapping)):
        series = split_frame(series)
    if not isinstance(series, Mapping) or not series:
        raise InputError(
            "Many series come as a DataFrame with a column for each, or as a mapping from names to "
            "series, with at least one."
        )
    named, picks = dict(series), _are_names(exog)
    covariates = exog_by_series(None if picks else exog, named)
    for name, rows in named.items():
        is_long = isinstance(rows, pd.DataFrame) and "y" in rows and rows.shape[1] > 1
        if picks and not (is_long and set(exog) <= set(rows.columns) - {"y"}):
            raise InputError(f"exog names the columns {exog}, which {name!r} lacks beside its y.")
        if is_long and (picks or exog is None):
            named[name], covariates[name] = (
                rows["y"],
                rows[exog] if picks else rows.drop(columns="y"),
            )
    return named, covariates


def exog_by_series(exog: Any, names: Collection[Hashable]) -> Named:
    """The covariates of each series. All share `exog`, unless it is keyed by their names."""
    if "unique_id" in getattr(exog, "columns", ()):
        parts = split_frame(exog)
    else:
        parts = split_levels(exog) if names_series(exog) else exog
    named = isinstance(parts, Mapping) and any(key in names for key in parts)
    return {name: parts.get(name) if named else exog for name in names}


def _are_names(exog: Any) -> bool:
    return isinstance(exog, list) and bool(exog) and all(isinstance(name, str) for name in exog)
