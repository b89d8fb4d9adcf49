"""A fit as JSON and named arrays, and back. Nothing in a file is ever run as code."""

import dataclasses
from typing import Any

import jax
import numpy as np
from scipy.special import softmax

from jaxbnp.data.design import Data
from jaxbnp.data.scaling import Scaling
from jaxbnp.data.series import Series
from jaxbnp.errors import InputError
from jaxbnp.inference.options import Settings
from jaxbnp.inference.problem import Layered, Problem
from jaxbnp.inference.sampling.runner import Run, Timing
from jaxbnp.inference.saturation import has_default_truncation, with_default_truncation
from jaxbnp.kernels.base import Clock, Kernel, State
from jaxbnp.layers.choice import described, rebuilt, varied
from jaxbnp.layers.wrapper import bare
from jaxbnp.models.base import UNSAVED, Model, Selectable, as_hashable, as_plain
from jaxbnp.models.density_ar import DensityAR, DensityARPrior
from jaxbnp.models.gpmtd import GPMTD
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.models.local_ar import LocalAR
from jaxbnp.models.tanh_ar import TanhAR
from jaxbnp.observations.latent import LatentObservation
from jaxbnp.observations.saving import restore_transform

Arrays = dict[str, np.ndarray]

# Raised when a sweep's tuning changes its meaning and keeps its shapes. At 2, DensityAR's did.
_TUNING_EDITION = 2
# What DensityAR's prior="default" meant before format 5. Such a fit's chains go on under it.
_FORMER_DEFAULT = DensityARPrior(gate_var=(2.0, 1.0, 1.0))
_BUILT_IN = {kind.__name__: kind for kind in (DensityAR, GPMTD, LinearAR, LocalAR, TanhAR)}


def encode(problem: Problem, settings: Settings, run: Run) -> tuple[dict[str, Any], Arrays]:
    sampler = settings.sampler if isinstance(settings.sampler, str) else None
    header = {
        "model": describe(problem.given_model),
        "transform": dataclasses.asdict(problem.transform),
        "settings": settings._replace(sampler=sampler)._asdict(),
        "timing": run.timing._asdict(),
        "device": run.device,
        "slips": problem.outliers,
        "tuning_edition": _TUNING_EDITION,
        "default_truncation": has_default_truncation(problem.model),
    }
    data = problem.data
    # The scaling and data are kept as they were: a later release may prepare a series differently.
    parts: dict[str, Any] = {
        "draws": run.draws,
        "stats": run.stats,
        "params": run.state.params,
        "tuning": {f"{i:04}": leaf for i, leaf in enumerate(jax.tree.leaves(run.state.tuning))},
        "clock": run.state.clock._asdict(),
        "scaling": problem.scaling._asdict(),
        "data": {"x": data.x, "y": data.y, "mask": data.mask},
        "constants": data.constants,
    }
    if problem.layered is not None:
        layer, data = problem.layered
        header |= described(layer)
        parts["latent_data"] = {"x": data.x, "y": data.y, "mask": data.mask}
        parts["latent_constants"] = data.constants
    arrays = {f"{part}.{name}": np.asarray(a) for part in parts for name, a in parts[part].items()}
    return header, arrays


def decode(
    header: dict[str, Any],
    arrays: Arrays,
    series: Series,
    model: Model | None = None,
    sampler: Kernel | None = None,
    observation: LatentObservation | None = None,
) -> tuple[Problem, Settings, Run]:
    def part(prefix: str) -> dict[str, Any]:
        names = sorted(name for name in arrays if name.startswith(f"{prefix}."))
        return {name.removeprefix(f"{prefix}."): arrays[name] for name in names}

    model = _saved_model(header, model)
    data = Data(**part("data"), constants=part("constants"))
    transform, scaling = restore_transform(header["transform"]), Scaling(**part("scaling"))
    settings = Settings(**header["settings"])
    tuning = list(part("tuning").values())
    older = header.get("tuning_edition", 1) < _TUNING_EDITION
    if older and isinstance(bare(model), DensityAR) and settings.sampler == "auto":
        tuning = []  # so that `extend` warms up again
    state = State(part("params"), tuning, Clock(**part("clock")))
    layers, outliers = None, tuple(header.get("slips", ()))
    if layer := rebuilt(model, transform, header, observation):
        model = layer.innermost
        layer_data = Data(**part("latent_data"), constants=part("latent_constants"))
        layers = Layered(layer.restored(layer_data), layer_data)
    timing, device = Timing(**header["timing"]), header.get("device", "")
    return (
        Problem(varied(model, transform), series, transform, scaling, data, layers, outliers),
        settings._replace(sampler=sampler or settings.sampler),
        Run(part("draws"), part("stats"), state, timing, device),
    )


def decode_weights(arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The log weights of a reweighted fit, and its chosen draws.

    Format 4 does not list the draws. It chose them within each chain, at evenly spaced levels.
    """
    log_weights = arrays["log_weights"]
    if "chosen" in arrays:
        return log_weights, arrays["chosen"]
    (chains, draws), totals = log_weights.shape, softmax(log_weights, axis=1).cumsum(axis=1)
    within = [chain.searchsorted((np.arange(draws) + 0.5) / draws) for chain in totals]
    return log_weights, draws * np.arange(chains)[:, None] + np.stack(within)


def describe(model: Model) -> dict[str, Any]:
    kind = type(model := bare(model))
    # Left out at their defaults, so that a model equals its record in an older file.
    later: list[tuple[str, Any]] = [("select", False)] * isinstance(model, Selectable)
    later += [("errors", "normal")] * isinstance(model, GPMTD)
    options = {name: value for name, value in as_plain(model).items() if (name, value) not in later}
    return {"class": kind.__name__, "built_in": kind in _BUILT_IN.values(), "options": options}


def _saved_model(header: dict[str, Any], given: Model | None) -> Model:
    """The model of a file: the `given` one, once it is checked, or else one that is built anew."""
    saved, options = header["model"], header["model"]["options"]
    before_format_5 = saved["built_in"] and saved["class"] == "DensityAR" and "mean" not in options
    if before_format_5:
        saved = saved | {"options": options | {"mean": "linear"}}
    model = rebuild(saved) if given is None else given
    if header.get("default_truncation") and (given is None or has_default_truncation(given)):
        model = with_default_truncation(model, options["truncation"])
    if given is not None and (not isinstance(given, Model) or describe(model) != saved):
        raise InputError(f"The file holds a fit of {saved}, not of {model!r}.")
    if before_format_5 and options["prior"] == "default" and isinstance(model, DensityAR):
        return dataclasses.replace(model, prior=_FORMER_DEFAULT)
    return model


def rebuild(saved: dict[str, Any]) -> Model:
    name, options = saved["class"], dict(saved["options"])
    if not saved["built_in"] or UNSAVED in options.values():
        raise InputError(
            f"The file holds a fit of a {name} made with your own code, which a file cannot hold. "
            "Build the same model and open it with jaxbnp.load(path, model=model)."
        )
    kind: Any = _BUILT_IN[name]
    if isinstance(options.get("prior"), dict):
        options["prior"] = kind.prior_type(**as_hashable(options["prior"]))
    return kind(**as_hashable(options))
