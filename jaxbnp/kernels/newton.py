"""Metropolis-Hastings steps whose proposal is a local normal approximation of the target."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.numerics.triangular import cholesky, invert_lower
from jaxbnp.numerics.variates import open_uniform


class Quadratic(NamedTuple):
    """A log density, its gradient, and a positive definite stand-in for minus its Hessian."""

    value: Float[Array, " batch"]
    gradient: Float[Array, "batch d"]
    curvature: Float[Array, "batch d d"]


def newton_step(
    key: PRNGKeyArray,
    position: Float[Array, "batch d"],
    expand: Callable[[Float[Array, "batch d"]], Quadratic],
) -> tuple[Float[Array, "batch d"], Float[Array, " batch"]]:
    """Move each of a batch of independent vectors: the new positions and their acceptance.

    The proposal goes a random share of the way to the peak of the local quadratic, with the noise
    that would leave that normal as it is. A whole step is an exact draw from a normal target, and
    the short ones keep a chain moving where the target is far from normal.
    """
    noise_key, uniform_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, position.shape, position.dtype)
    u = open_uniform(uniform_key, (2, position.shape[0]), position.dtype)
    share = jnp.minimum(2 * u[0] ** 2, 1.0)[:, None]
    scale = jnp.sqrt(share * (2 - share))

    here = expand(position)
    _, pull, inverse, log_det = _factor(here)
    step = (inverse * (share * pull + scale * noise)[:, :, None]).sum(1)

    there = expand(position + step)
    root, pull, _, log_det_there = _factor(there)
    noise_back = ((root * step[:, None, :]).sum(2) + share * pull) / scale
    log_ratio = there.value - here.value + log_det_there - log_det
    log_ratio += 0.5 * (noise**2 - noise_back**2).sum(1)
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return jnp.where((u[1] < acceptance)[:, None], position + step, position), acceptance


def _factor(local: Quadratic) -> tuple[Array, Array, Array, Array]:
    """For curvature = R'R: R, R'⁻¹ gradient, R'⁻¹ and log det R."""
    lower = jax.vmap(cholesky)(local.curvature)
    inverse = jax.vmap(invert_lower)(lower)
    log_det = jnp.log(jnp.diagonal(lower, axis1=1, axis2=2)).sum(1)
    return lower.mT, (inverse * local.gradient[:, None]).sum(2), inverse, log_det
