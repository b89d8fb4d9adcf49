"""Random variates that are quicker to compile and run than their `jax.random` counterparts."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxbnp.backend import hardware

# A try is accepted with probability above 0.95, so this many all fail less than once in 10²⁰.
_MOST_TRIES = 16


def open_uniform(
    key: PRNGKeyArray, shape: tuple[int, ...] = (), dtype: jax.typing.DTypeLike = float
) -> Float[Array, "*shape"]:
    """Uniform draws that are never 0 or 1, so that their logs are finite."""
    draws = jax.random.uniform(key, shape, dtype)
    return jnp.maximum(draws, jnp.finfo(draws.dtype).eps / 2)


def log_gamma(key: PRNGKeyArray, shape: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """The logs of Gamma(shape, 1) draws, finite even where the draws would underflow.

    Marsaglia and Tsang (2000) for shape + 1, times U^(1 / shape).
    """
    shape = jnp.asarray(shape) * 1.0
    d = shape + 2 / 3

    def attempt(number: Array) -> Array:
        """The draws of one try, with NaN for those that it rejects."""
        u = open_uniform(jax.random.fold_in(key, number), (4, *d.shape), d.dtype)
        log_u = jnp.log(u)
        normal = jnp.sqrt(-2 * log_u[0]) * jnp.cos(2 * jnp.pi * u[1])
        log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * d))
        accepted = log_u[2] < normal**2 / 2 + d * (log_cube - jnp.expm1(log_cube))
        return jnp.where(accepted, jnp.log(d) + log_cube + log_u[3] / shape, jnp.nan)

    def fill(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, draws = carry
        return tries + 1, jnp.where(jnp.isnan(draws), attempt(tries), draws)

    if not hardware.on_cpu():  # where a loop that looks at its values waits for the host
        draws = jax.vmap(attempt)(jnp.arange(_MOST_TRIES, dtype=jnp.int32))
        return jnp.take_along_axis(draws, jnp.isnan(draws).argmin(axis=0)[None], axis=0)[0]
    return jax.lax.while_loop(
        lambda carry: (carry[0] < _MOST_TRIES) & jnp.isnan(carry[1]).any(),
        fill,
        (jnp.int32(0), jnp.full_like(d, jnp.nan)),
    )[1]


def gamma(
    key: PRNGKeyArray, shape: Float[ArrayLike, "*#shape"], rate: Float[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """Draws from Gamma(shape, rate), whose mean is shape / rate."""
    shape, rate = jnp.broadcast_arrays(shape, rate)
    return jnp.exp(log_gamma(key, shape)) / rate


def inverse_gamma(
    key: PRNGKeyArray, shape: Float[ArrayLike, "*#shape"], scale: Float[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """Draws whose reciprocals are Gamma(shape, rate=scale)."""
    return 1 / gamma(key, shape, scale)


def categorical(key: PRNGKeyArray, logits: Float[Array, "*rows k"]) -> Int[Array, "*rows"]:
    """One index a row, from one uniform a row. An index of logit -inf is never drawn."""
    size = logits.shape[-1]
    weights = jnp.exp(logits - logits.max(axis=-1, keepdims=True))
    # A triangular product is several times quicker than cumsum on the CPU.
    totals = jnp.matmul(weights, jnp.tri(size, dtype=weights.dtype).T, precision="highest")
    level = open_uniform(key, (*logits.shape[:-1], 1), weights.dtype) * totals[..., -1:]
    return (totals[..., :-1] < level).sum(axis=-1, dtype=jnp.int32)


def precision_root(precision: Float[Array, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """The lower Cholesky factor. The diagonal is lifted first, since rounding can push a pivot of a
    nearly singular matrix below zero."""
    size, dtype = precision.shape[-1], precision.dtype
    lift = 1 + 4 * size * jnp.finfo(dtype).eps * jnp.eye(size, dtype=dtype)
    return jnp.linalg.cholesky(precision * lift.reshape((1,) * (precision.ndim - 2) + lift.shape))


def normal_from_precision(
    key: PRNGKeyArray, precision: Float[Array, "*batch d d"], shift: Float[Array, "*batch d"]
) -> Float[Array, "*batch d"]:
    """A draw from N(precision⁻¹ shift, precision⁻¹)."""
    root = precision_root(precision)
    noise = jax.random.normal(key, shift.shape, shift.dtype)
    whitened = solve_triangular(root, shift[..., None], lower=True) + noise[..., None]
    return solve_triangular(root, whitened, lower=True, trans="T")[..., 0]
