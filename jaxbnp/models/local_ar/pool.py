"""Quick moves of the sub-models among the atoms in use and a pool of fresh ones.

This is Neal's (2000) algorithm 8, with the spare atoms kept from one move to the next as Favaro and
Teh (2013) do. Each atom's terms are then exponentiated once, and a move is sums and products.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.models.local_ar import gates, regressions, terms
from jaxbnp.models.local_ar.submodels import one_of, urn
from jaxbnp.numerics.blocks import sum_blocks
from jaxbnp.numerics.variates import open_uniform

_Atoms = Float[Array, " atoms"]
_Terms = Float[Array, "atoms rows"]

_LOG_TOP = 690.0  # a row's largest gate, so that those below it have the whole range of float64
_LEAST = 1e-290
_ROWS_A_LOG = 16


def draw_shares(
    key: PRNGKeyArray, params: Params, data: Data, *, moves: int, spares: int
) -> Params:
    """Gibbs draws of one sub-model at a time, with the allocations summed out.

    A sub-model is taken from each atom in use with equal probability, so that lone ones, whose
    moves change the number of regimes, come up often. The weights make up for that preference.
    """
    size, keys = len(params["shares"]), jax.random.split(key, 4)
    fresh = regressions.sample_atoms(keys[0], params, data, spares)
    fresh |= {"gate_mean": gates.sample_means(keys[1], data, spares), "shares": jnp.zeros(spares)}
    pool = {name: jnp.concatenate([params[name], fresh[name]]) for name in terms.ATOM_FIELDS}
    summands = summands_of(params | pool, data)
    u = open_uniform(keys[2], (moves, 1 + size + spares), data.y.dtype)

    def move(shares: _Atoms, noise: tuple[Array, _Atoms]) -> tuple[_Atoms, None]:
        home = one_of(shares > 0, noise[0])
        others = shares - home
        groups = (others > 0).sum() + (others == 0)
        weights = urn(others, params["concentration"]) / (groups * (others + 1))
        joining = log_likelihood_of_joining(*summands, others, data.mask)
        chosen = jnp.argmax(jnp.log(weights) + joining + noise[1])
        # No move enters a state whose likelihood underflows, so none may leave one.
        stuck = (home & jnp.isneginf(joining)).any()
        return jnp.where(stuck, shares, others + jax.nn.one_hot(chosen, len(shares))), None

    gumbel = -jnp.log(-jnp.log(u[:, 1:]))
    pool["shares"] = jax.lax.scan(move, pool["shares"], (u[:, 0], gumbel))[0]
    kept = _kept(keys[3], pool["shares"] > 0, size)
    return {name: values[kept] for name, values in pool.items()}


def summands_of(params: Params, data: Data) -> tuple[_Terms, _Terms]:
    """Each atom's term above and below the line of the transition density, scaled by row."""
    log_gates = terms.log_gates(params, data.x)
    log_gates += _LOG_TOP - log_gates.max(axis=0, keepdims=True)
    log_fits = terms.log_fits(params, data) + jnp.log(terms.noise_var(params).min()) / 2
    return jnp.exp(log_gates + log_fits), jnp.exp(log_gates)


def log_likelihood_of_joining(
    above: _Terms, below: _Terms, others: _Atoms, mask: Bool[Array, " rows"]
) -> _Atoms:
    """The log-likelihood, up to a constant, were one more sub-model put on each atom in turn.

    It is -inf where underflow would spoil it: where a row's gates are e^-1350 of the best atom's,
    or its density e^-40 of the sharpest atom's peak over many rows.
    """

    def of_block(above: _Terms, below: _Terms, mask: Bool[Array, " rows"]) -> _Atoms:
        top, bottom = ((others @ own)[None] + own for own in (above, below))
        ratios = jnp.where(mask[None], jnp.where(top > _LEAST, top / bottom, 0.0), 1.0)
        parts = jnp.split(ratios, math.gcd(len(mask), _ROWS_A_LOG), axis=1)
        products = functools.reduce(jnp.multiply, parts)
        return jnp.log(jnp.where(products > _LEAST, products, 0.0)).sum(axis=1)

    return sum_blocks(of_block, above, below, mask)


def _kept(key: PRNGKeyArray, used: Bool[Array, " atoms"], size: int) -> Int[Array, " size"]:
    """The atoms in use and enough of the others to make `size`, in random order."""
    index, u = jnp.arange(len(used)), jax.random.uniform(key, used.shape)
    spare_rank = (~used[None] & (index[None] < index[:, None])).sum(axis=1)
    u = jnp.where(used | (spare_rank < size - used.sum()), u, 2.0)
    # Counting is several times quicker than sorting so few.
    rank = (u[None] < u[:, None]).sum(axis=1)
    return (rank[None] == jnp.arange(size)[:, None]).argmax(axis=1)
