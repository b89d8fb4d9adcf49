"""Births and deaths of DensityAR's light components, with the allocations summed out.

The Hamiltonian step is tuned to the heavy components, so on a long series a light one that shares
their labels hardly moves. Here a component may take a new atom from the base measure, or its weight
may change manyfold. Either can hand it some rows, or take away those that it has.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.allocations import shifted_total
from jaxbnp.kernels.base import Params
from jaxbnp.kernels.metropolis import run_proposals
from jaxbnp.models.density_ar.marginal import log_terms
from jaxbnp.models.density_ar.prior import Form

_CHOSEN = 4  # components that are offered both moves in a sweep
_WEIGHT_STEP = 4.0  # the standard deviation of a step in a log weight


class Changes(NamedTuple):
    """What has been done to the chosen components, or what one step proposes to do."""

    renewed: Bool[Array, " chosen"]
    log_factors: Float[Array, " chosen"]  # of the weights


def renew(form: Form, key: PRNGKeyArray, params: Params, data: Data) -> Params:
    """Metropolis steps on a few components, with the early labels chosen most often."""
    label_key, atom_key, weight_key, accept_key = jax.random.split(key, 4)
    size, count = form.components, min(_CHOSEN, form.components - 1)
    labels = jax.random.choice(label_key, size, (count,), False, 1 / jnp.arange(1.0, size + 1))
    is_chosen = jnp.arange(size)[:, None] == labels[None]
    fresh = form.sites().only("locations", "variances").sample(atom_key, params)
    old_terms = jnp.stack(log_terms(form, params, data))
    new_terms = jnp.stack([terms[labels] for terms in log_terms(form, params | fresh, data)])
    of_others = _log_totals(jnp.where(is_chosen.any(axis=1)[:, None], -jnp.inf, old_terms))
    old_terms, log_weights = old_terms[:, labels], sticks.log_weights(params["log_leftover"])

    def log_leftover(changes: Changes) -> Float[Array, " components-1"]:
        return sticks.from_log_weights(log_weights + is_chosen @ changes.log_factors)

    def log_density(changes: Changes) -> Float[Array, ""]:
        """The atoms' prior is left out, since it cancels with the proposal's density."""
        terms = jnp.where(changes.renewed[:, None], new_terms, old_terms)
        terms = jnp.concatenate([terms + changes.log_factors[:, None], of_others[:, None]], axis=1)
        gates, joint = _log_totals(terms)
        leftover = log_leftover(changes)
        # The second term is the Jacobian from the sticks to the weights' log ratios.
        prior = params["concentration"] * leftover.sum() + sticks.log_share(leftover).sum()
        return (joint - gates) @ data.mask + prior

    weight_steps = _WEIGHT_STEP * jax.random.normal(weight_key, (count,))
    steps = Changes(
        jnp.eye(2 * count, count, dtype=bool), jnp.eye(2 * count, count, -count) * weight_steps
    )
    unchanged = Changes(jnp.zeros(count, bool), jnp.zeros(count))
    changes, _ = run_proposals(accept_key, unchanged, log_density, steps)
    renewed = (is_chosen & changes.renewed[None]).any(axis=1, keepdims=True)
    atoms = {name: jnp.where(renewed, fresh[name], params[name]) for name in fresh}
    return atoms | {"log_leftover": log_leftover(changes)}


def _log_totals(terms: Float[Array, "2 components rows"]) -> Float[Array, "2 rows"]:
    """`logsumexp` over the components, of the gates' terms and of the joint ones."""
    return jnp.stack([top + jnp.log(total) for top, total in map(shifted_total, terms)])
