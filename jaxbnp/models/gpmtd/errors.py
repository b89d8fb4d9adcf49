"""Long-tailed and skew errors for GPMTD, as finite mixtures of normals.

    error = sqrt(w) (normal + skew) - its mean,     w ~ IG(dof / 2, dof / 2)

That is Student's t, or with a skew the noncentral t. The trapezoid rule in log w turns it into a
mixture over a few nodes, and the model is that mixture exactly. Given its node a row is normal, so
the collapsed and conjugate steps go on as before. All the components share one shape.

A row's `allocation` is its component times the number of nodes, plus its node.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Block, Info, Kernel, Params, State, initial_tuning
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Normal, Sites

NODES = 14

# The nodes reach to where the density of log w has fallen by this much in logs, below and above.
_LOWER_FALL, _UPPER_FALL = 7.0, 12.0
# The prior of the degrees of freedom above two, on logs. Its median gives 6.5 in all.
_LOG_DOF = Normal(1.5, 1.0)
_SKEW_SD = 1.5

Shape = Float[Array, "*draws numbers"]  # standard scores: of the tails, and of any skew


def sites(errors: str) -> Sites:
    return Sites(error_shape=Normal(size=1 + (errors == "skew-t")))


def dof(shape: Shape) -> Float[Array, "*draws"]:
    return 2 + jnp.exp(_LOG_DOF.from_standard(shape[..., 0]))


def skew(shape: Shape) -> Float[Array, "*draws"]:
    return _SKEW_SD * shape[..., 1:].sum(axis=-1)


def standard_error(shape: Shape) -> Mixture:
    """The error of a component whose noise variance is one."""
    freedom, noncentrality = dof(shape), skew(shape)
    # Near solutions of dof (l + exp(-l) - 1) / 2 = fall, for the log l of the first and last w.
    below, above = (2 * fall / freedom for fall in (_LOWER_FALL, _UPPER_FALL))
    low = -jnp.log1p(below + jnp.sqrt(2 * below))
    high = above - jnp.expm1(-above - jnp.sqrt(2 * above))
    log_w = jnp.linspace(low, high, NODES)
    log_weights = jax.nn.log_softmax(-freedom * (log_w + jnp.exp(-log_w)) / 2)
    # The divisor keeps the width as it is, about, so that the skew need not move with the noise.
    scales = jnp.exp(log_w / 2) / jnp.sqrt(1 + noncentrality**2 / (2 * freedom))
    return Mixture(log_weights, noncentrality * (scales - jnp.exp(log_weights) @ scales), scales)


def shaped(normals: Mixture, params: Params, unknown_var: Array | float = 0.0) -> Mixture:
    """Split each normal of (points, components) into its nodes. `unknown_var` joins every one."""
    if "error_shape" not in params:
        return normals._replace(scales=jnp.sqrt(normals.scales**2 + unknown_var))
    error, (log_weights, means, scales) = standard_error(params["error_shape"]), normals
    variances = (scales[..., None] * error.scales) ** 2 + jnp.asarray(unknown_var)[..., None]
    fields = (
        log_weights[..., None] + error.log_weights,
        means[..., None] + scales[..., None] * error.means,
        jnp.sqrt(variances),
    )
    return Mixture(*(field.reshape(len(means), -1) for field in fields))


def shape_block(at_rows: Callable[[Params, Data], Mixture]) -> Block:
    """The errors' shape, given the rows' components, with their nodes summed out.

    `at_rows` gives the components as normals. Draw the allocations afresh after a step on this.
    """

    def log_density(shape: Shape, params: Params, data: Data) -> Float[Array, ""]:
        normals, own = (
            at_rows(params, data),
            (jnp.arange(len(data.y)), params["allocation"] // NODES),
        )
        scores = (data.y - normals.means[own]) / normals.scales[own]
        return standard_error(shape).logpdf(scores) @ data.mask - (shape**2).sum() / 2

    return Block(
        lambda params, data: params["error_shape"],
        lambda shape, params, data: {"error_shape": shape},
        log_density,
    )


@dataclass(frozen=True)
class GivenNodes:
    """A kernel that is written for normal components, and holds the rows' nodes as they are.

    It is shown each row's component as its `allocation`, and its node's mean and scale as the
    constants `row_error_mean` and `row_error_scale`.
    """

    kernel: Kernel

    def init(self, params: Params, data: Data) -> PyTree:
        return initial_tuning(self.kernel, params, data)

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        component, node = jnp.divmod(state.params["allocation"], NODES)
        _, means, scales = standard_error(state.params["error_shape"])
        rows = {"row_error_mean": means[node], "row_error_scale": scales[node]}
        state = state._replace(params=state.params | {"allocation": component})
        state, info = self.kernel(key, state, data._replace(constants=data.constants | rows))
        allocation = state.params["allocation"] * NODES + node
        return state._replace(params=state.params | {"allocation": allocation}), info
