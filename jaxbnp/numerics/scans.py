"""Recursions for an accelerator, in a number of steps that grows with the log of their length."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

_Matrices = Float[Array, "times states states"]
_Vectors = Float[Array, "times states"]


def doubling_scan(join: Callable[[PyTree, PyTree], PyTree], elements: PyTree) -> PyTree:
    """The running joins of the elements, for an associative `join(earlier, later)`.

    After k turns each place holds the join of the 2^k elements up to it (Hillis and Steele 1986).
    That is more arithmetic than `jax.lax.associative_scan` does, but every turn is the same few
    kernels, so it compiles and launches far fewer.
    """
    places = jnp.arange(size := len(jax.tree.leaves(elements)[0]))

    def double(turn: Array, joined: PyTree) -> PyTree:
        earlier = places - 2**turn
        longer = join(jax.tree.map(lambda rows: rows[earlier.clip(0)], joined), joined)

        def extended(new: Array, old: Array) -> Array:
            return jnp.where(jnp.expand_dims(earlier >= 0, range(1, old.ndim)), new, old)

        return jax.tree.map(extended, longer, joined)

    return jax.lax.fori_loop(0, (size - 1).bit_length(), double, elements)


def affine_states(matrices: _Matrices, offsets: _Vectors) -> _Vectors:
    """The state after each of the steps x -> matrix @ x + offset, from a start at zero."""

    def compose(earlier: tuple, later: tuple) -> tuple:
        moved = small_product(later[0], earlier[1][..., None])[..., 0]
        return small_product(later[0], earlier[0]), moved + later[1]

    return doubling_scan(compose, (matrices, offsets))[1]


def small_product(
    left: Float[Array, "times i j"], right: Float[Array, "times j k"]
) -> Float[Array, "times i k"]:
    """`left @ right` as a sum, which fuses with the arithmetic around it."""
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)
