"""One warm-up for many chains, which would otherwise each throw most of their sweeps away.

A chain from each of the dispersed starts warms up, and they pool what they have learned of the step
sizes and the masses. Each then fans out into a superchain, whose members part in a few sweeps. The
nested R-hat compares the superchains, so it fails if their leaders disagree, or if the members stay
near their leader. The tuning is frozen before the first draw is kept, as it is for a lone chain.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxbnp.data.design import Data
from jaxbnp.inference.sampling.runner import Run, run_chains
from jaxbnp.inference.sampling.starts import STARTS
from jaxbnp.inference.sampling.subsample_warmup import run_with_subsample_warmup
from jaxbnp.kernels.base import Kernel, State
from jaxbnp.models.base import Model

PARTING = 16  # draws' worth of sweeps: a few times the memory of a chain at its default thinning


def run_with_shared_warmup(
    model: Model, sampler: str | Kernel, data: Data | list[Data], **options: Any
) -> Run:
    """`run_with_subsample_warmup`, which only the leaders make if there are many chains."""
    chains, series = options["chains"], len(data) if isinstance(data, list) else 1
    if chains < 2 * STARTS or not options["warmup"]:
        return run_with_subsample_warmup(model, sampler, data, **options)
    first_of_each = chains * np.arange(series)[:, None] + np.arange(STARTS)
    params = _rows(options.pop("params", None), first_of_each.ravel())
    checkpoint = options.get("checkpoint") and options["checkpoint"].stage("leaders")
    leading = {"chains": STARTS, "draws": 1, "thin": 1, "width": None, "checkpoint": checkpoint}
    leaders = run_with_subsample_warmup(model, sampler, data, params=params, **options | leading)
    superchains = []
    for rows in np.arange(series * STARTS).reshape(series, STARTS):
        state: State = _rows(leaders.state, rows)
        state = state._replace(tuning=pooled(state.tuning))
        superchains.append(_rows(state, np.arange(chains) % STARTS))
    fanned_out = jax.tree.map(lambda *parts: np.concatenate(parts), *superchains)
    parting = {"state": fanned_out, "warmup": PARTING * options["thin"]}
    return run_chains(model, sampler, data, **options | parting).after_warming_up(leaders.timing)


def pooled(tuning: PyTree) -> PyTree:
    """The tuning of several chains, with their consensus in each part that has a method `pooled`.

    Any other part, such as the tuning of a user's kernel, stays each chain's own.
    """

    def can_pool(part: Any) -> bool:
        return hasattr(part, "pooled")

    def shared(part: Any) -> Any:
        if not can_pool(part):
            return part
        return jax.tree.map(lambda one, all: np.broadcast_to(one, all.shape), part.pooled(), part)

    return jax.tree.map(shared, tuning, is_leaf=can_pool)


def _rows(tree: PyTree, chains: np.ndarray) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[chains], tree)
