"""Forecast paths of several series, whose shocks have the correlation that their errors had.

The errors are the normal scores of the latest one-step predictions. A step's shocks are those past
errors, summed over the periods with weights that are random and the same for every series. They
then have the errors' own correlations, and no matrix of pairs of series is ever made.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxbnp.data.series import Series
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.predictive.history import History

PERIODS = 120  # the latest, whose errors count
_LARGEST_SCORE = 3.5  # so that no one period sets the correlations
_USUAL_PERIODS = 10  # the series' mean tie to the others counts for this many of one's own periods
_CANDIDATES = 48  # values of which a shock picks one. The correlation falls short by about 3%

_Paths = Float[np.ndarray, " paths"]


def error_scores(fit: Posterior, rows_after: int) -> Float[np.ndarray, " periods"]:
    """The errors of the panel's latest periods, or NaN. It ends `rows_after` after the series."""
    scores, first = np.full(PERIODS, np.nan), len(fit.series.values) + rows_after - PERIODS
    history, rows = fit.reviewed.history(), fit.rows[fit.rows >= first]
    levels = [history.distribution(row).pit(fit.series.values[row]) for row in rows.tolist()]
    scores[rows - first] = ndtri(levels).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    return scores


class Loadings(NamedTuple):
    """How one series' shock follows from the periods' weights, and from a variate of its own."""

    of_periods: Float[np.ndarray, " periods"]
    own: float


def loadings(errors: Float[np.ndarray, "series periods"]) -> list[Loadings]:
    """Where a series has no error, it has its regression on the others' mean, and noise.

    So a young series is as correlated with the rest as it has been so far, and as they are.
    """
    seen, known = ~np.isnan(errors), np.nan_to_num(errors)
    common = (known.sum(axis=0) - known) / (seen.sum(axis=0) - seen).clip(min=1)
    products, squares = (known * common).sum(axis=1), (seen * common**2).sum(axis=1)
    usual_slope = products.sum() / max(squares.sum(), 1e-12)
    weight = _USUAL_PERIODS * squares.sum() / max(seen.sum(), 1) + 1e-12
    slopes = (products + weight * usual_slope) / (squares + weight)
    filled = np.where(seen, known, slopes[:, None] * common)
    lacking = ~seen & seen.any(axis=0)
    own = (lacking * (1 - filled**2)).sum(axis=1).clip(min=1e-12)
    sizes = np.sqrt((filled**2).sum(axis=1) + own)
    return list(map(Loadings, filled / sizes[:, None], np.sqrt(own) / sizes))


def joint_paths(
    fit: Posterior, future: Series, tie: Loadings, weights: Sequence[np.ndarray], seed: int
) -> Float[np.ndarray, "paths steps"]:
    """The series' paths over the last rows of `future`, given each step's (paths, periods) weights.

    Any rows before those are simulated as usual.
    """
    first = len(future.values) - len(weights)

    def shocks(row: int, rng: np.random.Generator) -> _Paths | None:
        if row < first:
            return None
        shared = weights[row - first] @ tie.of_periods
        return shared + tie.own * rng.normal(size=len(shared))

    history = _Shocked(fit.forecaster(), fit.series, future.values, future.exog, seed)
    history.shocks = shocks
    paths = np.column_stack([history.observe(row) for row in range(first, len(future.values))])
    return paths[history.order[: len(weights[0])]]


class _Shocked(History):
    """Paths whose ranks within their one-step distributions are set by normal shocks.

    A value is an order statistic of several, so it has the right distribution for any model.
    """

    shocks: Callable[[int, np.random.Generator], _Paths | None]

    def _sample(self, transition: Distribution, row: int, rng: np.random.Generator) -> _Paths:
        z = super()._sample(transition, row, rng)
        if (shocks := self.shocks(row, rng)) is not None:
            draws = self.order[: len(shocks)]
            candidates = transition.sample_warped(rng, draws.repeat(_CANDIDATES))
            ranks = (ndtr(shocks) * _CANDIDATES).astype(int).clip(max=_CANDIDATES - 1)
            z[draws] = np.sort(candidates.reshape(len(draws), -1))[np.arange(len(draws)), ranks]
        return z
