"""Opening a saved fit."""

import os
from typing import Any

import numpy as np

from jaxbnp.automatic.choosing import Plan
from jaxbnp.kernels.base import Kernel
from jaxbnp.models.base import Model
from jaxbnp.observations.latent import LatentObservation
from jaxbnp.observations.saving import restore_transform
from jaxbnp.panels import saving
from jaxbnp.panels.fits import Fits
from jaxbnp.results.decoding import decode
from jaxbnp.results.fit import Fit
from jaxbnp.results.joint import JointFit
from jaxbnp.results.stack import Stack
from jaxbnp.storage import netcdf, records


def load(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    sampler: Kernel | None = None,
    observation: LatentObservation | None = None,
) -> Fit | Stack | JointFit | Fits:
    """Open a file that `save` wrote.

    Args:
        path: The file.
        model: The fitted model, if it is of your own class or holds a function of yours.
        sampler: The sweep that made the fit, if it was your own and you mean to `extend` the fit.
        observation: The fit's `Observation`, if it had one of your own.

    Returns:
        The `Fit`, `Stack`, `JointFit` or `Fits` that was saved.

    Raises:
        InputError: If the file is missing, damaged or of a newer format.
    """
    header, parts, series = netcdf.read(path)
    if header["kind"] == "panel":
        return Fits(*saving.read(header, parts, series, model, sampler, observation))
    plan = None
    if header["kind"] == "stack":
        plan = Plan.from_header(header.get("plan") or _implied_plan(header, parts))
    return decode(header, parts, series, plan, model, sampler, observation)


def _implied_plan(header: dict[str, Any], parts: dict[str, records.Arrays]) -> dict[str, Any]:
    """The options of `auto`, as far as a stack of format 4 or earlier shows them."""
    settings, fits = header["settings"], list(header["fits"].values())
    findings = " ".join(settings.get("findings", ()))
    plan = {"max_lags": settings["max_lags"], "seed": settings["seed"]}
    plan["chains"] = len(parts["fit_0"]["stats.log_likelihood"])
    if settings.get("horizon", 1) > 1:
        plan["horizon"] = settings["horizon"]
    seasons = [season for fit in fits if (season := (fit.get("structure") or {}).get("season"))]
    if seasons and "a season of" not in findings:  # which `auto` says only of one that it found
        plan["season"] = seasons[0]
    if settings.get("never_negative") or "counts" in findings:  # said only if nothing was given
        return plan
    names = {restore_transform(fit["transform"]).name for fit in fits}
    plan["transform"] = names.pop() if len(names) == 1 else None
    if "lower" in (transform := fits[0]["transform"]):
        limits = {end: transform[end] for end in ("lower", "upper") if np.isfinite(transform[end])}
        plan["observation"] = {} if transform["warp"] == "counts" else limits
    return plan
