"""The squared-exponential process, as a sum of Gaussian bumps. See `gp` for the methods.

White noise smoothed by exp(-d² / length²) has the correlation exp(-d² / (2 length²)). Bumps 0.55
length scales apart are the trapezoid rule for that integral, whose relative error is at most
2 exp(-π² / (2 · 0.55²)) < 2e-7. They cover 20 length scales, so a length scale shorter than a
twentieth of the input's range counts as that long.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxbnp.backend.blocks import sum_by
from jaxbnp.models.gpmtd.matern import Evidence, Factor, Inputs

_BUMPS = 48  # enough to span the covered range, with about three length scales spare at each end
_SPACING = 0.55  # between bumps, in length scales. It sets the error that is stated above
_COVERED = 20.0  # the most length scales that the range of the data may span

_PerFunction = Float[Array, " functions"]
_Owner = Int[Array, " rows"]
_Heights = Float[Array, "functions bumps"]


@dataclass(frozen=True)
class SquaredExponential:
    """The innovations are the heights of the bumps, and the knots are the ends of the data."""

    def place_knots(self, x: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " 2"]:
        return np.array([x.min(), x.max()])

    def innovation_shape(self, inputs: Inputs) -> tuple[int, ...]:
        return len(inputs.x), _BUMPS

    def evidence(
        self,
        inputs: Inputs,
        owner: _Owner,
        columns: Float[Array, "columns rows"],
        loading: _PerFunction,
        length: _PerFunction,
        factor: Factor = 1.0,
    ) -> Evidence:
        root, explained = _regress(inputs, owner, columns, loading[owner] * factor, length)
        products = columns.T[:, :, None] * columns.T[:, None, :]
        gram = sum_by(products, owner, len(length)) - explained.mT @ explained
        return Evidence(2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum(axis=1), gram)

    def condition(
        self,
        key: PRNGKeyArray,
        innovations: _Heights,
        inputs: Inputs,
        owner: _Owner,
        values: Float[Array, " rows"],
        loading: _PerFunction,
        length: _PerFunction,
        factor: Factor = 1.0,
    ) -> _Heights:
        root, explained = _regress(inputs, owner, values[None], loading[owner] * factor, length)
        shifted = explained + innovations[..., None]
        return solve_triangular(root, shifted, lower=True, trans=1)[..., 0]

    def realise(
        self, innovations: _Heights, inputs: Inputs, length: _PerFunction
    ) -> tuple[Float[Array, "functions rows"], _Heights]:
        return self.evaluate(innovations, inputs.knots, length, inputs.x)[0], innovations

    def evaluate(
        self,
        kept: _Heights,
        knots: Float[Array, "functions 2"],
        length: _PerFunction,
        x: Float[Array, "functions points"],
    ) -> tuple[Float[Array, "functions points"], Float[Array, "functions points"]]:
        """The variance is that of the bumps which would lie beyond the last."""
        bumps = _bumps(x, knots[:, None], length[:, None])
        return (bumps * kept[:, None]).sum(-1), jnp.maximum(1 - (bumps**2).sum(-1), 0.0)


def _bumps(
    x: Float[Array, "*shape"], knots: Float[Array, "*#shape 2"], length: Float[Array, "*#shape"]
) -> Float[Array, "*shape bumps"]:
    """The value at `x` of each basis function, scaled so that the process has unit variance."""
    low, high = knots[..., 0], knots[..., 1]
    place = (x - (low + high) / 2) / jnp.maximum(length, (high - low) / _COVERED)
    centers = _SPACING * (jnp.arange(_BUMPS) - (_BUMPS - 1) / 2)
    distance = place[..., None] - jnp.broadcast_to(centers, (*place.shape, _BUMPS))
    # The cap keeps products of bumps clear of subnormal numbers, which are slow.
    return math.sqrt(_SPACING * math.sqrt(2 / math.pi)) * jnp.exp(-jnp.minimum(distance**2, 100.0))


def _regress(
    inputs: Inputs,
    owner: _Owner,
    columns: Float[Array, "columns rows"],
    loadings: Float[Array, " rows"],
    length: _PerFunction,
) -> tuple[Float[Array, "functions bumps bumps"], Float[Array, "functions bumps columns"]]:
    """The Cholesky factor R of I + B'B, and R⁻¹ B' columns, for each function's design B."""
    x = inputs.x[owner, jnp.arange(len(owner))]
    design = _bumps(x, inputs.knots[owner], length[owner]) * loadings[:, None]
    both = jnp.concatenate([design, columns.T], axis=1)
    products = jax.lax.map(
        lambda function: jnp.where((owner == function)[:, None], design, 0.0).T @ both,
        jnp.arange(len(length)),
    )
    root = jnp.linalg.cholesky(products[..., :_BUMPS] + jnp.eye(_BUMPS)[None])
    return root, solve_triangular(root, products[..., _BUMPS:], lower=True)
