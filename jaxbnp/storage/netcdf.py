"""The saved file: netCDF with ArviZ's groups, jaxbnp's groups, a JSON header and a checksum."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxbnp.data.series import Series
from jaxbnp.errors import InputError, check_path
from jaxbnp.storage.files import replacing
from jaxbnp.storage.records import Arrays
from jaxbnp.version import __version__

FORMAT = 6

_PREFIX = "jaxbnp_"  # marks the groups that `read` uses, apart from those for ArviZ
_SERIES = "jaxbnp_series"


def write(
    path: str | os.PathLike[str],
    header: dict[str, Any],
    parts: dict[str, Arrays],
    series: Series,
    groups: dict[str, xr.Dataset],
) -> None:
    """Write a saved fit, whole or not at all.

    Args:
        path: The file.
        header: What describes the fit, as JSON.
        parts: Named sets of arrays, from which `load` rebuilds the fit.
        series: The fitted series.
        groups: The groups for ArviZ, which `read` and the checksum ignore.
    """
    private_groups = {_PREFIX + name: _as_dataset(arrays) for name, arrays in parts.items()}
    private_groups[_SERIES] = series.to_dataset()
    text = json.dumps(header)
    attrs = {
        "jaxbnp_format": FORMAT,
        "jaxbnp_version": __version__,
        "jaxbnp_header": text,
        "jaxbnp_checksum": _checksum(text, private_groups),
    }
    with replacing(path) as scratch:
        scratch.write_bytes(_image(attrs, groups | private_groups))


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Arrays], Series]:
    """The header, parts and series that `write` saved, after checking format and checksum."""
    path = check_path("path", path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort") as root:
            attrs = dict(root.attrs)
        _check_format(path, attrs)
        text = attrs["jaxbnp_header"]
        groups = {name: _read_group(path, name) for name in _group_names(path)}
        if _checksum(text, groups) != attrs["jaxbnp_checksum"]:
            raise ValueError("its checksum does not match")
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise InputError(
            f"{path} is damaged, or is not a saved fit ({error}). Restore it, or fit again."
        ) from error
    series = Series.from_dataset(groups.pop(_SERIES))
    parts = {
        name.removeprefix(_PREFIX): {str(key): array.values for key, array in dataset.items()}
        for name, dataset in groups.items()
    }
    return json.loads(text), parts, series


def is_saved_fit(path: Path) -> bool:
    """Whether `write` made this file."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "jaxbnp_format" in file.attrs
    except OSError:
        return False


def _image(attrs: dict[str, Any], groups: dict[str, xr.Dataset]) -> bytes:
    """The bytes of the file. It is built in memory, because HDF5 crashes when a write fails."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    return buffer.getvalue()


def _check_format(path: Path, attrs: dict[str, Any]) -> None:
    if "jaxbnp_format" not in attrs:
        raise InputError(f"{path} is not a saved fit. Write one with fit.save(path).")
    if attrs["jaxbnp_format"] > FORMAT:
        raise InputError(
            f"{path} has the newer format {attrs['jaxbnp_format']}, and jaxbnp {__version__} reads "
            f"up to format {FORMAT}. Upgrade jaxbnp."
        )


def _group_names(path: Path) -> list[str]:
    import h5netcdf

    with h5netcdf.File(path, "r") as file:
        return [name for name in file.groups if name.startswith(_PREFIX)]


def _read_group(path: Path, name: str) -> xr.Dataset:
    return xr.load_dataset(path, group=name, engine="h5netcdf")


def _as_dataset(arrays: Arrays) -> xr.Dataset:
    """A data set in which no two arrays share a dimension, so that any shapes can be stored."""
    return xr.Dataset(
        {
            name: ([f"{name}.{i}" for i in range(array.ndim)], array)
            for name, array in arrays.items()
        }
    )


def _checksum(header: str, groups: dict[str, xr.Dataset]) -> str:
    """A SHA-256 digest of the header and the groups, the same for either byte order."""
    digest = hashlib.sha256(header.encode())
    for group, dataset in sorted(groups.items()):
        digest.update(f"{group} {sorted(dataset.attrs.items())}".encode())
        for name in sorted(map(str, dataset)):
            array = dataset[name].values
            digest.update(f"{name} {array.shape}".encode())
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
