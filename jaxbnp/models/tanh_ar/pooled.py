"""The default base measure: components scatter about one autoregression, as far as the data say."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy.linalg import block_diag

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, noise_floor, residual_scaling, robust_scaling
from jaxbnp.kernels.base import Params
from jaxbnp.kernels.conjugate import normal_mean
from jaxbnp.kernels.lattice import lattice_step
from jaxbnp.models.tanh_ar.base_measure import (
    BaseMeasure,
    PerComponent,
    deviations,
    lines,
    noise_var,
)
from jaxbnp.numerics.densities import normal_logpdf

# Near a unit root a level hardly moves the mean, so its unit is cut to this many spreads.
_MOST_LEVEL_UNIT = 3.0
_LEAST_RIDGE = 1e-6


class Pooled(BaseMeasure):
    """Its own parameters are `center`, the mean of the whitened lines, and `spread_score`: normal
    scores of the log-uniform standard deviations of the levels and of the whitened slopes."""

    shared = ("log_amplitude", "center", "spread_score")

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        scaling, linear = robust_scaling(series), residual_scaling(series)
        noise = float(linear.y_scale / scaling.y_scale)
        reversion = abs(1 - linear.trend[: len(series.lags)].sum() / scaling.y_scale)
        inputs = series.x.shape[1]
        units = np.array([noise / max(reversion, noise / _MOST_LEVEL_UNIT), noise / inputs**0.5])
        least, most = np.array([self.prior.level_spread, self.prior.slope_spread]).T

        # On decorrelated inputs every slope moves the mean equally, however alike the lags are.
        covariance = np.atleast_2d(np.cov(scaling.inputs(series.x).T, bias=True))
        variances, axes = np.linalg.eigh(covariance)
        sds = np.sqrt(variances.clip(0) + max(noise**2 / len(series.y), _LEAST_RIDGE))
        return scaling, {
            "noise_floor": noise_floor(series, scaling),
            "log_excess_mean": 2 * math.log(self.prior.noise_sd[0] * noise),
            "log_least_spread": np.log(least * units),
            "log_spread_range": np.log(most / least),
            "whiten": block_diag(1.0, (axes * sds[None]) @ axes.T),
            "color": block_diag(1.0, (axes / sds[None]) @ axes.T),
            "whiten_log_det": np.log(sds).sum(),
        }

    def sample_shared(self, key: PRNGKeyArray, data: Data) -> Params:
        z = jax.random.normal(key, (4 + data.x.shape[1],), data.x.dtype)
        median, log_sd = self.prior.amplitude
        return {
            "log_amplitude": jnp.log(median) + log_sd * z[0],
            "spread_score": z[1:3],
            "center": self._center_sd[_groups(data)] * z[3:],
        }

    def shared_log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        median, log_sd = self.prior.amplitude
        center = params["center"]
        center_var = self._center_sd.astype(center.dtype)[_groups(data)] ** 2
        return (
            normal_logpdf(params["log_amplitude"], jnp.log(median), log_sd**2)
            + normal_logpdf(params["spread_score"], 0.0, 1.0).sum()
            + normal_logpdf(center, 0.0, center_var).sum()
        )

    def line_moments(self, params: Params, data: Data) -> tuple[Array, Array]:
        level, slope = _log_spread(params["spread_score"][:, None], data)
        return params["center"], jnp.where(_groups(data) == 0, level, slope)

    def sample_noise(self, key: PRNGKeyArray, data: Data, components: int) -> PerComponent:
        z = jax.random.normal(key, (components,), data.x.dtype)
        return data.constants["log_excess_mean"] + self._log_excess_sd * z

    def noise_log_prior(self, log_excess: Array, data: Data) -> Array:
        return normal_logpdf(log_excess, data.constants["log_excess_mean"], self._log_excess_sd**2)

    def draw_noise(
        self, key: PRNGKeyArray, params: Params, data: Data, count: Array, squares: Array
    ) -> PerComponent:
        def log_density(log_excess: Array) -> Array:
            var = noise_var(log_excess, params["noise_floor"])
            fit = count[:, None] * jnp.log(var) + squares[:, None] / var
            return self.noise_log_prior(log_excess, data) - fit / 2

        # The data say little about an excess that is small beside the floor.
        above = (1 - params["noise_floor"] * (count + 1) / squares.clip(min=1e-300)).clip(min=0)
        width = jax.lax.rsqrt(count * above**2 / 2 + self._log_excess_sd**-2)
        return lattice_step(key, params["log_excess"], log_density, width, 8)

    def draw_shared(
        self, key: PRNGKeyArray, params: Params, data: Data, occupied: Bool[Array, " components"]
    ) -> Params:
        """The spreads with the center integrated out as well, and then the center."""
        spread_key, center_key = jax.random.split(key)
        rows = deviations(lines(params), params["center"], data)
        count = occupied.sum(dtype=rows.dtype)
        shift = rows.sum(0, where=occupied[:, None]) / count
        scatter = ((rows - shift[None]) ** 2).sum(0, where=occupied[:, None])
        mean = params["center"] + shift
        within, between = (jnp.stack([v[0], v[1:].sum()])[:, None] for v in (scatter, mean**2))
        sizes = np.array([1.0, data.x.shape[1]])

        def log_density(score: Array) -> Array:
            log_spread = _log_spread(score, data)
            var = jnp.exp(2 * log_spread)
            mean_var = var / count + self._center_sd[:, None] ** 2
            log_det = sizes[:, None] * (2 * (count - 1) * log_spread + jnp.log(mean_var))
            return -(score**2 + log_det + within / var + between / mean_var) / 2

        # A unit of the score is typically a quarter of the range.
        information = 2 * sizes * (count - 1) * (data.constants["log_spread_range"] / 4) ** 2
        width = jax.lax.rsqrt(1 + information)
        new = {"spread_score": lattice_step(spread_key, params["spread_score"], log_density, width)}
        var = jnp.exp(2 * self.line_moments(params | new, data)[1])
        center_var = self._center_sd[_groups(data)] ** 2
        return new | {"center": normal_mean(center_key, count * mean, count, var, 0.0, center_var)}

    @property
    def _log_excess_sd(self) -> float:
        return 2 * self.prior.noise_sd[1]

    @property
    def _center_sd(self) -> Float[Array, " 2"]:
        return jnp.array([self.prior.level_center_sd, self.prior.slope_center_sd])


def _groups(data: Data) -> np.ndarray:
    """0 for the level's coordinate of a line, and 1 for each slope's."""
    return np.minimum(np.arange(1 + data.x.shape[1]), 1)


def _log_spread(score: Float[Array, "2 points"], data: Data) -> Float[Array, "2 points"]:
    least, span = data.constants["log_least_spread"], data.constants["log_spread_range"]
    return least[:, None] + span[:, None] * (1 + jax.lax.erf(score / math.sqrt(2))) / 2
