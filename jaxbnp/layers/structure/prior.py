"""The prior of the filter's parameters, as named sites.

A chain holds the sites' coordinates end to end, as the one vector `params["structure"]`.
`filter.from_coordinates` turns the sites' values into the filter's gains and first state. A *size*
is the spread of the series' changes over one season.
"""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.priors import Normal, Sites

# Saved fits hold the coordinates in this order.
SCALARS = {
    "logit_power": Normal(0.25, 1.5),
    "logit_level_gain": Normal(0.0, 1.7),
    "logit_slope_gain": Normal(-2.5, 1.3),  # as a share of the level's gain
    "logit_season_gain": Normal(-2.0, 1.3),  # as a share of what the level's gain leaves
    "logit_damping": Normal(2.0, 1.0),
    "noise_score": Normal(),  # of the log noise, whose mean and sd depend on the inner model
    "first_level_score": Normal(),  # about the mean of the first season
    "first_slope": Normal(0.0, 0.3),  # in sizes
    "arcsinh_drift": Normal(0.0, 1.3),  # most drifts are slight, and a few are steep
    "log_season_sd": Normal(0.0, 1.2),  # in sizes
    "harmonic_decay": Normal(0.5, 0.5),  # the k-th harmonic's sd falls as k to minus this power
    "logit_persistence": Normal(2.0, 1.2),
    "logit_reaction": Normal(-1.5, 1.0),  # as a share of the persistence
}

Coordinates = Float[Array, " coordinates"]


def prior_sites(data: Data) -> Sites:
    """The scalars, the first waves in sizes, the effects' standard scores, and the gaps' errors."""
    constants = data.constants

    def waves(scalars: Array) -> Normal:
        """They are centered, since the data fix them well. Those that pad stay standard normal."""
        return Normal(
            0.0, jnp.where(constants["pull"] > 0, wave_sds(scalars, data), 1.0), centered=True
        )

    return Sites(
        scalars=_scalars(),
        waves=waves,
        effects=Normal(size=len(constants["effect_sd"])),
        gaps=AtGaps(size=len(constants["gap_used"]), used=constants["gap_used"]),
    )


def wave_sds(scalars: Float[Array, " scalars"], data: Data) -> Float[Array, " waves"]:
    """The prior standard deviation of each of the first waves, in sizes."""
    log_sds = _pick(scalars, "log_season_sd") + data.constants["log_wave_sd"]
    return jnp.exp(log_sds - _pick(scalars, "harmonic_decay") * data.constants["log_harmonic"])


def from_scores(scores: Float[Array, " scalars"]) -> Float[Array, " scalars"]:
    """The scalars that have these coordinates."""
    return _scalars().from_standard(scores)


def site_values(coordinates: Coordinates, data: Data) -> Params:
    """Each scalar by its name, and the other sites, which are their own coordinates."""
    values = _by_site(coordinates, data)
    scalars = from_scores(values.pop("scalars"))
    return values | dict(zip(SCALARS, jnp.unstack(scalars), strict=True))


def log_prior(coordinates: Coordinates, data: Data) -> Float[Array, ""]:
    return prior_sites(data).constrain(_by_site(coordinates, data))[1]


def log_prior_of_rest(coordinates: Coordinates, data: Data) -> Float[Array, ""]:
    """That of the effects and the gaps alone."""
    return prior_sites(data).only("effects", "gaps").constrain(_by_site(coordinates, data))[1]


def sample_prior(key: PRNGKeyArray, data: Data) -> Coordinates:
    sites = prior_sites(data)
    return jnp.concatenate(list(sites.unconstrain(sites.sample(key)).values()))


def scalar_coordinates(**values: Any) -> Float[np.ndarray, " scalars"]:
    """The coordinates at which the named scalars have these values, and the rest their means."""
    pairs = SCALARS.items()
    return np.array([normal.to_standard(values.get(name, normal.mean)) for name, normal in pairs])


@dataclass(frozen=True)
class AtGaps(Normal):
    """What stands for the value at each gap. For the filter it is the error, over the noise.

    The inner model gives the density of those that are `used`. The rest only pad the vector.
    """

    centered: bool = True
    used: Bool[Array, " gaps"] = field(kw_only=True)

    def log_prob(self, value: Array) -> Array:
        return jnp.where(self.used, 0.0, super().log_prob(value))


def _scalars() -> Normal:
    """The scalars as one site, since a few operations on a vector cost less than many on scalars.

    Its arrays are new each time: JAX remembers the precision in which it first traced an array.
    """
    return Normal(*np.array([(normal.mean, normal.sd) for normal in SCALARS.values()]).T)


def _by_site(coordinates: Coordinates, data: Data) -> Params:
    ends = np.cumsum([len(SCALARS), len(data.constants["pull"]), len(data.constants["effect_sd"])])
    return dict(zip(prior_sites(data), jnp.split(coordinates, ends), strict=True))


def _pick(scalars: Float[Array, " scalars"], name: str) -> Float[Array, ""]:
    return scalars[list(SCALARS).index(name)]
