"""Which layers a fit has: from the arguments of `fit`, and to and from a saved file."""

from typing import Any

from jaxbnp.data.transforms import Transform
from jaxbnp.errors import InputError, check_choice
from jaxbnp.models.base import Model, as_hashable, as_plain
from jaxbnp.models.layers.base import Layer
from jaxbnp.models.layers.latent.model import Latent
from jaxbnp.models.layers.latent.observations import MeasurementError, Observed, Ordinal

_OBSERVATIONS = {"MeasurementError": MeasurementError, "Ordinal": Ordinal}


def layered(
    model: Model, transform: Transform, observation: Any = None, missing: str = "drop"
) -> Layer | None:
    """The model in the layers that these arguments ask for, if any."""
    check_choice("missing", missing, ("drop", "impute"))
    if observation is None and missing == "drop":
        return None
    if observation is not None and not isinstance(observation, Observed):
        raise InputError(
            "observation must be MeasurementError(), Ordinal() or Observation(log_density, "
            f"sample), not {observation!r:.80}."
        )
    if model.fixed_inputs:
        raise InputError(
            f"{type(model).__name__} is built on fixed inputs, so it takes neither observation= "
            'nor missing="impute". Use DensityAR, LocalAR or TanhAR.'
        )
    if observation and transform.name and not isinstance(observation, MeasurementError):
        raise InputError(f"{type(observation).__name__} takes no transform. Leave it out.")
    return Latent.of(model, observation, transform.differenced)


def described(layer: Layer | None) -> dict[str, Any]:
    """The layers as JSON."""
    if not isinstance(layer, Latent):
        return {}
    return {"latent": {"observation": _describe(layer.observation)}}


def rebuilt(
    model: Model, transform: Transform, saved: dict[str, Any], observation: Observed | None
) -> Layer | None:
    """The layers that `described` gave. A file cannot hold a user's own `observation`."""
    if "latent" not in saved:
        return None
    own = saved["latent"]["observation"]
    if own is None:
        observation = None
    elif own["class"] in _OBSERVATIONS:
        observation = _OBSERVATIONS[own["class"]](**as_hashable(own["options"]))
    elif not isinstance(observation, Observed) or _describe(observation) != own:
        raise InputError(
            "The fit was made with an Observation of your own, which a file cannot hold. Build the "
            "same one and open it with jaxbnp.load(path, observation=observation)."
        )
    return layered(model, transform, observation, "impute")


def _describe(observation: Observed | None) -> dict[str, Any] | None:
    if observation is None:
        return None
    return {"class": type(observation).__name__, "options": as_plain(observation)}
