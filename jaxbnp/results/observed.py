"""From the distribution of a latent value to that of its observation, and back given one."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.special import log_ndtr, logsumexp, softmax

from jaxbnp.models.latent import MeasurementError, Observed, Ordinal
from jaxbnp.numerics.keys import make_key
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.results.discrete import Discrete
from jaxbnp.results.distribution import Distribution
from jaxbnp.results.predictor import LatentDraws, in_float64

_SAMPLES = 32  # of the latent value for each draw, under a user's own observation model

_Draws = Float[np.ndarray, " draws"]


def distribution(hidden: Distribution, latent: LatentDraws | None, seed: int) -> Distribution:
    if latent is None or (observation := latent.observation) is None:
        return hidden
    rng = np.random.default_rng(seed)
    if isinstance(observation, MeasurementError):
        log_weights, means, scales = hidden.arrays
        blurred: Any = np.hypot(scales, latent.sd[:, None])
        return Distribution(Mixture(log_weights, means, blurred), hidden.transform)  # type: ignore[arg-type]
    if isinstance(observation, Ordinal):
        categories = np.array(observation.categories)
        each = [logsumexp(_in_category(hidden, observation, y)[0], axis=1) for y in categories]
        logs = np.column_stack(each)

        def logpdf(y: float) -> _Draws:
            return np.where(categories == y, logs, -np.inf).max(axis=1)

        return Discrete(np.tile(categories, (len(logs), 1)), np.exp(logs), logpdf, rng.random())
    z = _samples(hidden, rng)
    return Discrete(
        _sample(observation, z, np.zeros(()), rng),
        np.full(z.shape, 1 / _SAMPLES),
        lambda y: logsumexp(_log_density(observation, y, z), axis=1) - np.log(_SAMPLES),
        rng.random(),
    )


def sample(z: _Draws, latent: LatentDraws | None, rng: np.random.Generator) -> _Draws:
    """An observation of each draw's latent value."""
    if latent is None or latent.observation is None:
        return z
    return _sample(latent.observation, z, latent.sd, rng)


def condition(
    hidden: Distribution, latent: LatentDraws, y: float, rng: np.random.Generator
) -> tuple[_Draws, _Draws]:
    """For each draw, a latent value given the warped observation, and that one's log density."""
    from scipy import stats  # slow to import, and most fits never come here

    observation, (log_weights, means, scales) = latent.observation, hidden.arrays
    assert observation is not None
    if isinstance(observation, MeasurementError):
        total = np.hypot(scales, latent.sd[:, None])
        logs = log_weights + stats.norm.logpdf(y, means, total)
        pick, share = _picker(logs, rng), scales / total
        z = rng.normal(pick(means + share**2 * (y - means)), pick(share) * latent.sd)
    elif isinstance(observation, Ordinal):
        logs, lower, upper = _in_category(hidden, observation, y)
        pick = _picker(logs, rng)
        z = stats.truncnorm.ppf(rng.random(len(logs)), *map(pick, (lower, upper, means, scales)))
    else:
        # The guess, at a negligible weight, stands in where no sample could have given y.
        z = np.column_stack([_samples(hidden, rng), observation._guess(np.full(len(means), y))])
        logs = _log_density(observation, y, z) - np.log(_SAMPLES)
        logs[:, -1] = -1e6
        z = _picker(logs, rng)(z)
    return z, logsumexp(logs, axis=1)


def _in_category(hidden: Distribution, ordinal: Ordinal, y: float) -> tuple[np.ndarray, ...]:
    """For each component, the log probability of it and the category, and the standardised cuts."""
    log_weights, means, scales = hidden.arrays
    i = int(np.searchsorted(np.array(ordinal.categories), y))
    edges = np.pad(np.array(ordinal.cuts), 1, constant_values=(-np.inf, np.inf))
    lower, upper = ((edge - means) / scales for edge in edges[i : i + 2])
    # In whichever tail keeps the digits.
    near, far = log_ndtr(np.minimum(upper, -lower)), log_ndtr(np.minimum(lower, -upper))
    with np.errstate(divide="ignore"):
        return log_weights + near + np.log(-np.expm1(far - near)), lower, upper


def _picker(logits: np.ndarray, rng: np.random.Generator) -> Callable[[np.ndarray], _Draws]:
    """Draws one column for each row, and takes it from any array of the same shape."""
    totals = softmax(logits, axis=1).cumsum(axis=1)
    chosen = (totals[:, :-1] < rng.random((len(totals), 1))).sum(axis=1)
    return lambda values: values[np.arange(len(chosen)), chosen]


def _samples(hidden: Distribution, rng: np.random.Generator) -> Float[np.ndarray, "draws samples"]:
    return np.column_stack([hidden.sample_warped(rng) for _ in range(_SAMPLES)])


@in_float64
def _sample(observation: Observed, z: np.ndarray, sd: np.ndarray, rng: Any) -> np.ndarray:
    return np.array(_draw(observation, rng.integers(2**62), z, sd))


@in_float64
def _log_density(observation: Observed, y: float, z: np.ndarray) -> np.ndarray:
    return np.array(_weigh(observation, np.float64(y), z))


@functools.partial(jax.jit, static_argnums=0)
def _draw(observation: Observed, seed: Array, z: Array, sd: Array) -> Array:
    return observation._sample(make_key(seed), z, sd)


@functools.partial(jax.jit, static_argnums=0)
def _weigh(observation: Observed, y: Array, z: Array) -> Array:
    return observation._log_density(y, z, jax.numpy.zeros(()))
