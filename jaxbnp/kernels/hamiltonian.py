"""BlackJAX Hamiltonian Monte Carlo on a block, for use within Gibbs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxbnp.backend import hardware
from jaxbnp.backend.fused import fused_if_plain
from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Block, Clock, Info, Params, State, updated
from jaxbnp.kernels.tuning import select, start_step, step_size, tune_step
from jaxbnp.numerics.triangular import invert_lower

Force = Callable[[PyTree], PyTree]
_Matrix = Float[Array, "coordinates coordinates"]

_REFACTOR = 8  # sweeps between factorisations of a dense mass, which cost more than a sweep
_MOST_DENSE = 100  # warm-up is too short to learn the correlations of more coordinates than this

_UNROLLED = 2  # leapfrog steps in each turn of an accelerator's loop
_DIVERGENT = 1000.0  # a path that gains more energy than this has diverged, as in Stan and BlackJAX


class Dense(NamedTuple):
    """A dense mass matrix, held as its Cholesky factor: the mass is root root'."""

    products: _Matrix  # of the gradient
    root: _Matrix
    inverse: _Matrix  # of the root


class Tuning(NamedTuple):
    """What `Hamiltonian` adapts in warm-up: the step size and the mass."""

    step: PyTree
    mass: Float[Array, " coordinates"] | Dense  # the log of its diagonal, or all of it

    def pooled(self) -> "Tuning":
        """The mean mass of the chains along the first axis, and their typical step, on the host."""
        if not isinstance(mass := self.mass, Dense):
            return Tuning(self.step.pooled(), np.log(np.exp(mass).mean(axis=0)))
        root: Any = np.linalg.cholesky((mass.root @ mass.root.mT).mean(axis=0))
        inverse: Any = np.linalg.inv(root)
        return Tuning(self.step.pooled(), Dense(mass.products.mean(axis=0), root, inverse))


@dataclass(frozen=True)
class Hamiltonian:
    """Hamiltonian Monte Carlo with `steps` leapfrog steps and a jittered step size.

    Warm-up tunes the step size and a diagonal mass. The mass follows the squared gradient, which
    measures the width of the mode a chain is in, where a variance would span the modes. It is never
    below one, so give the block coordinates whose prior has about unit scale.

    The end of a path is accepted with probability min(1, exp(H - H')), where H is the kinetic
    energy less the block's log density (Neal 2011).
    It reports that `acceptance`, whether the path was `diverging`, and the final `energy` H.

    >>> state, info = step(Hamiltonian(block, steps=3), a=1.0)
    >>> print(info["acceptance"].round(2))
    1.0

    Args:
        block: The parameters to move.
        steps: The number of leapfrog steps in a path, or a function of the data's shape for it.
        target: The acceptance rate at which the step size aims.
        force: `force(params, data)` returns a function from the position to an approximate
            gradient, in float32 say, that drives the leapfrog steps. The exact density still
            decides acceptance, so an error in the force costs efficiency and never correctness.
        stride: No coordinate moves much further than this in one step. That suits a mixture, where
            the wide coordinates of a light component turn narrow whenever it takes up some rows.
        dense: For a block of up to 100 coordinates, make the mass a matrix that follows the
            gradient's outer product.
        divergence_cost: In tuning, a divergence counts as this many further rejections, so a step
            size that often diverges is cut.
    """

    block: Block
    steps: int | Callable[[Data], int] = 20
    target: float = 0.75
    force: Callable[[Params, Data], Force] | None = None
    stride: float = math.inf
    dense: bool = False
    divergence_cost: float = 2.0

    def init(self, params: Params, data: Data) -> Tuning:
        """Start the tuning.

        Args:
            params: The chain's first parameters.
            data: The transitions.

        Returns:
            A small step size and a unit mass.
        """
        flat, _ = ravel_pytree(self.block.read(params, data))
        dense = self.dense and len(flat) <= _MOST_DENSE
        return Tuning(
            start_step(0.02), Dense(*[jnp.eye(len(flat))] * 3) if dense else jnp.zeros_like(flat)
        )

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        params, tuning, clock = state
        start, unravel = ravel_pytree(self.block.read(params, data))
        dense = tuning.mass if isinstance(tuning.mass, Dense) else None
        origin, start = start, jnp.zeros_like(start) if dense else start

        def unflatten(flat: Array) -> PyTree:
            """A dense mass is a unit one in coordinates that it has whitened."""
            return unravel(origin + flat @ dense.inverse if dense else flat)

        def log_density(flat: Array) -> Array:
            return self.block.log_density(unflatten(flat), params, data)

        if self.force is None:
            gradient = jax.grad(log_density)
        else:
            force = self.force(params, data)

            def gradient(flat: Array) -> Array:
                approximate = ravel_pytree(force(unflatten(flat)))[0].astype(flat.dtype)
                return dense.inverse @ approximate if dense else approximate

        jitter_key, move_key = jax.random.split(key)
        # Jitter breaks periodic orbits. Its long lower tail lets a chain leave a stiff region.
        jitter = jnp.exp(-2.5 * jax.random.uniform(jitter_key, (), start.dtype) ** 3)
        mass = jnp.ones_like(start) if isinstance(tuning.mass, Dense) else jnp.exp(tuning.mass)
        mass = mass / step_size(tuning.step, clock) ** 2 + self.stride**-2
        steps = self.steps(data) if callable(self.steps) else self.steps
        end, info = _move(move_key, start, log_density, gradient, jitter, mass, steps)
        params = updated(params, self.block.write(unflatten(end.position), params, data))
        tuned: Array | Dense
        if isinstance(tuning.mass, Dense):
            tuned = _tune_dense(tuning.mass, tuning.mass.root @ end.logdensity_grad, clock)
        else:
            tuned = _tune_mass(tuning.mass, end.logdensity_grad, clock)
        penalised_acceptance = info["acceptance"] - self.divergence_cost * info["diverging"]
        step = tune_step(tuning.step, penalised_acceptance, self.target, clock.adapting)
        return State(params, Tuning(step, tuned), clock), info


def _move(
    key: PRNGKeyArray,
    start: Float[Array, " coordinates"],
    log_density: Callable[[Array], Array],
    gradient: Callable[[Array], Array],
    size: Float[Array, ""],
    mass: Float[Array, " coordinates"],
    steps: int,
) -> tuple[Any, Info]:
    """One BlackJAX transition that evaluates the density only at the two ends of the path."""
    from blackjax.mcmc import integrators, metrics, proposal, trajectory

    @jax.custom_jvp
    def guide(position: Array) -> Array:
        """Stands in for the log density along the path. It is zero, but has the given gradient."""
        return jnp.zeros((), position.dtype)

    guide.defjvp(lambda position, tangent: (guide(*position), gradient(*position) @ tangent[0]))

    metric = metrics.default_metric(1 / mass)
    leapfrog = integrators.velocity_verlet(guide, metric.kinetic_energy)
    momentum_key, accept_key = jax.random.split(key)
    momentum = metric.sample_momentum(momentum_key, start)

    def travel() -> tuple[Any, Any]:
        first = integrators.IntegratorState(start, momentum, guide(start), jnp.zeros_like(start))
        if not hardware.on_cpu():  # where each turn of a loop launches kernels of its own
            first = first._replace(logdensity_grad=gradient(start))
            return first, jax.lax.fori_loop(
                0, steps, lambda _, last: leapfrog(last, size), first, unroll=_UNROLLED
            )

        def step(number: Array, ends: tuple[Any, Any]) -> tuple[Any, Any]:
            """A first step of no length finds the gradient at the start, so it compiles once."""
            last = leapfrog(ends[1], jnp.where(number > 0, size, 0))
            return select(number > 0, ends[0], last), last

        return jax.lax.fori_loop(0, steps + 1, step, (first, first))

    first, last = fused_if_plain(travel)
    # One loop for both ends, so that the density compiles once.
    densities = jax.lax.map(log_density, jnp.stack([start, last.position]))
    first, last = first._replace(logdensity=densities[0]), last._replace(logdensity=densities[1])
    energy = trajectory.hmc_energy(metric.kinetic_energy)
    change = proposal.safe_energy_diff(energy(first), energy(last))
    end, (_, acceptance, _) = proposal.static_binomial_sampling(accept_key, change, first, last)
    return end, {"acceptance": acceptance, "diverging": -change > _DIVERGENT, "energy": energy(end)}


def _tune_mass(
    log_mass: Float[Array, " coordinates"], gradient: Float[Array, " coordinates"], clock: Clock
) -> Float[Array, " coordinates"]:
    """A running mean of the squared gradient, held for the last quarter of warm-up."""
    mass = jnp.exp(log_mass)
    rate = 1 / (20 + 0.3 * clock.iteration)
    # The cap keeps one wild gradient, early in warm-up, from freezing a coordinate.
    capped_square = jnp.minimum(jnp.nan_to_num(gradient) ** 2, 50 * mass)
    tuned = jnp.log(jnp.maximum(mass + rate * (capped_square - mass), 1.0))
    return select(4 * clock.iteration < 3 * clock.warmup, tuned, log_mass)


def _tune_dense(dense: Dense, gradient: Float[Array, " coordinates"], clock: Clock) -> Dense:
    """As `_tune_mass`, but forgetting sooner: a start's gradients would hide the correlations."""
    limit = jnp.sqrt(50 * jnp.diagonal(dense.products))
    clipped = jnp.nan_to_num(gradient).clip(-limit, limit)
    memory = 10 + 0.2 * clock.iteration  # gradients, about, in the running mean
    products = dense.products + (jnp.outer(clipped, clipped) - dense.products) / memory

    def factor() -> Dense:
        # Shrunk toward its diagonal while few gradients have been seen, and toward the prior.
        shrinkage = (len(products) / (len(products) + clock.iteration)) ** 2
        diagonal = jnp.diag(shrinkage * jnp.diagonal(products) + 0.3)
        root = jnp.linalg.cholesky((1 - shrinkage) * products + diagonal)
        return Dense(products, root, invert_lower(root))

    due = (4 * clock.iteration < 3 * clock.warmup) & (clock.iteration % _REFACTOR == 0)
    return jax.lax.cond(due, factor, lambda: dense._replace(products=products))
