"""Kalman recursions as associative scans, after Särkkä and García-Fernández (2021).

They do several times the arithmetic of a loop, in a number of steps that grows only with the
logarithm of its length.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

_Matrices = Float[Array, "points states states"]


def covariances_before(
    moves: _Matrices, noise: _Matrices, loadings: Float[Array, " points"]
) -> _Matrices:
    """The filtered covariance of the state before each point, from a start at zero.

    A point applies its move, adds its noise, and observes `loading` times the first state with
    unit variance. A stretch of points is (A, C, J): given the state before it, A moves that state
    and C is the covariance at its end, and J is the information that it holds about that state.
    """
    weight = (loadings**2 / (1 + loadings**2 * noise[:, 0, 0]))[:, None, None]
    gain, seen = weight * noise[:, :, :1], moves[:, :1, :]
    stretches = (moves - gain * seen, noise - gain * noise[:, :1, :], weight * seen.mT * seen)

    def join(early: tuple, late: tuple) -> tuple:
        (a, c, j), (late_a, late_c, late_j) = early, late
        shrink = _inverse(jnp.eye(a.shape[-1], dtype=a.dtype)[None] + c @ late_j)
        through = late_a @ shrink
        return through @ a, through @ c @ late_a.mT + late_c, a.mT @ late_j @ shrink @ a + j

    after = jax.lax.associative_scan(join, stretches)[1]
    return jnp.concatenate([jnp.zeros_like(after[:1]), after[:-1]])


def affine_scan(
    visit: Callable[[PyTree, PyTree], tuple], start: PyTree, points: PyTree, reverse: bool
) -> PyTree:
    """The outputs of `jax.lax.scan`, for a carry that starts at zero and moves by affine maps."""
    origin, unflatten = ravel_pytree(start)

    def step(carry: Array, point: PyTree) -> Array:
        return ravel_pytree(visit(unflatten(carry), point)[0])[0]

    def join(early: tuple, late: tuple) -> tuple:
        return late[0] @ early[0], (late[0] * early[1][:, None, :]).sum(-1) + late[1]

    maps = jax.vmap(lambda point: (jax.jacfwd(step)(origin, point), step(origin, point)))(points)
    after = jax.lax.associative_scan(join, maps, reverse=reverse)[1]
    parts = [after[1:], origin[None]] if reverse else [origin[None], after[:-1]]
    outputs = jax.vmap(lambda carry, point: visit(unflatten(carry), point)[1])
    return outputs(jnp.concatenate(parts), points)


def _inverse(matrices: _Matrices) -> _Matrices:
    """By cofactors, which for up to three states need no call to a solver."""
    size = matrices.shape[-1]
    room = ((0, 0), (0, 3 - size), (0, 3 - size))
    rest = jnp.diag(jnp.arange(3) >= size).astype(matrices.dtype)
    a, b, c = (jnp.pad(matrices, room) + rest[None]).swapaxes(0, 1)
    adjugate = jnp.stack([jnp.cross(b, c), jnp.cross(c, a), jnp.cross(a, b)], axis=-1)
    return (adjugate / (a * adjugate[:, :, 0]).sum(-1)[:, None, None])[:, :size, :size]
