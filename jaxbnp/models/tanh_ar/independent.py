"""The paper's base measure: fixed, vague and independent in level, steepness and noise."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, common_scaling
from jaxbnp.errors import InputError
from jaxbnp.kernels.base import Params
from jaxbnp.models.tanh_ar.base_measure import BaseMeasure, PerComponent
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.variates import log_gamma


class Independent(BaseMeasure):
    """The amplitude is positive here. The paper's may have either sign, which for an odd link is
    the same model twice."""

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        with np.errstate(over="ignore"):
            sd = float(np.std(series.values, ddof=1))
        if not 1e-12 < sd < 1e12:
            raise InputError(
                f"The paper's prior depends on the units, and cannot take a series with standard "
                f'deviation {sd:.3g}. Rescale the series, or use prior="default".'
            )
        identity = np.eye(1 + series.x.shape[1])
        return common_scaling(series, float(np.mean(series.values)), sd), {
            "noise_floor": 0.0,
            "precision_shape": self.prior.precision[0] / sd**2,
            "precision_rate": self.prior.precision[1] / sd**2,
            "amplitude_sd": self.prior.amplitude_sd / sd,
            "whiten": identity,
            "color": identity,
            "whiten_log_det": 0.0,
        }

    def sample_shared(self, key: PRNGKeyArray, data: Data) -> Params:
        amplitude = data.constants["amplitude_sd"] * jax.random.normal(key, (), data.x.dtype)
        return {"log_amplitude": jnp.log(jnp.abs(amplitude))}

    def shared_log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        log_amplitude, var = params["log_amplitude"], data.constants["amplitude_sd"] ** 2
        return normal_logpdf(jnp.exp(log_amplitude), 0.0, var) + math.log(2) + log_amplitude

    def line_moments(self, params: Params, data: Data) -> tuple[Array, Array]:
        inputs = data.x.shape[1]
        log_slope_sd = params["log_amplitude"] + jnp.log(self.prior.steepness_sd / inputs)
        log_sd = jnp.where(np.arange(1 + inputs) == 0, jnp.log(self.prior.level_sd), log_slope_sd)
        return jnp.zeros_like(log_sd), log_sd

    def sample_noise(self, key: PRNGKeyArray, data: Data, components: int) -> PerComponent:
        nothing = jnp.zeros(components, data.x.dtype)
        return self.draw_noise(key, {}, data, nothing, nothing)

    def noise_log_prior(self, log_excess: Array, data: Data) -> Array:
        shape = data.constants["precision_shape"]
        log_scaled = jnp.log(data.constants["precision_rate"]) - log_excess
        return shape * log_scaled - jnp.exp(log_scaled) - gammaln(shape)

    def draw_noise(
        self, key: PRNGKeyArray, params: Params, data: Data, count: Array, squares: Array
    ) -> PerComponent:
        shape, rate = data.constants["precision_shape"], data.constants["precision_rate"]
        return jnp.log(rate + squares / 2) - log_gamma(key, shape + count / 2)
