"""What the series of a cluster share.

A series' *traits* have no units. They are its *numbers*, which are the standard scores of the
filter's scalars and of a `LinearAR`'s slopes and errors, and then its first waves. Its cluster has
a *center*, which is standard normal, and

    trait_j ~ N(loading_j · center_j, sd_j²).

The loading and the sd of a number are fixed, and a lone series has its usual prior. Those of a wave
depend on the numbers. Its mean is the cluster's seasonal shape, as a share of the series' level,
times the series' own amplitude. The series also has a season of its own, whose size it learns.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.layers.structure import prior as filter_prior
from jaxbnp.numerics.densities import normal_logpdf

_SCALARS = len(filter_prior.SCALARS)
#: The names of the first numbers. Those of any `LinearAR` follow.
NAMES = (*filter_prior.SCALARS, "amplitude")
# These numbers of a series have nothing to do with its cluster.
_UNSHARED = (
    "first_level_score",
    "first_slope",
    "logit_damping",
    "harmonic_decay",
    "amplitude",
    "logit_persistence",
    "logit_reaction",
)
#: These bear on the likelihood only through the waves.
OF_WAVES = ("log_season_sd", "harmonic_decay", "amplitude")

# The share of a number's variance that lies between clusters: for the filter's and the model's.
_SHARED_VARIANCE, _SHARED_INNER_VARIANCE = 0.5, 0.2
_AMPLITUDE_SD = 0.35  # about one
_OWN_SEASON = 0.35  # its prior size beside the cluster's, against that of an unpooled series
_LEAST_WAVE_SD = (
    0.05  # in sizes. No two seasons are quite alike, and a funnel would slow the chains
)

Vector = Float[Array, " entries"]


class Traits(NamedTuple):
    """Something for each trait: its value, a cluster's center, or a loading."""

    numbers: Vector
    waves: Vector

    def flat(self) -> Vector:
        return jnp.concatenate(self, axis=-1)


def split(flat: Any, data: Data) -> Traits:
    """The inverse of `Traits.flat`."""
    waves = data.constants["pull"].shape[-1]
    return Traits(flat[..., :-waves], flat[..., -waves:])


def read(params: Params, data: Data) -> Traits:
    scalars, waves, _ = _pieces(params["structure"], data)
    numbers = [scalars, params["pool_amplitude"][None], *inner_scores(params, data).values()]
    return Traits(jnp.concatenate([part.ravel() for part in numbers]), waves)


def write(traits: Traits, params: Params, data: Data) -> Params:
    """The parameters, with these traits."""
    rest, first = _pieces(params["structure"], data)[2], len(NAMES)
    structure = jnp.concatenate([traits.numbers[:_SCALARS], traits.waves, rest])
    params = params | {"structure": structure, "pool_amplitude": traits.numbers[_SCALARS]}
    for name, old in inner_scores(params, data).items():
        scores, first = traits.numbers[first : first + old.size], first + old.size
        params[name] = scores.reshape(old.shape) * data.constants.get(f"model.{name}_sd", 1.0)
    return params


def inner_scores(params: Params, data: Data) -> Params:
    """The standard scores of a `LinearAR`'s slopes and of its errors' shape. Other models' priors
    are each series' own."""
    names = [name for name in ("slopes", "shape") if name in params and _is_linear(data)]
    return {name: params[name] / data.constants.get(f"model.{name}_sd", 1.0) for name in names}


def named(names: tuple[str, ...], numbers: int) -> np.ndarray:
    """A mask of these among so many numbers."""
    return np.pad(np.isin(NAMES, names), (0, numbers - len(NAMES)))


def of_numbers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The loadings and the standard deviations of so many numbers."""
    shared = np.where(named(NAMES, count), _SHARED_VARIANCE, _SHARED_INNER_VARIANCE)
    shared *= ~named(_UNSHARED, count)
    return np.sqrt(shared), np.sqrt(1 - shared)


def of_waves(numbers: Vector, data: Data) -> tuple[Vector, Vector]:
    """The loadings and the standard deviations of the waves. Those that pad are standard normal."""
    is_used = data.constants["pull"] > 0
    own = _OWN_SEASON * filter_prior.wave_sds(filter_prior.from_scores(numbers[:_SCALARS]), data)
    loadings = (1 + _AMPLITUDE_SD * numbers[_SCALARS]) * data.constants["pool_wave_loading"]
    return loadings * is_used, jnp.where(is_used, jnp.sqrt(own**2 + _LEAST_WAVE_SD**2), 1.0)


def of_traits(traits: Traits, data: Data) -> tuple[Vector, Vector]:
    """The loadings and the standard deviations of all the traits, end to end."""
    pairs = zip(of_numbers(len(traits.numbers)), of_waves(traits.numbers, data), strict=True)
    loadings, sds = map(jnp.concatenate, pairs)
    return loadings, sds


def log_density(traits: Traits, centers: Float[Array, "*clusters traits"], data: Data) -> Array:
    """Of the traits, in each of these clusters."""
    loadings, sds = of_traits(traits, data)
    return normal_logpdf(traits.flat(), loadings * centers, sds**2).sum(axis=-1)


def _is_linear(data: Data) -> bool:
    return "model.slopes_sd" in data.constants


def _pieces(coordinates: Vector, data: Data) -> list[Vector]:
    """The filter's scalars, its waves, and the rest of its coordinates."""
    return jnp.split(coordinates, [_SCALARS, _SCALARS + len(data.constants["pull"])])
