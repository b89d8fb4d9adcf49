"""Which component each transition belongs to, and sums over the members of each."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, Shaped

from jaxbnp.backend.blocks import keep_blocks, sum_blocks, sum_by
from jaxbnp.backend.reductions import column_sums
from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.numerics.variates import open_uniform

__all__ = ["allocate", "counts", "cross_products", "gated_log_likelihood", "membership", "totals"]

_Terms = Float[Array, "components rows"]
# The log density of each component and value together, up to a constant for each row.
Joint = Callable[[Data], _Terms]


def allocate(key: PRNGKeyArray, joint: Joint, data: Data) -> Params:
    """Draw each row's component, as `{"allocation": ...}`.

        P(allocation_t = k | ...) ∝ exp joint(data)[k, t]          (Ishwaran and James 2001)

    `joint` is called on blocks of rows, so it must take them from its argument. Rows lie along the
    last axis, which on the CPU is three times as quick as the other way.

    >>> means = jnp.array([[1.5], [5.0]])
    >>> drawn = allocations.allocate(key, lambda rows: -50 * (rows.y - means) ** 2, data)
    >>> print(drawn["allocation"][data.mask])
    [0 0 1]

    Args:
        key: A JAX random key.
        joint: Maps transitions to the log density of each component and value together, of shape
            (components, rows), up to a constant for each row.
        data: The transitions.

    Returns:
        The parameter `allocation`: a component for each row, padding included.
    """

    def draw(rows: Data, uniforms: Float[Array, " rows"]) -> Int[Array, " rows"]:
        logits = joint(rows)
        weights = jnp.exp(logits - logits.max(axis=0, keepdims=True))
        cumulative = jnp.matmul(
            jnp.tri(len(logits), dtype=uniforms.dtype), weights, precision="highest"
        )
        return (cumulative[:-1] < (uniforms * cumulative[-1])[None]).sum(axis=0, dtype=jnp.int32)

    return {"allocation": by_row(draw, data, open_uniform(key, data.y.shape, data.y.dtype))}


def gated_log_likelihood(
    log_terms: Callable[[Data], tuple[_Terms, _Terms]], data: Data
) -> Float[Array, " rows"]:
    """Each row's log Σ_k q_k(x) f_k(y | x), for q_k(x) ∝ w_k gate_k(x), and zero on padding.

    `log_terms` gives the weighted log gates, and those plus the log density of the response.

    >>> def log_terms(rows):
    ...     gates = jnp.stack([rows.x[:, 0], -rows.x[:, 0]])
    ...     return gates, gates - rows.y
    >>> print(allocations.gated_log_likelihood(log_terms, data).round())
    [-1. -3. -5.  0.]

    Args:
        log_terms: Maps a block of transitions to those two arrays, each (components, rows).
        data: The transitions.

    Returns:
        The log likelihood of each row.
    """

    def of_rows(rows: Data) -> Float[Array, " rows"]:
        (gate_shift, gates), (joint_shift, joint) = map(shifted_total, log_terms(rows))
        return jnp.where(rows.mask, joint_shift - gate_shift + jnp.log(joint / gates), 0.0)

    return by_row(of_rows, data)


def shifted_total(logs: _Terms) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """Each row's largest term, and the sum of exp(term - largest): the two parts of `logsumexp`."""
    top = jax.lax.stop_gradient(logs.max(axis=0).clip(min=jnp.finfo(logs.dtype).min))
    return top, column_sums(jnp.exp(logs - top[None]))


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
    """One where a row belongs to a component. Padding belongs to none.

    >>> print(allocations.membership(jnp.array([0, 0, 1, 1]), data, 2))
    [[1. 1. 0. 0.]
     [0. 0. 1. 0.]]

    Args:
        allocation: The component of each row.
        data: The transitions. Their mask marks the padding.
        components: The number of components.

    Returns:
        Zeros and ones, of shape (components, rows).
    """
    members = jax.nn.one_hot(allocation, components, dtype=data.y.dtype, axis=0)
    return members * data.mask[None]


def counts(
    allocation: Int[Array, " rows"], data: Data, components: int
) -> Float[Array, " components"]:
    """The number of rows in each component, without padding.

    >>> print(allocations.counts(jnp.array([0, 0, 1, 1]), data, 2))
    [2. 1.]

    Args:
        allocation: The component of each row.
        data: The transitions. Their mask marks the padding.
        components: The number of components.

    Returns:
        A count for each component, as a float.
    """
    return totals(jnp.ones_like(data.y), allocation, data, components)


def totals(
    values: Float[Array, "rows *shape"],
    allocation: Int[Array, " rows"],
    data: Data,
    components: int,
) -> Float[Array, "components *shape"]:
    """The sum of `values` over each component's rows.

    >>> print(allocations.totals(data.y, jnp.array([0, 0, 1, 1]), data, 2))
    [4. 5.]

    Args:
        values: An array with the rows along its first axis.
        allocation: The component of each row.
        data: The transitions. Their mask marks the padding.
        components: The number of components.

    Returns:
        The sums, with the components in place of the rows.
    """
    return sum_by(values, jnp.where(data.mask, allocation, components), components)


def cross_products(
    columns: Float[Array, "rows d"], allocation: Int[Array, " rows"], data: Data, components: int
) -> Float[Array, "components d d"]:
    """The cross products C'C of the matrix of columns C, over each component's rows.

    >>> columns = jnp.column_stack([data.x, data.y])
    >>> print(allocations.cross_products(columns, jnp.array([0, 0, 1, 1]), data, 2)[0])
    [[ 1.  3.]
     [ 3. 10.]]

    Args:
        columns: The matrix C, with a row for each row of `data`.
        allocation: The component of each row.
        data: The transitions. Their mask marks the padding.
        components: The number of components.

    Returns:
        A square matrix for each component.
    """

    def of_block(columns: Array, members: Array) -> Array:
        return sum_by(columns.T[:, :, None] * columns.T[:, None], members, components)

    return sum_blocks(of_block, columns.T, jnp.where(data.mask, allocation, components))
