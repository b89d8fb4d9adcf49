"""Lists, arrays, pandas and Polars objects as one plain form: columns of floats."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxbnp.data.labels import as_times
from jaxbnp.errors import InputError

MAX_LENGTH = 1_000_000


class Columns(NamedTuple):
    values: Float[np.ndarray, "rows columns"]
    names: tuple[str, ...] | None
    times: pd.Index | None
    flat: bool  # given as a scalar or in one dimension, so it might be meant as a row


def as_columns(data: Any, what: str) -> Columns:
    """A float64 copy of `data`, with NaN for whatever marks a missing value."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"{what} must hold numbers, not text. Read a file with read_series.")
    data = _to_pandas(data, what)
    if hasattr(data, "__len__") and getattr(data, "ndim", None) != 0:
        check_length(len(data), what)
    if isinstance(data, pd.Series):
        names = None if data.name is None or isinstance(data.name, int) else (str(data.name),)
        return Columns(_floats(data, what)[:, None], names, as_times(data.index, what), True)
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, what)
    values = _floats(list(data) if isinstance(data, Iterator) else data, what)
    if values.ndim > 2:
        raise InputError(f"{what} has too many dimensions: its shape is {values.shape}.")
    return Columns(
        values if values.ndim == 2 else values.reshape(-1, 1), None, None, values.ndim < 2
    )


def as_numbers(values: Any, what: str) -> np.ndarray:
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {values!r:.80}.") from None


def check_length(length: int, what: str) -> None:
    if length > MAX_LENGTH:
        raise InputError(
            f"{what} is too long: {length:,} periods, and the limit is {MAX_LENGTH:,}. "
            "Use a part of it, or a coarser frequency."
        )


def _to_pandas(data: Any, what: str) -> Any:
    library = type(data).__module__.partition(".")[0]
    if library == "polars":
        if not hasattr(data, "to_pandas"):
            raise InputError(f"{what} must be a Polars Series or DataFrame. Call collect() first.")
        return data.to_pandas()
    if library == "xarray" and getattr(data, "ndim", 0) == 1:
        return data.to_series()
    if isinstance(data, Mapping):
        try:
            scalars = all(np.ndim(column) == 0 for column in data.values())
            return pd.DataFrame([dict(data)] if scalars else dict(data))
        except (ValueError, TypeError) as error:
            raise InputError(f"The columns of {what} must be of one length ({error}).") from None
    return data


def _from_frame(frame: pd.DataFrame, what: str) -> Columns:
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise InputError(f"{what} has two columns of the same name. Rename or drop one: {names}.")
    kinds = ("datetime64", "datetime", "date", "period")
    dated = [name for name in frame if pd.api.types.infer_dtype(frame[name]) in kinds]
    if len(dated) == 1 and len(names) > 1:
        # Polars has no index, so its dates come as a column.
        frame = frame.set_index(dated[0])
    values = np.empty(frame.shape)
    for position, (name, column) in enumerate(frame.items()):
        values[:, position] = _floats(column, f"Column {name!r} of {what}")
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    kept = None if numbered else tuple(str(name) for name in frame.columns)
    return Columns(values, kept, as_times(frame.index, what), False)


def _floats(data: Any, what: str) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(data)
        values = np.full(data.shape, np.nan)
        values[~hidden] = _floats(np.asarray(data)[~hidden], what)
        return values
    try:
        array = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be an array of numbers with rows of one length.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{what} is complex. Pass its real part or its modulus.")
    if array.dtype.kind in "mM":
        raise InputError(f"{what} must be numeric, not dates or durations. Dates go in the index.")
    if array.dtype.kind in "OSUT":
        items = np.asarray(data, dtype=object)
        return np.array([_float(item, what) for item in items.flat]).reshape(items.shape)
    try:
        return array.astype(np.float64)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be numeric, not of type {array.dtype}.") from None


def _float(item: Any, what: str) -> float:
    if item is None or item is pd.NA or item is np.ma.masked:
        return np.nan
    if not isinstance(item, str | bytes | np.complexfloating):
        try:
            return float(item)
        except OverflowError:
            return np.inf
        except (ValueError, TypeError):
            pass
    raise InputError(
        f"{what} must be numeric, but holds {item!r:.60}. Convert it to real numbers "
        "(pandas.to_numeric), with NaN or None for a gap."
    )
