"""Kalman recursions as associative scans, after Särkkä and García-Fernández (2021).

They do several times the arithmetic of a loop, in a number of steps that grows only with the
logarithm of its length.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxbnp.numerics.scans import affine_states, doubling_scan, small_product

_Matrices = Float[Array, "points states states"]


def covariances_before(
    moves: _Matrices, noise: _Matrices, loadings: Float[Array, " points"]
) -> _Matrices:
    """The filtered covariance of the state before each point, from a start at zero.

    At each point the state is multiplied by the transition matrix in `moves`, and gains noise with
    the covariance in `noise`. Its first element, times the loading, is then observed with an error
    of unit variance.

    The scan's elements are triples (A, C, J), each for a run of consecutive points. Given the state
    x before the run, the filtered state at its end has a mean with slope A in x, and covariance C.
    J is the information matrix of the run's observations about x.
    """
    precision = (loadings**2 / (1 + loadings**2 * noise[:, 0, 0]))[:, None, None]
    gain, observed_row = precision * noise[:, :, :1], moves[:, :1, :]
    elements = (
        moves - gain * observed_row,
        noise - gain * noise[:, :1, :],
        precision * observed_row.mT * observed_row,
    )

    def join(early: tuple, late: tuple) -> tuple:
        """The (A, C, J) of two adjacent runs of points, taken as one."""
        (a, c, j), (late_a, late_c, late_j) = early, late
        correction = _inverse(jnp.eye(a.shape[-1], dtype=a.dtype)[None] + product(c, late_j))
        return (
            product(late_a, correction, a),
            product(late_a, correction, c, late_a.mT) + late_c,
            product(a.mT, late_j, correction, a) + j,
        )

    def product(*factors: _Matrices) -> _Matrices:
        return functools.reduce(small_product, factors)

    after = doubling_scan(join, elements)[1]
    return jnp.concatenate([jnp.zeros_like(after[:1]), after[:-1]])


def affine_scan(
    visit: Callable[[PyTree, PyTree], tuple], start: PyTree, points: PyTree, reverse: bool
) -> PyTree:
    """The stacked outputs of `jax.lax.scan(visit, start, points)`, by an associative scan.

    `visit(carry, point)` returns the next carry and an output. The next carry must be an affine
    function of the last, and `start` must be all zeros.
    """
    origin, unflatten = ravel_pytree(start)

    def step(carry: Array, point: PyTree) -> Array:
        return ravel_pytree(visit(unflatten(carry), point)[0])[0]

    maps = jax.vmap(lambda point: (jax.jacfwd(step)(origin, point), step(origin, point)))(points)
    order = slice(None, None, -1 if reverse else 1)
    after = affine_states(maps[0][order], maps[1][order])[order]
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
