"""Sums and thin products, each in the form that suits the device.

An accelerator runs a matrix product as a kernel of its own, whose factors it must first write to
memory. Plain arithmetic and reductions fuse with what comes before them, so few arrays of chains,
components and rows are stored. On the CPU it is the other way round: products are vectorised,
and a reduction takes one term at a time.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbnp.backend import hardware

_THIN = 32  # the most terms in each entry of a product that is written out


def thin_product(
    left: Float[Array, "rows inner"], right: Float[Array, "inner columns"]
) -> Float[Array, "rows columns"]:
    """`left @ right`, for a short inner axis."""
    if hardware.on_cpu() or not 0 < len(right) <= _THIN:
        return left @ right
    first, *rest = (left[:, i, None] * right[None, i] for i in range(len(right)))
    return sum(rest, first)


def column_sums(
    terms: Float[Array, "rows columns"], weights: Float[Array, " rows"] | None = None
) -> Float[Array, " columns"]:
    """The sum of each column, with any weights for the rows."""
    weights = jnp.ones(len(terms), terms.dtype) if weights is None else weights
    if hardware.on_cpu():
        return jnp.matmul(weights, terms, precision="highest")
    return (weights[:, None] * terms).sum(axis=0)


def sums(arrays: Sequence[Array], axis: int) -> Sequence[Array]:
    """The sums of arrays of one shape, in a single pass that shares their common terms."""
    zeros = [np.zeros((), array.dtype) for array in arrays]
    return jax.lax.reduce(list(arrays), zeros, lambda a, b: list(map(jnp.add, a, b)), (axis,))


def softmaxes(*logits: Float[Array, "components rows"]) -> list[Float[Array, "components rows"]]:
    """The softmax over the components of each array, with one pass to normalise them all.

    The pass keeps each row's largest logit so far, and rescales its sum whenever that rises
    (Milakov and Gimelshein 2018).
    """

    def join(left: Array, right: Array, left_sum: Array, right_sum: Array) -> tuple[Array, Array]:
        ratio = jnp.exp(-abs(left - right))
        total = jnp.where(left > right, left_sum + ratio * right_sum, ratio * left_sum + right_sum)
        return jnp.maximum(left, right), total

    def join_all(left: list, right: list) -> list:
        return [join(a[0], b[0], a[1], b[1]) for a, b in zip(left, right, strict=True)]

    empty = [(np.finfo(each.dtype).min, np.zeros((), each.dtype)) for each in logits]
    parts = jax.lax.reduce([(each, jnp.ones_like(each)) for each in logits], empty, join_all, (0,))
    pairs = zip(logits, parts, strict=True)
    return [jnp.exp(each - top[None]) * (1 / total)[None] for each, (top, total) in pairs]
