"""The LinearAR model: one regression, with errors from a small mixture."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, common_scaling, noise_floor, residual_scaling
from jaxbnp.errors import check_choice, check_count
from jaxbnp.kernels.base import Block, Params, Sweep
from jaxbnp.kernels.hamiltonian import Hamiltonian
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Distribution, Fixed, Normal, Sites

_PerComponent = Float[Array, " components"]

# The prior, in working units. The series is scaled by a linear autoregression's residuals.
_SLOPE_SD = _INTERCEPT_SD = 1.0
_LOG_SCALE_SD = 0.7
_FILTERED_LAG_SLOPE_SD = 0.3  # a filter leaves little memory in its errors
# Each further component is expected to be rarer and wider than the last. These are the prior means
# of its log odds and its log scale against the first's, for the second and for the last component.
_LOG_ODDS_MEANS, _LOG_ODDS_SD = (-1.5, -4.0), 1.2
_LOG_WIDTH_MEANS, _LOG_WIDTH_SD = (0.3, 1.1), 0.5
_SHIFT_SCALE = 0.7  # its mean is this times the sinh of a standard normal: mostly near, rarely far


@dataclass(frozen=True)
class LinearAR(Model):
    """y = intercept + slopes · x + an error of mean zero, from a mixture of normals.

    The prior expects one normal. It allows a second for skew or a second mode, and rarer and wider
    ones for outliers. So the model suits short series, and the errors of a `Structure`.

    >>> LinearAR(lags=2).lag_list
    (1, 2)

    Args:
        lags: A count, or a list such as `[1, 12]`.
        components: Of the mixture. With one, the errors are normal.
    """

    _: KW_ONLY
    components: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "components", check_count("components", self.components, 1, 20))

    @property
    def shape_size(self) -> int:
        """The number of standard scores that shape the errors."""
        return 3 * max(self.components - 1, 1)

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        scaling = residual_scaling(series)
        return scaling, {
            "slopes_sd": np.full(series.x.shape[1], _SLOPE_SD),
            "intercept_sd": _INTERCEPT_SD,
            "log_scale_sd": _LOG_SCALE_SD,
            "noise_floor": noise_floor(series, scaling),
        }

    def prepare_errors(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        """As `prepare`, for a filter's errors. The filter then has the intercept and the scale."""
        is_lag = np.arange(series.x.shape[1]) < len(series.lags)
        slopes_sd = np.where(is_lag, _FILTERED_LAG_SLOPE_SD, _SLOPE_SD)
        return common_scaling(series, 0.0, 1.0), {"slopes_sd": slopes_sd}

    def prior_sites(self, data: Data) -> Sites:
        """Every parameter is normal about zero, and is its own coordinate.

        The rows of `shape` are standard scores of the further components' odds, shifts and widths.
        """
        constants = data.constants
        sites: dict[str, Distribution] = {
            name: Normal(0.0, constants[f"{name}_sd"], centered=True)
            for name in ("intercept", "log_scale", "slopes")
            if np.size(constants.get(f"{name}_sd", ()))
        }
        if "noise_floor" in constants:
            sites["noise_floor"] = Fixed(constants["noise_floor"])
        # With one component the scores go unused, but a sampler needs something to move.
        return Sites(**sites, shape=Normal(size=(3, self.shape_size // 3)))

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        log_weights, means, scales = self._errors(params)
        return Mixture.from_logits(
            log_weights[None], _line(params, x)[:, None] + means[None], scales[None]
        )

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        """As `mixture` gives it, but with the rows along the last axis, which is far quicker."""
        log_weights, means, scales = self._errors(params)
        z = ((data.y - _line(params, data.x))[None] - means[:, None]) / scales[:, None]
        terms = list((log_weights - jnp.log(scales * np.sqrt(2 * np.pi)))[:, None] - z**2 / 2)
        top = jax.lax.stop_gradient(jnp.stack(terms).max(axis=0))
        return jnp.where(data.mask, top + jnp.log(sum(jnp.exp(t - top) for t in terms)), 0.0)

    def start_block(self) -> Block:
        return self.marginal_block(normalised=False)

    def sweep(self, name: str = "auto") -> Sweep:
        check_choice("sampler", name, ("auto", "gibbs"))
        return Sweep(hamiltonian=Hamiltonian(self.start_block(), 12, 0.85, dense=True))

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        return 400, 1

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        weights, means, scales = jax.device_get(_errors_of(self, draws))
        slopes = (
            scaling.trend + scaling.y_scale * draws.get("slopes", weights[..., :0])
        ) / scaling.x_scale
        center = scaling.y_center + scaling.y_scale * draws.get("intercept", 0.0)
        variables = {
            "intercept": Variable(center - slopes @ scaling.x_center),
            "slope": Variable(slopes, ("input",), monitored=True),
            "weights": Variable(np.exp(weights), ("component",)),
            "level": Variable(scaling.y_scale * means, ("component",)),
            "noise_var": Variable((scaling.y_scale * scales) ** 2, ("component",)),
        }
        return {name: variable for name, variable in variables.items() if variable.values.size}

    def _errors(self, params: Params) -> tuple[_PerComponent, _PerComponent, _PerComponent]:
        """The log weights, means and scales of the components of the errors."""
        others = self.components - 1
        odds, shift, width = params["shape"][:, :others]
        logits = jnp.pad(np.linspace(*_LOG_ODDS_MEANS, others) + _LOG_ODDS_SD * odds, (1, 0))
        log_scales = jnp.pad(np.linspace(*_LOG_WIDTH_MEANS, others) + _LOG_WIDTH_SD * width, (1, 0))
        means = jnp.pad(_SHIFT_SCALE * jnp.sinh(shift), (1, 0))
        log_weights = jax.nn.log_softmax(logits)
        weights = jnp.exp(log_weights)
        # So that the data fix the intercept and the scale, whatever the shape.
        size = jnp.exp(params.get("log_scale", 0.0) - (weights * log_scales).sum())
        scales = jnp.sqrt((size * jnp.exp(log_scales)) ** 2 + params.get("noise_floor", 0.0))
        return log_weights, size * (means - (weights * means).sum()), scales


def error_sd(model: LinearAR, draws: Draws) -> Float[np.ndarray, "chain draw"]:
    """The standard deviation of the errors under each draw, in working units."""
    log_weights, means, scales = jax.device_get(_errors_of(model, draws))
    return np.sqrt((np.exp(log_weights) * (means**2 + scales**2)).sum(axis=-1))


def _line(params: Params, x: Float[Array, "points inputs"]) -> Float[Array, " points"]:
    """The regression's mean at each row of `x`."""
    terms = (params["slopes"][i] * x[:, i] for i in range(x.shape[1]))
    return sum(terms, jnp.zeros(len(x), x.dtype) + params.get("intercept", 0.0))


@bounded_jit(static=1)
def _errors_of(model: LinearAR, draws: Params) -> tuple[Array, Array, Array]:
    """`LinearAR._errors` for every chain and draw."""
    return jax.vmap(jax.vmap(model._errors))(draws)
