"""Step sizes, tuned by BlackJAX's dual averaging in warm-up and frozen after it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxbnp.kernels.base import Clock


class Averaging(NamedTuple):
    """The fields of BlackJAX's state of dual averaging, which is imported only when traced."""

    log_step_size: Float[Array, "*shape"]
    log_step_size_avg: Float[Array, "*shape"]
    step: Float[Array, "*shape"]
    avg_error: Float[Array, "*shape"]
    mu: Float[Array, "*shape"]

    def pooled(self) -> "Averaging":
        """The consensus of the chains along the first axis, on the host."""
        return Averaging(*(field.mean(axis=0) for field in self))


def start_step(size: Float[ArrayLike, "*shape"]) -> Averaging:
    """The tuning state of one step size, or of an array of independent ones."""
    size = jnp.asarray(size, dtype=float)
    state = Averaging(*_dual_averaging(0.5)[0](size))
    # BlackJAX starts the average at step 1, which a run without warm-up would then use.
    state = state._replace(log_step_size_avg=state.log_step_size)
    return jax.tree.map(lambda leaf: jnp.full(size.shape, leaf, size.dtype), state)


def step_size(tuning: Averaging, clock: Clock) -> Float[Array, "*shape"]:
    """The step size to use: the latest in warm-up, and the averaged one after it."""
    return jnp.exp(jnp.where(clock.adapting, tuning.log_step_size, tuning.log_step_size_avg))


def tune_step(
    tuning: Averaging,
    acceptance: Float[Array, "*shape"],
    target: float,
    adapt: Bool[Array, "*#shape"],
) -> Averaging:
    """Move the step size toward the target acceptance, only where `adapt` holds."""
    tuned = Averaging(*_dual_averaging(target)[1](tuning, jnp.nan_to_num(acceptance)))
    return select(adapt, tuned, tuning)


def select(condition: Bool[Array, "*#shape"], chosen: PyTree, other: PyTree) -> PyTree:
    """`jnp.where` for two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _dual_averaging(target: float) -> Any:
    # Importing BlackJAX starts the JAX backend, so it waits until a kernel is traced.
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    # Gentler than Stan's 0.05: within Gibbs one acceptance is a noisy reading, and wide swings
    # leave the averaged step too small.
    return dual_averaging_adaptation(target, gamma=0.2)
