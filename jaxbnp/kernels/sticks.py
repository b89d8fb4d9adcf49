"""Truncated stick-breaking weights, held in log space.

Component k takes a share v_k ~ Beta(1, concentration) of what is left, and the last takes the rest.
The parameter `log_leftover` is log(1 - v_k), which keeps its digits when v_k is near 0 or near 1.

Ishwaran and James (2001). Gibbs sampling methods for stick-breaking priors. Journal of the American
Statistical Association 96, 161-173.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxbnp.backend.reductions import column_sums
from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Kernel, Params, gibbs
from jaxbnp.numerics.variates import gamma, log_gamma, open_uniform

__all__ = [
    "concentration",
    "draw_given_counts",
    "log_prior",
    "log_weights",
    "relabel",
    "reorder",
    "sample_prior",
    "slice_gated",
]

_Sticks = Float[Array, " components-1"]
_Scalar = Float[ArrayLike, ""]


def log_share(log_leftover: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log v, from log(1 - v)."""
    return jnp.log(-jnp.expm1(log_leftover))


def log_weights(log_leftover: _Sticks) -> Float[Array, " components"]:
    """log w_k, for w_k = v_k Π_{j<k} (1 - v_j).

    >>> print(jnp.exp(sticks.log_weights(jnp.log(jnp.array([0.5, 0.5])))).round(2))
    [0.5  0.25 0.25]

    Args:
        log_leftover: log(1 - v_k) for each stick.

    Returns:
        The log weight of each component. There is one more component than there are sticks.
    """
    size = log_leftover.shape[0]
    before = jnp.tri(size + 1, size, -1, dtype=log_leftover.dtype)
    return column_sums(before.T, log_leftover) + jnp.pad(log_share(log_leftover), (0, 1))


def from_log_weights(weights: Float[Array, " components"]) -> _Sticks:
    """The inverse of `log_weights`. The weights need not sum to one."""
    return -jax.nn.softplus(weights[:-1] - _log_rest(weights)[1:])


def log_prior(log_leftover: _Sticks, concentration: _Scalar) -> Float[Array, ""]:
    """The density of `log_leftover`: its negative is exponential with rate `concentration`.

    >>> print(sticks.log_prior(jnp.array([-1.0, -2.0]), concentration=1.0))
    -3.0

    Args:
        log_leftover: log(1 - v_k) for each stick.
        concentration: The concentration of the Dirichlet process.

    Returns:
        The log density of all the sticks together.
    """
    return (jnp.log(concentration) + concentration * log_leftover).sum()


def sample_prior(key: PRNGKeyArray, concentration: Float[Array, ""], components: int) -> _Sticks:
    """`log_leftover` for v_k ~ Beta(1, concentration), with one stick fewer than components.

    >>> sticks.sample_prior(key, jnp.array(1.0), components=3).shape
    (2,)

    Args:
        key: A JAX random key.
        concentration: The concentration of the Dirichlet process.
        components: The number of components.

    Returns:
        A draw of log(1 - v_k) for each stick.
    """
    return jnp.log(open_uniform(key, (components - 1,), concentration.dtype)) / concentration


def beta_leftover(
    key: PRNGKeyArray, a: Float[Array, "*shape"], b: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """log(1 - v) for v ~ Beta(a, b)."""
    taken, left = log_gamma(key, jnp.stack([a, b]))
    return -jax.nn.softplus(taken - left)


def later_counts(counts: Float[Array, " components"]) -> _Sticks:
    """For each stick, the members of the components after it."""
    return (counts.sum() - jnp.cumsum(counts))[:-1]


def draw_given_counts(
    key: PRNGKeyArray, counts: Float[Array, " components"], concentration: _Scalar
) -> _Sticks:
    """Draw `log_leftover` given the allocations, for weights that do not depend on the inputs.

        v_k | n ~ Beta(1 + n_k, concentration + Σ_{j>k} n_j)       (Ishwaran and James 2001)

    >>> log_leftover = sticks.draw_given_counts(key, jnp.array([7e5, 3e5, 0.0]), 1.0)
    >>> print(jnp.exp(sticks.log_weights(log_leftover)).round(1))
    [0.7 0.3 0. ]

    Args:
        key: A JAX random key.
        counts: The number of rows in each component.
        concentration: The concentration of the Dirichlet process.

    Returns:
        A draw of log(1 - v_k) for each stick.
    """
    return beta_leftover(key, 1 + counts[:-1], later_counts(counts) + concentration)


def slice_gated(
    key: PRNGKeyArray,
    log_leftover: _Sticks,
    counts: Float[Array, " components"],
    concentration: _Scalar,
    log_gates: Float[Array, "components rows"],
    mask: Bool[Array, " rows"],
) -> _Sticks:
    """A slice step on `log_leftover`, for weights that gates multiply and a sum renormalises.

        p(v_k | ...) ∝ Beta(v_k; 1 + n_k, concentration + Σ_{j>k} n_j) / Π_t d_t
        d_t = Σ_j w_j gate_j(x_t)                                  (DeYoreo and Kottas 2017)

    The sum d_t is linear in each stick, so a slice variable under each 1 / d_t cuts the stick's
    beta conditional to an interval. One more slice variable, under v^count, leaves a power of
    1 - v on an interval, which is drawn by inversion.

    >>> log_gates = -((x.T - jnp.array([[0.0], [2.0]])) ** 2)
    >>> old, members = jnp.array([-0.7]), jnp.array([2.0, 1.0])
    >>> new = jax.jit(sticks.slice_gated)(key, old, members, 1.0, log_gates, data.mask)
    >>> print(new < 0, new != old)
    [ True] [ True]

    Args:
        key: A JAX random key.
        log_leftover: log(1 - v_k) for each stick.
        counts: The number of rows in each component.
        concentration: The concentration of the Dirichlet process.
        log_gates: log gate_k(x_t), of shape (components, rows).
        mask: False for the rows that are padding.

    Returns:
        The new `log_leftover`.
    """
    size, rows = log_leftover.shape[0], log_gates.shape[1]
    log_u = jnp.log(open_uniform(key, (size, rows + 2), log_leftover.dtype))

    def fold_tail(tail: Array, stick: tuple[Array, Array]) -> tuple[Array, Array]:
        leftover, gate = stick
        return jnp.logaddexp(log_share(leftover) + gate, leftover + tail), tail

    # tails[k]: the gated sum over the components after k, were they to share the whole stick.
    _, tails = jax.lax.scan(fold_tail, log_gates[-1], (log_leftover, log_gates[:-1]), reverse=True)

    def update(carry: tuple[Array, Array], stick: tuple[Array, ...]) -> tuple[tuple, Array]:
        head, log_rest = carry
        old, gate, tail, count, power, log_u = stick
        this, later = log_rest + log_share(old) + gate, log_rest + old + tail
        total = logsumexp(jnp.stack([head, this, later]), axis=0)
        # d_t is linear in 1 - v, and `room` is how far that can move before d_t meets its slice.
        # It is held as a log, because under a small concentration 1 - v underflows.
        slope = log_rest + jnp.maximum(tail, gate) + log_share(-jnp.abs(tail - gate))
        room = jnp.where(mask, total + jnp.log(jnp.expm1(-log_u[2:])) - slope, jnp.inf)
        high = jnp.logaddexp(old, room.min(where=tail > gate, initial=jnp.inf))
        low = old + log_share((room - old).min(where=tail < gate, initial=0.0))
        least_share = jnp.where(count > 0, log_share(old) + log_u[0] / count, -jnp.inf)
        high = jnp.minimum(high, jnp.log1p(-jnp.exp(least_share)).clip(min=old))
        new = high + jnp.log1p(jnp.exp(log_u[1]) * jnp.expm1(power * (low - high))) / power
        head = jnp.logaddexp(head, log_rest + log_share(new) + gate)
        return (head, log_rest + new), new

    start = (jnp.full(rows, -jnp.inf, log_leftover.dtype), jnp.zeros((), log_leftover.dtype))
    powers = later_counts(counts) + concentration
    sticks: tuple[Array, ...] = (log_leftover, log_gates[:-1], tails, counts[:-1], powers, log_u)
    return jax.lax.scan(update, start, sticks)[1]


def reorder(key: PRNGKeyArray, log_leftover: _Sticks) -> tuple[Int[Array, " components"], _Sticks]:
    """Draw the order of the components given the set of their weights: (order, new sticks).

        p(order | weights) ∝ Π_k 1 / Σ_{j≥k} w_order[j], with the last component held

    Move each component's other parameters with it, as `values[order]`, and the likelihood stays
    as it is. Stick-breaking order is size-biased (Pitman 1996): it is the order of arrival of
    exponential clocks whose rates are the weights. So draw when the last arrives and then the
    others before that. Draw the allocations afresh afterwards.

    >>> old = jnp.array([-0.1, -2.0])
    >>> order, new = jax.jit(sticks.reorder)(key, old)
    >>> print(jnp.allclose(sticks.log_weights(new), sticks.log_weights(old)[order]))
    True

    Args:
        key: A JAX random key.
        log_leftover: log(1 - v_k) for each stick.

    Returns:
        The old label of each component in the new order, and the new `log_leftover`.
    """
    weights = log_weights(log_leftover)
    size = weights.shape[0]
    u = open_uniform(key, (2, size), weights.dtype)
    last = logsumexp(jnp.log(-jnp.log(u[0])) - _log_rest(weights))
    log_rate = jnp.maximum(weights + last, -30.0)
    arrival = jnp.log(-jnp.log1p(u[1] * jnp.expm1(-jnp.exp(log_rate.clip(max=30.0))))) - log_rate
    order = jnp.argsort(arrival.at[-1].set(jnp.inf))
    return order, from_log_weights(weights[order])


def relabel(
    key: PRNGKeyArray, log_leftover: _Sticks, concentration: Float[Array, ""]
) -> tuple[Int[Array, " components"], _Sticks]:
    """Like `reorder`, after a Metropolis swap of the last component with another.

        p(order | weights) ∝ w_last^(concentration - 1) Π_k 1 / Σ_{j≥k} w_order[j]

    `reorder` leaves the last where it is. Holding data there, it would keep every stick short and
    the concentration high for as long as it lived. Papaspiliopoulos and Roberts (2008) give the
    case for such moves.

    >>> old = jnp.array([-0.1, -2.0])
    >>> order, new = jax.jit(sticks.relabel)(key, old, 1.0)
    >>> print(jnp.allclose(sticks.log_weights(new), sticks.log_weights(old)[order]))
    True

    Args:
        key: A JAX random key.
        log_leftover: log(1 - v_k) for each stick.
        concentration: The concentration of the Dirichlet process.

    Returns:
        The old label of each component in the new order, and the new `log_leftover`.
    """
    swap_key, order_key = jax.random.split(key)
    last = log_leftover.shape[0]
    u = open_uniform(swap_key, (2,), log_leftover.dtype)
    labels, other = jnp.arange(last + 1), (u[0] * last).astype(int)
    swapped = jnp.where(labels == other, last, jnp.where(labels == last, other, labels))

    weights = log_weights(log_leftover)
    both = jnp.stack([weights, weights[swapped]])
    log_density = (concentration - 1) * both[:, -1] - jax.vmap(_log_rest)(both)[:, :-1].sum(axis=1)
    accepted = jnp.log(u[1]) < log_density[1] - log_density[0]
    proposed = from_log_weights(both[1])

    order, log_leftover = reorder(order_key, jnp.where(accepted, proposed, log_leftover))
    return jnp.where(accepted, swapped, labels)[order], log_leftover


def _log_rest(weights: Float[Array, " components"]) -> Float[Array, " components"]:
    """The log of each weight plus all those after it."""
    later = jnp.tri(weights.shape[0], dtype=bool).T
    return logsumexp(jnp.where(later, weights[None], -jnp.inf), axis=1)


def concentration(shape: float, rate: float) -> Kernel:
    """A kernel that draws `concentration` given `log_leftover`, under a Ga(shape, rate) prior.

        α | v ~ Ga(shape + components - 1, rate - Σ_k log(1 - v_k))  (Ishwaran and James 2001)

    >>> kernel = sticks.concentration(shape=2e6, rate=1e6)
    >>> state, _ = step(kernel, concentration=1.0, log_leftover=jnp.array([-0.1, -2.0]))
    >>> print(state.params["concentration"].round(1))
    2.0

    Args:
        shape: The shape of the gamma prior.
        rate: Its rate.

    Returns:
        A Gibbs kernel.
    """

    def draw(key: PRNGKeyArray, params: Params, data: Data) -> Params:
        conditional = concentration_given(params["log_leftover"], shape, rate)
        return {"concentration": gamma(key, *conditional)}

    return gibbs(draw)


def concentration_given(log_leftover: _Sticks, shape: float, rate: float) -> tuple[Array, Array]:
    """The shape and rate of the concentration's gamma conditional, from those of its prior."""
    return jnp.asarray(shape + len(log_leftover)), rate - log_leftover.sum()
