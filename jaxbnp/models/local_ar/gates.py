"""The gates' centers and shared precision: their prior, and the paper's steps on them.

The precision is Wishart about a diagonal mean, whose log is its median plus `gate_spread` times the
standard normal `gate_score`. The scores let the data choose the inputs that the gates heed.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Info, Params, State
from jaxbnp.kernels.metropolis import independence_step, random_walk_step
from jaxbnp.models.local_ar import terms
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.wishart import bartlett, wishart_logpdf

_Terms = Float[Array, "atoms rows"]


def sample_means(key: PRNGKeyArray, data: Data, atoms: int) -> Float[Array, "atoms inputs"]:
    noise = jax.random.normal(key, (atoms, data.x.shape[1]), data.x.dtype)
    return jnp.sqrt(data.constants["gate_mean_var"]) * noise


def sample_precision(key: PRNGKeyArray, data: Data) -> Params:
    score_key, factor_key = jax.random.split(key)
    score = jax.random.normal(score_key, data.x.shape[1:], data.x.dtype)
    root = root_scales(score, data)[:, None] * bartlett(
        factor_key, data.constants["gate_df"], len(score)
    )
    return {"gate_score": score, "gate_precision": root @ root.T}


def log_prior(params: Params, data: Data) -> Float[Array, ""]:
    rate = jnp.diag(root_scales(params["gate_score"], data) ** -2)
    return (
        normal_logpdf(params["gate_mean"], 0.0, data.constants["gate_mean_var"]).sum()
        + normal_logpdf(params["gate_score"], 0.0, 1.0).sum()
        + wishart_logpdf(params["gate_precision"], data.constants["gate_df"], rate)
    )


def root_scales(score: Float[Array, " inputs"], data: Data) -> Float[Array, " inputs"]:
    """What multiplies the rows of a Bartlett factor to make the root of the precision."""
    prior = data.constants
    mean = prior["gate_precision_median"] * jnp.exp(prior["gate_spread"] * score)
    return jnp.sqrt(mean / prior["gate_df"])


def _relative_fits(params: Params, data: Data) -> _Terms:
    """Log fits less the best in each row, so that a wild value cannot swamp the gates' digits."""
    fits = jnp.where(params["shares"][:, None] > 0, terms.log_fits(params, data), -jnp.inf)
    return fits - fits.max(axis=0, keepdims=True)


def _log_likelihood(params: Params, fits: _Terms, data: Data) -> Float[Array, ""]:
    logits = terms.log_shares(params)[:, None] + terms.log_gates(params, data.x)
    both = jnp.stack([logits + fits, logits])
    top = both.max(axis=1)
    sums = jnp.exp(both - top[:, None]).sum(axis=1)
    return jnp.where(data.mask, top[0] - top[1] + jnp.log(sums[0] / sums[1]), 0.0).sum()


def walk_means(key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
    """Step (iv): a random walk on each center in use, as wide as the prior expects a gate to be."""
    params, prior = state.params, data.constants
    fits, used = _relative_fits(params, data), params["shares"] > 0
    atoms = jnp.argsort(~used)

    def move(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (centers, accepted), atom = carry, atoms[number]

        def log_density(center: Array) -> Array:
            moved = params | {"gate_mean": centers.at[atom].set(center)}
            log_prior = normal_logpdf(center, 0.0, prior["gate_mean_var"]).sum()
            return log_prior + _log_likelihood(moved, fits, data)

        center, acceptance = random_walk_step(
            jax.random.fold_in(key, number),
            centers[atom],
            log_density,
            prior["gate_precision_median"] ** -0.5,
        )
        return centers.at[atom].set(center), accepted + acceptance

    start = (params["gate_mean"], jnp.zeros((), fits.dtype))
    centers, accepted = jax.lax.fori_loop(0, used.sum(), move, start)
    state = state._replace(params=params | {"gate_mean": centers})
    return state, {"acceptance": accepted / used.sum()}


def propose_precision(key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
    """Step (v): a proposal from the prior, which leaves the likelihood alone to decide."""
    params, fits = state.params, _relative_fits(state.params, data)
    moved, acceptance = independence_step(
        key,
        {name: params[name] for name in ("gate_score", "gate_precision")},
        lambda position: _log_likelihood(params | position, fits, data),
        lambda key: sample_precision(key, data),
        lambda position: jnp.zeros(()),
    )
    return state._replace(params=params | moved), {"acceptance": acceptance}
