"""The filter: from coordinates to parameters, and from a series to its errors.

    z_t = BoxCox(y_t; power)
    e_t = z_t - (level + drift + damping slope + waves · basis_t + effects · x_t)
    level <- level + drift + damping slope + level_gain e_t
    slope <- damping slope + slope_gain e_t
    waves <- waves + season_gain (2 / period) basis_t e_t
    u_t = e_t / (noise s_t),  s²_{t+1} = 1 - persistence + reaction (e_t / noise)²
                                         + (persistence - reaction) s²_t

A season is a sum of sines and cosines. With all the harmonics of a whole period, that is the usual
recursion for seasonal values that sum to zero.

A level shift is one more effect, that of a step from its row on.

Which parts are on is told by `Data.constants`, so that most structures share one compiled program.
A part that is off keeps its coordinates, and they stay standard normal.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import sigmoid
from jaxtyping import Array, Float

from jaxbnp.backend import hardware
from jaxbnp.backend.fused import fused_with_gradient
from jaxbnp.data.design import Data
from jaxbnp.data.power import box_cox
from jaxbnp.layers.structure import parallel, prior

_Times = Float[Array, " times"]


class FilterParameters(NamedTuple):
    """One draw, or with the draws along the last axis. The state is that before the first value."""

    power: Any
    noise: Any
    level_gain: Any
    slope_gain: Any
    season_gain: Any
    damping: Any
    drift: Any
    persistence: Any
    reaction: Any
    level: Any
    slope: Any
    waves: Any
    effects: Any  # of the covariates, then of any level shifts
    gaps: Any  # the error at each gap

    def trend(self) -> Any:
        """The level that is predicted for the next value."""
        return self.level + self.drift + self.damping * self.slope

    def after(self, error: Any, pull: Any) -> "FilterParameters":
        """The state after an error. `pull` is the time's basis, each term times 2 / its period."""
        return self._replace(
            level=self.trend() + self.level_gain * error,
            slope=self.damping * self.slope + self.slope_gain * error,
            waves=self.waves + pull * (self.season_gain * error),
        )

    def next_variance(self, variance: Any, error: Any) -> Any:
        """The GARCH(1, 1) recursion, in units of the noise's variance."""
        news = self.reaction * (error / self.noise) ** 2
        return 1 - self.persistence + news + (self.persistence - self.reaction) * variance


def from_coordinates(coordinates: prior.Coordinates, data: Data) -> FilterParameters:
    """The filter's parameters and first state, from the coordinates of its prior's sites."""
    fixed, site = data.constants, prior.site_values(coordinates, data)
    size, sloped = fixed["size"], fixed["sloped"]
    power = fixed["least_power"] + fixed["learns_power"] * sigmoid(site["logit_power"])
    gain = fixed["moves"] * sigmoid(site["logit_level_gain"])
    persistence = sigmoid(site["logit_persistence"])
    noise = size * jnp.exp(fixed["log_noise_mean"] + fixed["log_noise_sd"] * site["noise_score"])
    noise = jnp.sqrt(noise**2 + fixed["least_noise"] ** 2)  # or ties would pull it to nothing
    effects = fixed["effect_sd"] * site["effects"]
    if "shift_at" in fixed:
        jumps = warped(fixed["shift_to"], power, data) - warped(fixed["shift_from"], power, data)
        effects += jnp.pad(jumps, (len(effects) - len(jumps), 0))
    level_mean = warped(fixed["first"], power, data) + fixed["lead"]
    waves = size * site["waves"] * (fixed["pull"] > 0)
    if "first_basis" in fixed:  # the first values may cover only part of a season
        level_mean -= (fixed["first_basis"] * waves).sum()
    return FilterParameters(
        power=power,
        noise=noise,
        level_gain=gain,
        slope_gain=sloped * gain * sigmoid(site["logit_slope_gain"]),
        season_gain=(1 - gain) * sigmoid(site["logit_season_gain"]),
        damping=sigmoid(site["logit_damping"]),
        drift=sloped * fixed["drift_size"] * jnp.sinh(site["arcsinh_drift"]),
        persistence=persistence,
        reaction=persistence * sigmoid(site["logit_reaction"]) * ("volatile" in fixed),
        level=level_mean + fixed["level_sd"] * site["first_level_score"],
        slope=sloped * size * site["first_slope"],
        waves=waves,
        effects=effects,
        gaps=noise * site["gaps"],
    )


def warped(y: Float[Array, "*shape"], power: Array, data: Data) -> Float[Array, "*shape"]:
    """The Box-Cox transform of y, or y itself if the structure has no power."""
    zero = (y == 0) & data.constants["keeps_zero"]
    z = jnp.where(zero, -1 / power, box_cox(_log(y, data), power, jnp))
    return jnp.where(data.constants["powered"], z, y)


def errors(first: FilterParameters, data: Data) -> tuple[_Times, _Times]:
    """The standardised errors u, and log |du / dy|. At a gap, its coordinate stands for y."""
    fixed, seen = data.constants, data.constants["row_seen"]
    target = warped(data.y, first.power, data) - linear_part(first, data)
    if len(first.gaps):
        target = jnp.where(seen, target, first.gaps[fixed["row_gap"]])
    error = fused_with_gradient(functools.partial(_run, data))(first, target)
    log_slope = seen * ((first.power - 1) * _log(data.y, data) - jnp.log(first.noise))
    if "volatile" not in fixed:
        return error / first.noise, log_slope
    variance = fused_with_gradient(_variances)(first, error)
    return error / first.noise * jax.lax.rsqrt(variance), log_slope - jnp.log(variance) / 2


def series(first: FilterParameters, u: _Times, data: Data) -> tuple[_Times, _Times]:
    """The inverse of `errors`: y at every time, and its error."""

    def step(carry: tuple[FilterParameters, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (now, variance), (u, basis, pull) = carry, row
        error = now.noise * jnp.sqrt(variance) * u
        z = now.trend() + (now.waves * basis).sum() + error
        return (now.after(error, pull), now.next_variance(variance, error)), (z, error)

    z, error = jax.lax.scan(step, (first, jnp.ones_like(first.noise)), (u, *bases(data)))[1]
    z += linear_part(first, data)
    unwarped = jnp.exp(jnp.log1p(first.power * z) / first.power)
    return jnp.where(data.constants["powered"], unwarped, z), error


def linear_part(first: FilterParameters, data: Data) -> _Times:
    """The effect of the covariates and the level shifts at each time."""
    columns = data.constants["row_regressors"].T
    return sum((first.effects[i] * x for i, x in enumerate(columns)), jnp.zeros_like(data.y))


def bases(data: Data) -> tuple[Float[Array, "times waves"], Float[Array, "times waves"]]:
    """The waves at each time, and the same times the share of an error that each takes up."""
    basis = jnp.asarray(data.constants["row_basis"])
    return basis, basis * data.constants["pull"][None]


def _run(data: Data, first: FilterParameters, target: _Times) -> _Times:
    """Run the filter, for its errors. `target` is z less the effects, or at a gap the error."""

    def step(state: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        now = first._replace(level=state[0], slope=state[1], waves=state[2])
        target, basis, pull, seen = row
        error = target - seen * (now.trend() + (now.waves * basis).sum())
        now = now.after(error, pull)
        return (now.level, now.slope, now.waves), error

    rows = target, *bases(data), 1.0 * data.constants["row_seen"]
    if not hardware.on_cpu():
        return parallel.errors(first, *rows)
    return jax.lax.scan(step, (first.level, first.slope, first.waves), rows)[1]


def _variances(first: FilterParameters, error: _Times) -> _Times:
    """The variance of each error given those before it, in units of the noise's."""

    def step(variance: Array, error: Array) -> tuple[Array, Array]:
        return first.next_variance(variance, error), variance

    if not hardware.on_cpu():
        return parallel.variances(first, error)
    return jax.lax.scan(step, jnp.ones_like(first.noise), error)[1]


def _log(y: Float[Array, "*shape"], data: Data) -> Float[Array, "*shape"]:
    """log y under a power, with a small value for a zero. With no power it is zero."""
    return jnp.log(jnp.where(data.constants["powered"] & (y > 0), y, data.constants["for_zero"]))
