"""Diagnostics for many short chains, none of which is long enough to judge by itself.

Chains that share a start form a superchain, and the nested R-hat compares those (Margossian,
Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman 2024). It shows only that chains have forgotten
where they began. They may still have frozen wherever warm-up dropped them, or be drifting all
together, so each chain's first draws are compared with its last as well.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri

from jaxbnp.inference.convergence.long_chains import normal_scores
from jaxbnp.inference.sampling.starts import STARTS

_SHORT = 1000  # with fewer draws, chance alone may lift the usual R-hat over its limit
_BEYOND_CHANCE = 3.5  # standard errors, beyond which a correlation or a drift is taken as real
# The variance of the superchains' means exceeds this multiple of its due one time in a thousand.
_CHANCE_RATIO = chdtri(STARTS - 1, 1e-3) / (STARTS - 1)

_Draws = Float[np.ndarray, "chain draw"]


def applies(chains: int, draws: int) -> bool:
    """Whether a run has many short chains: at least two for each start."""
    return chains >= 2 * STARTS and draws < _SHORT


def mixing(values: _Draws) -> tuple[float, ...]:
    """The Monte Carlo error of the mean, the bulk and tail ESS, and the largest of four R-hats.

    The four are the nested R-hat and `_frozen_or_drifting_r_hat`, each of the rank-normalised draws
    and of their rank-normalised distances from the median.
    """
    scores, folded = normal_scores(values), normal_scores(abs(values - np.median(values)))
    tail = min(_ess(values <= quantile) for quantile in np.quantile(values, [0.05, 0.95]))
    error = np.sqrt(_variance_of_mean(values))
    r_hats = [
        measure(normalised)
        for measure in (r_hat, _frozen_or_drifting_r_hat)
        for normalised in (scores, folded)
    ]
    return error, _ess(scores), tail, np.fmax.reduce(r_hats)


def chance_r_hat(ess: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """The nested R-hat that converged chains of this ESS exceed one time in a thousand.

    It is above one because each superchain's mean has a Monte Carlo error.
    """
    return np.sqrt(1 + _CHANCE_RATIO * STARTS / ess)


def r_hat(values: _Draws) -> float:
    """The nested R-hat. The last chains are left out if need be, so that superchains are equal."""
    by_start = values[: len(values) // STARTS * STARTS].reshape(-1, STARTS, values.shape[1])
    means = by_start.mean(axis=2)
    within = means.var(axis=0, ddof=1).mean()
    if values.shape[1] > 1:
        within += by_start.var(axis=2, ddof=1).mean()
    with np.errstate(all="ignore"):
        return float(np.sqrt(1 + means.mean(axis=0).var(ddof=1) / within))


def _frozen_or_drifting_r_hat(values: _Draws) -> float:
    """An R-hat that compares each chain's mean over its first third with that over its last.

    It is 1 / sqrt(1 - s), where s is the sum of two terms over the variance of all draws. One is
    the covariance across chains of the two means, which is large if the chains are frozen. The
    other is (d / 2)², the variance of two points that lie the mean drift d apart. Each term counts
    only if it exceeds `_BEYOND_CHANCE` standard errors.
    """
    third, threshold = max(values.shape[1] // 3, 1), _BEYOND_CHANCE / np.sqrt(len(values))
    early, late = values[:, :third].mean(axis=1), values[:, -third:].mean(axis=1)
    covariance, drift = np.cov(early, late, ddof=0)[0, 1], late - early
    unmixed = covariance * (covariance > threshold * early.std() * late.std())
    unmixed += (drift.mean() / 2) ** 2 * (abs(drift.mean()) > threshold * drift.std())
    with np.errstate(all="ignore"):
        return float(np.maximum(1 - unmixed / values.var(), 0) ** -0.5)


def _ess(values: _Draws) -> float:
    variance = _variance_of_mean(values)
    return min(values.var() / variance, values.size) if variance else values.size


def _variance_of_mean(values: _Draws) -> float:
    """From the spread of the chains' means, or from that of the superchains' if it is larger beyond
    chance. Chains that shared a warm-up are independent only once they have parted."""
    means = values.mean(axis=1)
    by_start = means[: len(means) // STARTS * STARTS].reshape(-1, STARTS).mean(axis=0)
    of_chains, of_superchains = (each.var(ddof=1) / len(each) for each in (means, by_start))
    return of_superchains if of_superchains > _CHANCE_RATIO * of_chains else of_chains
