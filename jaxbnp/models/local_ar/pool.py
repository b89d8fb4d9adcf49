"""Quick moves of the sub-models among the atoms.

This is Neal's (2000) algorithm 8, with the empty atoms kept as spares from one move to the next as
Favaro and Teh (2013) do. Each atom's terms are then exponentiated once, and a move is sums and
products.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Params
from jaxbnp.models.local_ar import terms
from jaxbnp.models.local_ar.submodels import urn
from jaxbnp.numerics.blocks import sum_blocks
from jaxbnp.numerics.fused import fused_if_plain
from jaxbnp.numerics.variates import open_uniform

_Atoms = Float[Array, " atoms"]
_Terms = Float[Array, "atoms rows"]

_LOG_TOP = 690.0  # a row's largest gate, so that those below it have the whole range of float64
_LEAST = 1e-290
_ROWS_A_PRODUCT = 16
_MOST_MANTISSAS = 1000


def draw_shares(key: PRNGKeyArray, params: Params, data: Data, *, moves: int) -> Params:
    """Gibbs draws of one sub-model at a time, with the allocations summed out.

    A sub-model is taken from each atom in use with equal probability, so that lone ones, whose
    moves change the number of regimes, come up often. The weights make up for that preference.
    """
    summands = summands_of(params, data)
    u = open_uniform(key, (moves, 2, len(params["shares"])), data.y.dtype)

    def move(shares: _Atoms, noise: tuple[_Atoms, _Atoms]) -> tuple[_Atoms, None]:
        home = jnp.arange(len(shares)) == jnp.argmax((shares > 0) * noise[0])
        others = shares - home
        groups = (others > 0).sum() + (others == 0)
        weights = urn(others, params["concentration"]) / (groups * (others + 1))
        joining = log_likelihood_of_joining(*summands, others)
        chosen = jnp.argmax(jnp.log(weights) + joining + noise[1])
        # No move enters a state whose likelihood underflows, so none may leave one.
        stuck = (home & jnp.isneginf(joining)).any()
        return jnp.where(stuck, shares, others + jax.nn.one_hot(chosen, len(shares))), None

    noise = u[:, 0], -jnp.log(-jnp.log(u[:, 1]))
    return {"shares": fused_if_plain(lambda: jax.lax.scan(move, params["shares"], noise)[0])}


def summands_of(params: Params, data: Data) -> tuple[_Terms, _Terms]:
    """Each atom's term above and below the line of the transition density, scaled by row.

    Padding has ones in both.
    """
    log_gates = terms.log_gates(params, data.x)
    log_gates += _LOG_TOP - log_gates.max(axis=0, keepdims=True)
    log_fits = terms.log_fits(params, data) + jnp.log(terms.noise_var(params).min()) / 2
    above, below = jnp.exp(log_gates + log_fits), jnp.exp(log_gates)
    return jnp.where(data.mask[None], above, 1.0), jnp.where(data.mask[None], below, 1.0)


def log_likelihood_of_joining(above: _Terms, below: _Terms, others: _Atoms) -> _Atoms:
    """The log-likelihood, up to a constant, were one more sub-model put on each atom in turn.

    It is -inf where underflow would spoil it: where a row's gates are e^-1350 of the best atom's,
    or its density e^-40 of the sharpest atom's peak over many rows.
    """

    def of_block(above: _Terms, below: _Terms) -> _Atoms:
        top, bottom = ((others @ own)[None] + own for own in (above, below))
        ratios = jnp.where(top > _LEAST, top / bottom, 0.0)
        parts = jnp.split(ratios, math.gcd(ratios.shape[1], _ROWS_A_PRODUCT), axis=1)
        products = functools.reduce(jnp.multiply, parts)
        return _log_product(jnp.where(products > _LEAST, products, 0.0))

    return sum_blocks(of_block, above, below)


def _log_product(factors: Float[Array, "atoms factors"]) -> _Atoms:
    """One logarithm an atom, where the mantissas are too few for their product to underflow."""
    if factors.shape[1] > _MOST_MANTISSAS:
        return jnp.log(factors).sum(axis=1)
    mantissas, exponents = jnp.frexp(factors)
    return jnp.log(mantissas.prod(axis=1)) + math.log(2) * exponents.sum(axis=1)
