"""The LinearAR model: one regression, with errors from a small mixture."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, common_scaling, noise_floor, residual_scaling
from jaxbnp.errors import check_choice, check_count
from jaxbnp.kernels.base import Block, Params, Sweep
from jaxbnp.kernels.hamiltonian import Hamiltonian
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.mixture import Mixture

_Each = Float[Array, " components"]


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

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        scaling = residual_scaling(series)
        sds = {"slopes_sd": np.ones(series.x.shape[1]), "intercept_sd": 1.0, "log_scale_sd": 0.7}
        return scaling, sds | {"noise_floor": noise_floor(series, scaling)}

    def prepare_errors(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        """For a filter's errors. The filter has the intercept and the scale, and leaves little
        memory."""
        sds = np.where(np.arange(series.x.shape[1]) < len(series.lags), 0.3, 1.0)
        return common_scaling(series, 0.0, 1.0), {"slopes_sd": sds}

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        return {
            name: sd * jax.random.normal(jax.random.fold_in(key, number), sd.shape, data.y.dtype)
            for number, (name, sd) in enumerate(self._sds(data).items())
        } | {
            name: jnp.asarray(own) for name, own in data.constants.items() if name == "noise_floor"
        }

    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        terms = [normal_logpdf(params[k], 0.0, sd**2).sum() for k, sd in self._sds(data).items()]
        return jnp.stack(terms).sum()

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
        return jnp.where(data.mask, top + jnp.log(sum(jnp.exp(own - top) for own in terms)), 0.0)

    def start_block(self) -> Block:
        return Block(
            lambda params, data: {name: params[name] for name in self._sds(data)},
            lambda position, *_: position,
            lambda position, params, data: self.log_density(params | position, data),
        )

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
        own = {
            "intercept": Variable(center - slopes @ scaling.x_center),
            "slope": Variable(slopes, ("input",), monitored=True),
            "weights": Variable(np.exp(weights), ("component",)),
            "level": Variable(scaling.y_scale * means, ("component",)),
            "noise_var": Variable((scaling.y_scale * scales) ** 2, ("component",)),
        }
        return {name: variable for name, variable in own.items() if variable.values.size}

    def _sds(self, data: Data) -> dict[str, Array]:
        """Every parameter is normal about zero."""
        own = {k[:-3]: jnp.asarray(sd) for k, sd in data.constants.items() if k.endswith("_sd")}
        own["shape"] = jnp.ones((3, max(self.components - 1, 1)), data.y.dtype)  # never empty
        return {name: sd for name, sd in sorted(own.items()) if sd.size}

    def _errors(self, params: Params) -> tuple[_Each, _Each, _Each]:
        """Log weights, means and scales. The first component is the measure of the others, each of
        which is expected to be rarer and wider than the last."""
        others = self.components - 1
        weight, shift, width = params["shape"][:, :others]
        logits = jnp.pad(np.linspace(-1.5, -4.0, others) + 1.2 * weight, (1, 0))
        log_scales = jnp.pad(np.linspace(0.3, 1.1, others) + 0.5 * width, (1, 0))
        means, log_weights = jnp.pad(0.7 * jnp.sinh(shift), (1, 0)), jax.nn.log_softmax(logits)
        weights = jnp.exp(log_weights)
        # So that the data fix the intercept and the scale, whatever the shape.
        size = jnp.exp(params.get("log_scale", 0.0) - (weights * log_scales).sum())
        scales = jnp.sqrt((size * jnp.exp(log_scales)) ** 2 + params.get("noise_floor", 0.0))
        return log_weights, size * (means - (weights * means).sum()), scales


def _line(params: Params, x: Float[Array, "points inputs"]) -> Float[Array, " points"]:
    terms = (params["slopes"][i] * x[:, i] for i in range(x.shape[1]))
    return sum(terms, jnp.zeros(len(x), x.dtype) + params.get("intercept", 0.0))


@bounded_jit(static=1)
def _errors_of(model: LinearAR, draws: Params) -> tuple[Array, Array, Array]:
    return jax.vmap(jax.vmap(model._errors))(draws)
