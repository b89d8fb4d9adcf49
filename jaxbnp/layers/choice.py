"""Which layers a fit has: from the arguments of `fit`, and to and from a saved file."""

import math
from dataclasses import replace
from typing import Any, cast

from jaxbnp.data.transforms import Transform
from jaxbnp.errors import InputError, check_choice
from jaxbnp.layers.base import SeriesLayer
from jaxbnp.layers.custom.chain import name_of
from jaxbnp.layers.custom.model import Custom
from jaxbnp.layers.latent.model import Latent
from jaxbnp.layers.layer import Layer, layers_of
from jaxbnp.layers.pooling.member import Member
from jaxbnp.layers.regression.design import Design
from jaxbnp.layers.regression.model import Regressed
from jaxbnp.layers.rounding import Rounded
from jaxbnp.layers.selection import Selecting
from jaxbnp.layers.structure.model import Structured
from jaxbnp.layers.structure.options import Structure, as_periods
from jaxbnp.layers.wrapper import bare, with_bare
from jaxbnp.models.base import Model, Selectable, as_plain
from jaxbnp.models.gpmtd import GPMTD
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.observations.intervals import IntervalObservation
from jaxbnp.observations.latent import LatentObservation, latent_part
from jaxbnp.observations.saving import describe_observation, restore_observation

FEWEST_FOR_BLOCK = 200  # values
_FILTERED_SEASONS = {2, 3, 4, 6, 12}  # those of a year, in steps of whole months


def layered(
    model: Model,
    transform: Transform,
    observation: Any = None,
    missing: str = "drop",
    structure: Any = None,
    covariates: bool = False,
    values: int = 0,
) -> SeriesLayer | None:
    """The model in the layers that these arguments ask for, if any.

    `covariates` says whether the series has some, and `values` is how many values it has.
    """
    check_choice("missing", missing, ("drop", "impute"))
    observation = latent_part(observation)
    if transform.has_point_masses and missing == "impute" and structure is None:
        raise InputError('With Counts or Censored, only a structure imputes. Use "drop".')
    if isinstance(model, Layer):
        custom = _custom(model, transform, structure, covariates)
        exact = observation is None and missing == "drop"
        return custom if exact else Latent.of(custom, observation, False)
    if structure is not None:  # it imputes its gaps itself
        inner = _structured(model, structure, transform, observation, covariates, values)
        return inner if observation is None else Latent.of(inner, observation, False)
    if not model.lag_list or (observation is None and missing == "drop"):
        return None
    if model.fixed_inputs:
        raise InputError(
            f"{type(model).__name__} is built on fixed inputs, so it takes neither observation= "
            'nor missing="impute". Use DensityAR, LocalAR or TanhAR.'
        )
    return Latent.of(varied(model, transform), observation, transform.differenced)


def varied(model: Model, transform: Transform) -> Model:
    """The model with the selection that it asks for, and the rounding that the transform does."""
    if isinstance(model, Layer):
        raise InputError(f"This call takes no layer. Pass the model inside {type(model).__name__}.")
    model = bare(model)
    if isinstance(model, Selectable) and model.select:
        model = Selecting(model.lags, model=model)
    if transform.has_point_masses:
        model = Rounded(model.lags, model=model, transform=cast(IntervalObservation, transform))
    return model


def described(layer: SeriesLayer) -> dict[str, Any]:
    """The layers as JSON."""
    header: dict[str, Any] = {"structure": as_plain(layer.structure)} if layer.structure else {}
    if isinstance(layer, Regressed) and layer.design:
        header["regression_design"] = layer.design.to_header()
    if isinstance(layer, Member):
        header["pooled"] = True
    if custom := _describe_custom(layer.as_given()):
        header["layers"] = custom
    if isinstance(layer, Latent):
        header["latent"] = {"observation": describe_observation(layer.observation)}
    return header


def rebuilt(
    model: Model, transform: Transform, saved: dict[str, Any], observation: LatentObservation | None
) -> SeriesLayer | None:
    """The layers that `described` gave. A file cannot hold a user's layers or observation
    model, so those must come with `model` and `observation`."""
    if (custom := saved.get("layers", [])) != _describe_custom(model):
        raise InputError(
            f"The file holds a fit with {custom or 'no layers'} around its model. Build the same "
            "and open it with jaxbnp.load(path, model=model)."
        )
    observation = restore_observation(saved.get("latent", {}).get("observation"), observation)
    parts = Structure(**saved["structure"]) if "structure" in saved else None
    if "pooled" in saved and parts:
        return pooled(model, transform, parts, False, {})
    if "regression_design" in saved and parts:
        block = _regressed(_of_errors(model, False), parts, transform)
        return replace(block, design=Design.from_header(saved["regression_design"]))
    return layered(model, transform, observation, "impute" if "latent" in saved else "drop", parts)


def pooled(
    model: Model, transform: Transform, parts: Structure, covariates: bool, pool: dict[str, Any]
) -> Member:
    """The model in a filter whose prior is that of a pooled panel."""
    if _needs_block(parts) or isinstance(model, Layer):
        raise InputError(
            "A pool shares the filter's seasons, so it takes no holidays, smooth effects, "
            'method="block" or layer of your own. Give the holidays as a covariate.'
        )
    alone = _structured(model, replace(parts, method="filter"), transform, None, covariates, 0)
    return Member(alone.lags, model=alone.model, parts=parts, pool=pool)


def takes_block(parts: Structure, values: int) -> bool:
    """Whether a structure on this many values is fitted by the regression block.

    The filter is better for the quarters or months of a year, and wherever there are too few
    values to learn long lags.
    """
    if parts.method != "auto":
        return parts.method == "block"
    seasonal = set(as_periods(parts.season)) - _FILTERED_SEASONS
    return _needs_block(parts) or (bool(seasonal) and values >= FEWEST_FOR_BLOCK)


def _needs_block(parts: Structure) -> bool:
    return bool(parts.method == "block" or parts.holidays or parts.regression == "smooth")


def _structured(
    model: Model, parts: Any, transform: Transform, observation: Any, covariates: bool, values: int
) -> SeriesLayer:
    if not isinstance(parts, Structure):
        raise InputError(f"structure must be a jaxbnp.Structure(...), not {parts!r:.80}.")
    if transform.differenced or transform.folded:
        raise InputError(
            f'A structure does not take transform="{transform.name}". Its trend stands for '
            "differences, and power=0.5 for square roots."
        )
    rounded = transform.has_point_masses
    if parts.power is not None and (transform.name or observation or rounded):
        other = "a transform" if transform.name else "an observation"
        raise InputError(f"A structure's power does not go with {other}. Leave one out.")
    inner = _of_errors(model, covariates and not parts.regression)
    if observation and _needs_block(parts):
        raise InputError(
            'Holidays, smooth effects and method="block" take no observation but Counts and '
            "Censored. Give the holidays as a covariate, with regression=True."
        )
    if takes_block(parts, values) and not observation:
        return _regressed(inner, parts, transform)
    return Structured(inner.lags, model=varied(inner, transform), parts=parts)


def _regressed(model: Model, parts: Structure, transform: Transform) -> Regressed:
    lags = model.lag_list if isinstance(model, LinearAR) else ()
    inner = replace(model, lags=0) if lags else model
    return Regressed(inner.lags, model=varied(inner, transform), parts=parts, linear_lags=lags)


def _custom(outermost: Layer, transform: Transform, structure: Any, covariates: bool) -> Custom:
    layers = layers_of(outermost)
    if structure is not None:
        raise InputError("A structure does not go with a layer of your own. Leave one out.")
    if transform.differenced or transform.folded:
        raise InputError(f'A layer does not take transform="{transform.name}". Leave it out.')
    if len(set(map(name_of, layers))) < len(layers):
        raise InputError("Nested layers need classes of different names, which label their draws.")
    taken = any(layer.takes_covariates for layer in layers)
    inner = _of_errors(bare(outermost), covariates and not taken)
    return Custom(inner.lags, model=varied(inner, transform), outermost=with_bare(outermost, inner))


def _of_errors(model: Model, covariates: bool) -> Model:
    """The model as it describes a filter's errors, with or without covariates among its inputs."""
    if not model.lag_list and model.needs_inputs:
        if covariates:
            raise InputError(
                "With lags=0, covariates need Structure(regression=True), or LinearAR."
            )
        return LinearAR(0)
    if isinstance(model, GPMTD):  # only this process is defined apart from the inputs
        return replace(model, smoothness=math.inf)
    if model.fixed_inputs:
        raise InputError(
            f"{type(model).__name__} is built on fixed inputs, and a structure or a layer moves "
            "them."
        )
    return model


def _describe_custom(model: Model) -> list[dict[str, Any]]:
    return [
        {
            "class": type(layer).__name__,
            "options": {name: value for name, value in as_plain(layer).items() if name != "model"},
        }
        for layer in layers_of(model)
    ]
