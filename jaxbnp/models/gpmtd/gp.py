"""Kernels for a mixture of Gaussian process regressions, each on one input.

Component 0 is N(level, noise_var). Component k > 0 is N(level + slope x + f(x), noise_var), for
input k - 1 and a process f of variance `signal_var` and length scale `length_scale`. `level` and
`noise_var` have an entry for each component. The other parameters have one for each input, and
`innovations` holds f.

Every kernel here but `Regressions.functions` integrates f out, and those before
`Regressions.lines` the levels and slopes too. End a run of them with these two, in that order,
before drawing the allocations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels.allocations import counts
from jaxbnp.kernels.base import Params
from jaxbnp.models.gpmtd.basis import SquaredExponential
from jaxbnp.models.gpmtd.matern import Inputs, Matern, in_use, sort_ranks, update_some
from jaxbnp.numerics.densities import LOG_TWO_PI
from jaxbnp.numerics.variates import inverse_gamma

Process = Matern | SquaredExponential
# Each component's log noise variance above the floor, log signal variance and log length scale.
# Component 0 has zeros for the last two.
Scales = Float[Array, "components 3"]
ScalePrior = Callable[[Scales, Params, Data], Float[Array, " components"]]

_PerComponent = Float[Array, " components"]


class Summary(NamedTuple):
    """All that each component's rows say, for a known signal-to-noise ratio and length scale.

    With noise_var W the covariance of those rows, `gram` is C' W⁻¹ C for the columns (1, x, y).
    """

    sizes: _PerComponent
    log_det: _PerComponent
    gram: Float[Array, "components 3 3"]


def read_scales(params: Params, data: Data) -> Scales:
    """The parameters' noise variances, signal variances and length scales, as `Scales`."""
    noise, floor = params["noise_var"], data.constants["noise_floor"]
    # A chain that starts from a fit to other data can lie below this floor.
    excess = jnp.where(noise > floor, noise - floor, 0.01 * floor)
    rest = jnp.log(jnp.stack([params["signal_var"], params["length_scale"]], axis=1))
    return jnp.concatenate([jnp.log(excess)[:, None], jnp.pad(rest, ((1, 0), (0, 0)))], axis=1)


def write_scales(scales: Scales, data: Data) -> Params:
    """The inverse of `read_scales`."""
    excess, signal, length = jnp.exp(scales).T
    noise = data.constants["noise_floor"] + excess
    return {"noise_var": noise, "signal_var": signal[1:], "length_scale": length[1:]}


def input_constants(process: Process, x: Float[np.ndarray, "rows inputs"]) -> dict[str, Any]:
    """The knots and sort orders that these kernels need in `Data.constants`, for `Data.x`."""
    # Single precision passes through `pad` unchanged, so the ranks stay true.
    knots = np.stack([process.place_knots(column) for column in x.T]).astype(np.float32)
    rank, knot_rank = sort_ranks(x.T, knots)
    return {"knots": knots.astype(np.float64), "row_rank": rank.T, "knot_rank": knot_rank}


def sorted_inputs(data: Data) -> Inputs:
    """The inputs and knots of every function, with the ranks that sort them together."""
    knots, rank = (jnp.asarray(data.constants[name]) for name in ("knots", "row_rank"))
    last = jnp.arange(len(data.y), dtype=rank.dtype) + knots.shape[1]
    rank = jnp.where(data.mask[None], rank.T, last[None])
    return Inputs(jnp.asarray(data.x).T, knots, rank, jnp.asarray(data.constants["knot_rank"]))


@dataclass(frozen=True)
class Regressions:
    """The components, under level ~ N(`constants["level_mean"]`, level_var) and
    slope ~ N(0, slope_var). A `slope_var` of zero leaves the slopes out."""

    process: Process
    level_var: float
    slope_var: float

    def means(self, params: Params, data: Data) -> Float[Array, "components rows"]:
        inputs = sorted_inputs(data)
        unit, _ = self.process.realise(params["innovations"], inputs, params["length_scale"])
        return component_means(params, inputs.x, unit)

    def summarise(self, allocation: Int[Array, " rows"], params: Params, data: Data) -> Summary:
        """The sufficient statistics of each component's rows, with its f integrated out."""
        owner, x = _owners(allocation, data)
        y, factor = _as_normal(allocation, params, data)
        columns = factor * jnp.stack([jnp.ones_like(x), x, y - data.constants["level_mean"]])
        log_det, gram = self.process.evidence(
            sorted_inputs(data), owner, columns, _loading(params), params["length_scale"], factor
        )
        plain = jnp.where((data.mask & (allocation == 0))[None], columns, 0.0)
        first = (plain[:, None] * plain[None]).sum(axis=-1)
        count = counts(allocation, data, len(params["level"]))
        return Summary(count, jnp.pad(log_det, (1, 0)), jnp.concatenate([first[None], gram]))

    def log_evidence(self, summary: Summary, noise_var: _PerComponent) -> _PerComponent:
        """The log density of each component's rows, with its level, slope and f integrated out."""
        first, _, second, level, slope = self._factor(summary, noise_var)
        squares = jnp.maximum(summary.gram[:, 2, 2] / noise_var - level**2 - slope**2, 0.0)
        spread = summary.sizes * (jnp.log(noise_var) + LOG_TWO_PI) + summary.log_det
        return -0.5 * (spread + squares) - jnp.log(first * second)

    def lines(
        self,
        key: PRNGKeyArray,
        params: Params,
        data: Data,
        noise_prior: tuple[_PerComponent, _PerComponent] | None = None,
    ) -> Params:
        """Draw the levels and slopes.

        Given the (shapes, scales) of a conjugate inverse-gamma `noise_prior`, go on to draw the
        noise variances, holding the signal-to-noise ratios.
        """
        line_key, noise_key = jax.random.split(key)
        noise = params["noise_var"]
        summary = self.summarise(params["allocation"], params, data)
        first, below, second, level, slope = self._factor(summary, noise)
        normals = jax.random.normal(line_key, (2, len(noise)), noise.dtype)
        slope = (slope + normals[1]) / second
        level = (level + normals[0] - below * slope) / first
        level, slope = self.level_var**0.5 * level, self.slope_var**0.5 * slope
        drawn = {"level": data.constants["level_mean"] + level, "slope": slope[1:]}
        if noise_prior is None:
            return drawn
        contrast = jnp.stack([level, slope, -jnp.ones_like(level)], axis=1)
        squares = jnp.einsum("ki,kij,kj->k", contrast, summary.gram, contrast).clip(min=0.0)
        shape, scale = noise_prior
        new = inverse_gamma(noise_key, shape + summary.sizes / 2, scale + squares / 2)
        return drawn | {"noise_var": new, "signal_var": params["signal_var"] * (new / noise)[1:]}

    def functions(
        self, key: PRNGKeyArray, params: Params, data: Data, idle_chance: float = 1.0
    ) -> Params:
        """Draw each f that has rows, at all the rows and knots.

        The innovations of an f with none are independent of all else, so they may stay as they
        are: they are drawn with probability `idle_chance`.
        """
        choice_key, prior_key, noise_key = jax.random.split(key, 3)
        allocation, length = params["allocation"], params["length_scale"]
        owner, x = _owners(allocation, data)
        line = params["level"][allocation] + params["slope"][owner] * x
        y, factor = _as_normal(allocation, params, data)
        values = factor * (y - line) / jnp.sqrt(params["noise_var"])[allocation]
        chosen = in_use(owner, len(length))
        chosen |= jax.random.bernoulli(choice_key, idle_chance, chosen.shape)
        prior = forget_functions(prior_key, params["innovations"], chosen)
        innovations = self.process.condition(
            noise_key, prior, sorted_inputs(data), owner, values, _loading(params), length, factor
        )
        return {"innovations": innovations}

    def _factor(self, summary: Summary, noise_var: _PerComponent) -> tuple[Array, ...]:
        """For the standardised level and slope: the three entries of the Cholesky factor of their
        posterior precision, and the two of its transpose times their mean."""
        gram = summary.gram / noise_var[:, None, None]
        level_sd, slope_sd = self.level_var**0.5, self.slope_var**0.5
        first = jnp.sqrt(1 + self.level_var * gram[:, 0, 0])
        below = level_sd * slope_sd * gram[:, 0, 1] / first
        second = jnp.sqrt(1 + jnp.maximum(self.slope_var * gram[:, 1, 1] - below**2, 0.0))
        level = level_sd * gram[:, 0, 2] / first
        return first, below, second, level, (slope_sd * gram[:, 1, 2] - below * level) / second


def forget_functions(
    key: PRNGKeyArray, innovations: Array, chosen: Bool[Array, " inputs"]
) -> Array:
    """Draw the innovations of the chosen functions from the prior."""

    def draw(function: Array, old: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, function), old.shape, old.dtype)

    return update_some(draw, innovations, chosen)


def component_means(
    params: Params, x: Float[Array, "inputs points"], unit: Float[Array, "inputs points"]
) -> Float[Array, "components points"]:
    """Each component's mean, from the values of the processes at unit variance."""
    varying = params["slope"][:, None] * x + jnp.sqrt(params["signal_var"])[:, None] * unit
    return params["level"][:, None] + jnp.pad(varying, ((1, 0), (0, 0)))


def _as_normal(allocation: Int[Array, " rows"], params: Params, data: Data) -> tuple[Array, Any]:
    """The values less their errors' means, and the factor that gives each error its component's
    noise. Both come from `errors.GivenNodes`, and normal errors need neither."""
    if "row_error_mean" not in data.constants:
        return data.y, 1.0
    means = jnp.sqrt(params["noise_var"])[allocation] * data.constants["row_error_mean"]
    return data.y - means, 1 / data.constants["row_error_scale"]


def _loading(params: Params) -> Float[Array, " inputs"]:
    """Each function's standard deviation, in units of its component's noise."""
    return jnp.sqrt(params["signal_var"] / params["noise_var"][1:])


def _owners(allocation: Int[Array, " rows"], data: Data) -> tuple[Array, Array]:
    """The input that each row's component reads, or -1, and its value, or 0."""
    owner = jnp.where(data.mask, allocation - 1, -1)
    return owner, jnp.where(owner >= 0, jnp.asarray(data.x)[jnp.arange(len(owner)), owner], 0.0)
