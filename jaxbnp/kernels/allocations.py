"""Which component each transition belongs to, and sums over the members of each."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Shaped

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.numerics.blocks import keep_blocks, sum_blocks
from jaxbnp.numerics.variates import open_uniform

_Terms = Float[Array, "components rows"]
# The log density of each component and value together, up to a constant for each row.
Joint = Callable[[Data], _Terms]


def allocate(key: PRNGKeyArray, joint: Joint, data: Data) -> Params:
    """Rows lie along the last axis, which on the CPU is three times as quick as the other way."""

    def draw(own: Data, u: Float[Array, " rows"]) -> Int[Array, " rows"]:
        logits = joint(own)
        weights = jnp.exp(logits - logits.max(axis=0, keepdims=True))
        running = jnp.matmul(jnp.tri(len(logits), dtype=u.dtype), weights, precision="highest")
        return (running[:-1] < (u * running[-1])[None]).sum(axis=0, dtype=jnp.int32)

    return {"allocation": by_row(draw, data, open_uniform(key, data.y.shape, data.y.dtype))}


def gated_log_likelihood(
    log_terms: Callable[[Data], tuple[_Terms, _Terms]], data: Data
) -> Float[Array, " rows"]:
    """`log_terms` gives the weighted log gates, and those plus the log density of the response."""

    def of_rows(own: Data) -> Float[Array, " rows"]:
        (gate_shift, gates), (joint_shift, joint) = map(_shifted_total, log_terms(own))
        return jnp.where(own.mask, joint_shift - gate_shift + jnp.log(joint / gates), 0.0)

    return by_row(of_rows, data)


def _shifted_total(logs: _Terms) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """`logsumexp` short of its log. The CPU takes one exponential at a time inside a `sum`."""
    top = jax.lax.stop_gradient(logs.max(axis=0).clip(min=jnp.finfo(logs.dtype).min))
    ones = jnp.ones(len(logs), logs.dtype)
    return top, jnp.matmul(ones, jnp.exp(logs - top[None]), precision="highest")


def by_row(
    function: Callable[..., Shaped[Array, " rows"]], data: Data, *more: Shaped[Array, " rows"]
) -> Shaped[Array, " rows"]:
    """`function(data, *more)`, in blocks, for a function that takes each row by itself."""
    return by_block(function, data, *more).ravel()


def by_block(function: Callable[..., PyTree], data: Data, *more: Shaped[Array, " rows"]) -> PyTree:
    """`function(data, *more)` for each block of rows, stacked in front."""

    def on_block(x: Array, y: Array, mask: Array, *more: Array) -> PyTree:
        return function(Data(x.T, y, mask, data.constants), *more)

    return keep_blocks(on_block, data.x.T, data.y, data.mask, *more)


def membership(
    allocation: Int[Array, " rows"], data: Data, components: int
) -> Float[Array, "components rows"]:
    """One where a row belongs to a component. Padding belongs to none."""
    members = jax.nn.one_hot(allocation, components, dtype=data.y.dtype, axis=0)
    return members * data.mask[None]


def counts(
    allocation: Int[Array, " rows"], data: Data, components: int
) -> Float[Array, " components"]:
    return totals(jnp.ones_like(data.y), allocation, data, components)


def totals(
    values: Float[Array, "rows *shape"],
    allocation: Int[Array, " rows"],
    data: Data,
    components: int,
) -> Float[Array, "components *shape"]:
    """The sum of `values` over each component's rows."""
    return jax.ops.segment_sum(values, jnp.where(data.mask, allocation, components), components)


def cross_products(
    columns: Float[Array, "rows d"], allocation: Int[Array, " rows"], data: Data, components: int
) -> Float[Array, "components d d"]:
    """columns' columns over each component's rows."""

    def of_block(columns: Array, own: Array) -> Array:
        return jax.ops.segment_sum(columns.T[:, :, None] * columns.T[:, None], own, components)

    return sum_blocks(of_block, columns.T, jnp.where(data.mask, allocation, components))
