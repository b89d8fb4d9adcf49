"""Many fits in one file.

HDF5 takes milliseconds for each array, so the arrays of each series are packed into one.
"""

import io
import numbers
import os
from collections.abc import Hashable
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.automatic.choosing import Plan
from jaxbnp.data.series import Series
from jaxbnp.errors import InputError
from jaxbnp.inference.convergence.verdict import Diagnostics
from jaxbnp.inference.options import FitOptions
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model, as_plain
from jaxbnp.observations.intervals import Censored, Counts
from jaxbnp.observations.latent import latent_part
from jaxbnp.observations.saving import describe_observation, restore_observation
from jaxbnp.panels.clustering import Shared
from jaxbnp.panels.pool import Pool
from jaxbnp.panels.recipes import Recipe
from jaxbnp.panels.verdicts import Verdict
from jaxbnp.results.decoding import decode
from jaxbnp.results.result import Result, posterior_of
from jaxbnp.results.result_base import file_contents
from jaxbnp.storage import netcdf, records

_Header = dict[str, Any]
_Parts = dict[str, records.Arrays]


def write(
    path: str | os.PathLike[str],
    fits: dict[Hashable, Result],
    verdicts: dict[Hashable, Verdict],
    recipe: Recipe,
) -> None:
    entries, packed = [], {}
    for position, (name, verdict) in enumerate(verdicts.items()):
        entry = {"name": _plain_name(name), "verdict": verdict._asdict()}
        entry["cluster"] = recipe.labels.get(name)
        if name in fits:
            entry["result"], parts, series, _ = file_contents(fits[name])
            dataset = series.to_dataset()
            entry["series"] = dataset.attrs
            parts = parts | {"series": {str(key): dataset[key].values for key in dataset}}
            packed[f"series_{position}"] = _pack(parts)
        entries.append(entry)
    header = {"kind": "panel", "series": entries} | _describe(recipe.model, recipe.options)
    parts, anchor = {"panel": packed}, posterior_of(next(iter(fits.values()))).series
    if (pool := recipe.pool) and (shared := recipe.shared):
        header["pool"] = _describe(pool.model, pool.options) | {
            "free_power": pool.free_power,
            "young_trend": pool.young_trend,
            "summary": shared.summary.to_dict("tight"),
            "diagnostics": asdict(shared.diagnostics),
            "sample": shared.sample,
        }
        parts["pool"] = {name: np.asarray(value) for name, value in pool.prior.items()}
        anchor = pool.anchor
    netcdf.write(path, header, parts, anchor, {})


def read(
    header: _Header, parts: _Parts, anchor: Series, *user_code: Any
) -> tuple[dict[Hashable, Any], dict[Hashable, Verdict], dict[Hashable, Exception], Recipe]:
    """The arguments of `Fits`. `user_code` is the model, sampler and observation of `load`."""
    fits, verdicts, labels = {}, {}, {}
    for position, entry in enumerate(header["series"]):
        name, result = _name(entry["name"]), entry.get("result")
        verdicts[name], labels[name] = Verdict(**entry["verdict"]), entry["cluster"]
        if result:
            own = _unpack(parts["panel"][f"series_{position}"])
            columns = {k: (("time", "column")[: v.ndim], v) for k, v in own.pop("series").items()}
            series = Series.from_dataset(xr.Dataset(columns, attrs=entry["series"]))
            plan = Plan.from_header(result["plan"]) if result["kind"] == "stack" else None
            fits[name] = decode(result, own, series, plan, *user_code)
    errors: dict[Hashable, Exception] = {
        name: InputError(verdict.error) for name, verdict in verdicts.items() if name not in fits
    }
    pool = shared = None
    if saved := header.get("pool"):
        model, options = _restore(saved, *user_code)
        pool = Pool(
            model, options, saved["free_power"], saved["young_trend"], anchor, parts["pool"]
        )
        verdict = saved["diagnostics"] | {"reasons": tuple(saved["diagnostics"]["reasons"])}
        summary = pd.DataFrame.from_dict(saved["summary"], "tight")
        shared = Shared(summary, Diagnostics(**verdict), saved["sample"])
    labels = {name: label for name, label in labels.items() if label is not None}
    return fits, verdicts, errors, Recipe(*_restore(header, *user_code), pool, shared, labels)


def _describe(model: Model | None, options: Any) -> _Header:
    """A model and its `FitOptions`, or the plan of `auto`. The device is left out."""
    if model is None:
        return {"plan": options.to_header()}
    plain = {field.name: as_plain(getattr(options, field.name)) for field in fields(options)}
    latent = latent_part(options.observation)
    plain |= {"device": None} | ({"observation": None} if latent else {})
    plain["sampler"] = options.sampler if isinstance(options.sampler, str) else "auto"
    described = {"model": records.describe(model), "options": plain}
    return described | {"latent": describe_observation(latent)}


def _restore(saved: _Header, model: Any, sampler: Any, observation: Any) -> tuple[Any, Any]:
    if "plan" in saved:
        return None, Plan.from_header(saved["plan"])
    options = dict(saved["options"])
    options["structure"] = options["structure"] and Structure(**options["structure"])
    options["sampler"] = sampler or options["sampler"]
    if (limits := options["observation"]) is None:
        options["observation"] = restore_observation(saved["latent"], observation)
    else:
        options["observation"] = Censored(**limits) if limits else Counts()
    return model or records.rebuild(saved["model"]), FitOptions(**options)


def _plain_name(name: Hashable) -> Any:
    if isinstance(name, tuple):
        return list(map(_plain_name, name))
    if name is None or isinstance(name, str | numbers.Real | np.bool_):
        return as_plain(name)
    raise InputError(f"A file holds names that are text, numbers or tuples of those, not {name!r}.")


def _name(plain: Any) -> Hashable:
    return tuple(map(_name, plain)) if isinstance(plain, list) else plain


def _pack(parts: _Parts) -> np.ndarray:
    arrays: dict[str, Any] = {f"{part}/{k}": v for part in parts for k, v in parts[part].items()}
    np.savez(buffer := io.BytesIO(), **arrays)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def _unpack(packed: np.ndarray) -> _Parts:
    parts: _Parts = {}
    for key, array in np.load(io.BytesIO(packed.tobytes()), allow_pickle=False).items():
        part, name = key.split("/", 1)
        parts.setdefault(part, {})[name] = array
    return parts
