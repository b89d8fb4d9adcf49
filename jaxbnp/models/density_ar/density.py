"""DensityAR's transition: each component is a normal gate on the inputs and a linear regression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbnp.backend.reductions import thin_product
from jaxbnp.kernels import sticks
from jaxbnp.kernels.base import Params
from jaxbnp.models.density_ar.prior import Form
from jaxbnp.numerics.mixture import Mixture


class Components(NamedTuple):
    """Components in one shape for every form of the model.

    The gate makes `gate_factor @ (x - gate_mean)` independent normals with variances `gate_var`.
    The factor is unit lower triangular, and None stands for the identity. The response is
    N(level + slope · (x - gate_mean), noise_var).
    """

    gate_mean: Float[Array, "components inputs"]
    gate_var: Float[Array, "components inputs"]
    gate_factor: Float[Array, "components inputs inputs"] | None
    level: Float[Array, " components"]
    slope: Float[Array, "components inputs"]
    noise_var: Float[Array, " components"]

    def log_gates(self, x: Float[Array, "points inputs"]) -> Float[Array, "components points"]:
        """The log density of each row of `x` under each gate, up to a constant that all share."""
        offsets = x.T[None] - self.gate_mean[:, :, None]
        if self.gate_factor is not None:
            offsets = self.gate_factor @ offsets
        # Added one by one: the CPU does not vectorise a sum over a short axis.
        squares = sum(jnp.unstack(offsets**2 * (1 / self.gate_var)[:, :, None], axis=1))
        return -0.5 * (squares + jnp.log(self.gate_var).sum(axis=1, keepdims=True))

    def intercept(self) -> Float[Array, " components"]:
        return self.level - (self.slope * self.gate_mean).sum(axis=1)

    def means(self, x: Float[Array, "points inputs"]) -> Float[Array, "components points"]:
        return self.intercept()[:, None] + thin_product(self.slope, x.T)


def components(form: Form, params: Params) -> Components:
    """One draw's components, with the noise floor added to their variances."""
    mean, var, floor = params["gate_mean"], params["gate_var"], params["noise_floor"]
    if form.stationary:
        # Both margins of a component are N(mean, var), and the correlation is tanh(slope).
        unexplained = 1 / jnp.cosh(params["slope"]) ** 2
        var = var + floor / unexplained
        slope = jnp.tanh(params["slope"])
        return Components(mean, var, None, mean[:, 0], slope, (var * unexplained)[:, 0])
    factor = None
    if "gate_tilt" in params:
        rows, columns = np.tril_indices(form.inputs, -1)
        identity = jnp.tile(jnp.eye(form.inputs, dtype=mean.dtype), (len(mean), 1, 1))
        factor = identity.at[:, rows, columns].set(params["gate_tilt"])
    level, noise_var = params["level"][:, 0], params["noise_var"][:, 0] + floor
    return Components(mean, var, factor, level, params["slope"], noise_var)


def mixture(form: Form, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
    """The transition distribution at each row of `x`, for one draw."""
    parts = components(form, params)
    logits = sticks.log_weights(params["log_leftover"])[:, None] + parts.log_gates(x)
    # Components lead until the end: the CPU sums across them several times faster that way.
    log_weights = jax.nn.log_softmax(logits, axis=0)
    scales = jnp.broadcast_to(jnp.sqrt(parts.noise_var)[:, None], logits.shape)
    return Mixture(log_weights.T, parts.means(x).T, scales.T)
