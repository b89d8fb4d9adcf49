"""Draws from conjugate conditionals. IG is (shape, scale), Ga (shape, rate), N (mean, variance)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxbnp.numerics.variates import inverse_gamma, normal_from_precision

_Values = Float[ArrayLike, "*#shape"]


def normal_mean(
    key: PRNGKeyArray, total: _Values, count: _Values, var: _Values, mean0: _Values, var0: _Values
) -> Float[Array, "*shape"]:
    """The mean of `count` values of variance `var` that sum to `total`, under N(mean0, var0)."""
    precision = jnp.divide(count, var) + 1 / var0
    mean = (jnp.divide(total, var) + jnp.divide(mean0, var0)) / precision
    return mean + jax.random.normal(key, mean.shape, mean.dtype) / jnp.sqrt(precision)


def normal_variance(
    key: PRNGKeyArray, squares: _Values, count: _Values, shape: _Values, scale: _Values
) -> Float[Array, "*shape"]:
    """The variance of `count` residuals with this sum of squares, under IG(shape, scale)."""
    return inverse_gamma(key, shape + count / 2, scale + squares / 2)


def with_intercept(x: Float[Array, "rows inputs"]) -> Float[Array, "rows 1+inputs"]:
    return jnp.pad(x, ((0, 0), (1, 0)), constant_values=1)


def regression(
    key: PRNGKeyArray,
    products: Float[Array, "components d+1 d+1"],
    mean0: Float[Array, "components d"],
    precision0: Float[Array, "components d d"],
) -> Float[Array, "components d"]:
    """Each component's coefficients under N(mean0, precision0⁻¹).

    `products` holds the cross products of its rows of (design, response), over its noise variance.
    """
    shift = (precision0 * mean0[:, None, :]).sum(-1) + products[:, :-1, -1]
    return normal_from_precision(key, precision0 + products[:, :-1, :-1], shift)


def excess_residuals(
    key: PRNGKeyArray, residuals: Float[Array, " rows"], excess: _Values, floor: _Values
) -> Float[Array, " rows"]:
    """The part of each residual that is due to `excess`, when its variance is floor + excess.

    Given these, the excess variance has its usual conjugate draw. With no floor they are the
    residuals themselves.
    """
    share = jnp.divide(excess, excess + floor)
    noise = jax.random.normal(key, residuals.shape, residuals.dtype)
    return share * residuals + jnp.sqrt(share * floor) * noise
