"""The filter for an accelerator, which would launch several kernels for each step of a scan.

An error moves every later prediction in proportion. So within a block of times, the errors solve

    e_t + seen_t Σ_{s<t} response(t, s) e_s = target_t - seen_t (the first state's prediction)
    response(t, s) = level_gain + slope_gain Σ_{j=1}^{t-s} damping^j + season_gain basis_t · pull_s

which is one triangular system. That makes the block's last state an affine function of its first,
and an associative scan joins the blocks. A scan over single times would store a matrix for each.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxbnp.numerics.scans import affine_states

_BLOCK = 32  # times

_Times = Float[Array, " times"]
_Waves = Float[Array, "times waves"]


def errors(first: Any, target: _Times, basis: _Waves, pull: _Waves, seen: _Times) -> _Times:
    """The one-step errors of the filter whose `FilterParameters` are `first`.

    The state is (level, slope, waves, 1), so that the drift and the targets are part of a matrix.
    """
    size, state = math.gcd(len(target), _BLOCK), len(first.waves) + 3
    steps, log_damping = np.arange(1, size + 1), jnp.log(first.damping)
    lags = (steps[:, None] - steps).clip(0)
    unit = np.eye(state)

    def damped(count: np.ndarray) -> Array:
        """What a slope of one adds to the level over so many steps."""
        return first.damping * jnp.expm1(count * log_damping) / jnp.expm1(log_damping)

    def trend(count: np.ndarray) -> Array:
        """The level so many steps on, as a row that multiplies the state."""
        return unit[0] + damped(count) * unit[1] + count * first.drift * unit[-1]

    def solve(target: _Times, basis: _Waves, pull: _Waves, seen: _Times) -> tuple[Array, Array]:
        """The block's errors and its last state, each as a matrix that multiplies its first."""
        response = first.level_gain + first.slope_gain * damped(lags)
        response += first.season_gain * (basis @ pull.T)
        predicted = trend(steps[:, None]) + jnp.pad(basis, ((0, 0), (2, 1)))
        surprises = target[:, None] * unit[-1] - seen[:, None] * predicted
        of_errors = solve_triangular(
            seen[:, None] * response, surprises, lower=True, unit_diagonal=True
        )
        left = size - steps  # after each error
        of_level = first.level_gain + first.slope_gain * damped(left)
        of_slope = first.slope_gain * jnp.exp(left * log_damping)
        gains = jnp.vstack([of_level, of_slope, first.season_gain * pull.T, jnp.zeros(size)])
        free = jnp.vstack([trend(steps[-1:]), jnp.exp(size * log_damping) * unit[1], unit[2:]])
        return of_errors, free + gains @ of_errors

    blocks = (rows.reshape(-1, size, *rows.shape[1:]) for rows in (target, basis, pull, seen))
    of_errors, of_last = jax.vmap(solve)(*blocks)
    start = jnp.hstack([first.level, first.slope, first.waves, 1.0])
    # The first step puts the state at its start, and each of the others carries it over a block.
    matrices = jnp.concatenate([jnp.zeros_like(of_last[:1]), of_last[:-1]])
    starts = affine_states(matrices, (np.arange(len(matrices)) == 0)[:, None] * start)
    return (of_errors * starts[:, None]).sum(axis=-1).ravel()


def variances(first: Any, error: _Times) -> _Times:
    """The GARCH recursion. Its memory fades at a fixed rate, so it is a convolution."""
    news = first.next_variance(0.0, error[:-1])
    fading = (first.persistence - first.reaction) ** np.arange(size := len(error))
    spectra = jnp.fft.rfft(jnp.stack([jnp.append(1.0, news), fading]), 2 * size)
    return jnp.fft.irfft(spectra[0] * spectra[1], 2 * size)[:size]
