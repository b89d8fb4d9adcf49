"""BlackJAX random-walk and independence steps, for use within Gibbs.

Each step evaluates the current density afresh: other kernels have changed it since the last.
The examples use the `block` and the `step` that the docstring of `jaxbnp.kernels` defines.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Block, Info, Params, State, updated
from jaxbnp.kernels.tuning import select, start_step, step_size, tune_step
from jaxbnp.numerics.variates import open_uniform

LogDensity = Callable[[PyTree], Float[Array, ""]]


def random_walk_step(
    key: PRNGKeyArray, position: PyTree, log_density: LogDensity, scale: Float[ArrayLike, "..."]
) -> tuple[PyTree, Float[Array, ""]]:
    """One normal random-walk step: the new position and the probability of acceptance.

    `scale` is one standard deviation, or one for each coordinate of the flattened position.
    """
    from blackjax.mcmc import random_walk

    flat, unflatten = ravel_pytree(position)

    def step(key: PRNGKeyArray, _: PyTree) -> PyTree:
        return unflatten(jax.random.normal(key, flat.shape, flat.dtype) * scale)

    state = random_walk.init(position, log_density)
    state, info = random_walk.build_additive_step()(key, state, log_density, step)
    return state.position, info.acceptance_rate


def independence_step(
    key: PRNGKeyArray,
    position: PyTree,
    log_density: LogDensity,
    propose: Callable[[PRNGKeyArray], PyTree],
    proposal_log_density: LogDensity,
) -> tuple[PyTree, Float[Array, ""]]:
    """One independence Metropolis-Hastings step: the new position and its acceptance."""
    from blackjax.mcmc import random_walk

    # Folding the proposal into the target makes the step symmetric.
    def log_weight(position: PyTree) -> Float[Array, ""]:
        return log_density(position) - proposal_log_density(position)

    state = random_walk.init(position, log_weight)
    state, info = random_walk.build_irmh()(key, state, log_weight, propose)
    return state.position, info.acceptance_rate


@dataclass(frozen=True)
class RandomWalk:
    """A random-walk kernel on a block. Its step starts at `scale` and is tuned in warm-up.

    It proposes a' ~ N(a, step²), and accepts with probability min(1, p(a') / p(a)), for the block's
    conditional p (Tierney 1994). Warm-up aims that probability at `target`.

    >>> state, info = step(RandomWalk(block, scale=1e-4), a=0.0)
    >>> print(info["acceptance"].round(2))
    1.0

    Args:
        block: The parameters to move.
        scale: The standard deviation of the first proposals.
        target: The acceptance rate at which the step size aims.
    """

    block: Block
    scale: float = 0.1
    target: float = 0.35

    def init(self, params: Params, data: Data) -> PyTree:
        """Start the tuning.

        Args:
            params: The chain's first parameters.
            data: The transitions.

        Returns:
            The state of dual averaging, at the step size `scale`.
        """
        return start_step(self.scale)

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        params, tuning, clock = state
        position, acceptance = random_walk_step(
            key,
            self.block.read(params, data),
            lambda position: self.block.log_density(position, params, data),
            step_size(tuning, clock),
        )
        params = updated(params, self.block.write(position, params, data))
        tuning = tune_step(tuning, acceptance, self.target, clock.adapting)
        return State(params, tuning, clock), {"acceptance": acceptance}


@dataclass(frozen=True)
class Independence:
    """An independence kernel on a block.

    A draw a' of density q is accepted with probability min(1, p(a') q(a) / (p(a) q(a'))), for the
    block's conditional p (Tierney 1994).

    >>> exact = Independence(block, lambda key, *_: jax.random.normal(key), block.log_density)
    >>> print(step(exact, a=0.0)[1]["acceptance"])
    1.0

    Args:
        block: The parameters to move.
        propose: `propose(key, params, data)` draws a position. It must not depend on the block's
            current values.
        log_density: `log_density(position, params, data)` is the log density of that draw. It must
            not depend on them either.
    """

    block: Block
    propose: Callable[[PRNGKeyArray, Params, Data], PyTree]
    log_density: Callable[[PyTree, Params, Data], Float[Array, ""]]

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        params = state.params
        position, acceptance = independence_step(
            key,
            self.block.read(params, data),
            lambda position: self.block.log_density(position, params, data),
            lambda key: self.propose(key, params, data),
            lambda position: self.log_density(position, params, data),
        )
        params = updated(params, self.block.write(position, params, data))
        return state._replace(params=params), {"acceptance": jnp.asarray(acceptance)}


def run_proposals(
    key: PRNGKeyArray, start: PyTree, log_density: LogDensity, steps: PyTree
) -> tuple[PyTree, Float[Array, ""]]:
    """Metropolis steps whose symmetric proposals add each of `steps` in turn: where they end, and
    their mean probability of acceptance.

    The steps lie along the first axis of each leaf. A proposal whose density is NaN is rejected.
    """

    def step(now: tuple[PyTree, Array], move: tuple[PyTree, Array]) -> tuple[Any, Array]:
        proposed = jax.tree.map(jnp.add, now[0], move[0])
        density = log_density(proposed)
        return select(move[1] < density - now[1], (proposed, density), now), density - now[1]

    # A first step of no length finds the density at the start, so that it compiles once.
    steps = jax.tree.map(lambda leaf: jnp.concatenate([jnp.zeros_like(leaf[:1]), leaf]), steps)
    log_u = jnp.log(open_uniform(key, (len(jax.tree.leaves(steps)[0]),)))
    (end, _), log_ratios = jax.lax.scan(step, (start, jnp.array(-jnp.inf)), (steps, log_u))
    return end, jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratios[1:], 0.0))).mean()
