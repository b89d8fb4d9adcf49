"""A predictive distribution held as weighted values: categories, or simulated observations."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logsumexp

from jaxbnp.data.scaling import resolution, spread
from jaxbnp.data.transforms import Transform
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.sketch import Sketch

_Table = Float[np.ndarray, "draws values"]
_PerDraw = Float[np.ndarray, "*draws"]


class Discrete(Distribution):
    """`logpdf` gives each draw's log density or probability. `tie_break` is a uniform draw that
    places the PIT of a repeated value within its step of the cdf, so that PITs stay uniform."""

    def __init__(
        self,
        values: _Table,
        weights: _Table,
        logpdf: Callable[[float], _PerDraw],
        tie_break: float,
    ) -> None:
        order = np.argsort(values, axis=1)
        self._values, weights = (np.take_along_axis(a, order, 1) for a in (values, weights))
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._logpdf, self._tie_break, self.transform = logpdf, tie_break, Transform()

    def logpdf(self, y: float, per_draw: bool = False) -> _PerDraw:
        logs = self._logpdf(y)
        return logs if per_draw else logsumexp(logs) - np.log(len(logs))

    def cdf(self, y: float, per_draw: bool = False) -> _PerDraw:
        values = (self._weights * (self._values <= y)).sum(axis=1).clip(max=1)
        return values if per_draw else values.mean()

    def quantile(self, q: float, per_draw: bool = False) -> _PerDraw:
        if per_draw:
            return self._at_levels(np.full(len(self._values), q), slice(None))
        values, weights = self._pooled
        return values[np.searchsorted(weights.cumsum()[:-1], q)]

    def pit(self, y: float) -> float:
        values, weights = self._pooled
        return min(weights[values < y].sum() + self._tie_break * weights[values == y].sum(), 1.0)

    def crps(self, y: float) -> float:
        """E|Y - y| - E|Y - Y'| / 2."""
        values, weights = self._pooled
        below = weights.cumsum()[:-1]
        return float(weights @ np.abs(values - y) - (below * (1 - below)) @ np.diff(values))

    def sample_warped(self, rng: np.random.Generator, draws: Any = slice(None)) -> _PerDraw:
        return self._at_levels(rng.random(len(self._values[draws])), draws)

    def sketch(self, fine: bool = True) -> Sketch:
        """Each value as a narrow normal, for modes, regions and figures."""
        (values, weights), some = (
            self._pooled,
            self._values[:: 1 + len(self._values) // 500].ravel(),
        )
        width = max(resolution(some) / 2, spread(some) / 10) or 1.0
        logs = np.log(weights.clip(min=1e-300) / weights.max())[None]
        return Sketch(logs, values[None], np.full_like(logs, width), self.transform, fine)

    def without(self, lost: Bool[np.ndarray, " draws"]) -> Distribution:
        return Discrete(self._values[~lost], self._weights[~lost], self._logpdf, self._tie_break)

    def _at_levels(self, levels: _PerDraw, draws: Any) -> _PerDraw:
        chosen = (self._weights[draws].cumsum(axis=1)[:, :-1] < levels[:, None]).sum(axis=1)
        return self._values[draws][np.arange(len(levels)), chosen]

    @functools.cached_property
    def _pooled(self) -> tuple[np.ndarray, np.ndarray]:
        values, where = np.unique(self._values.ravel(), return_inverse=True)
        return values, np.bincount(where, self._weights.ravel()) / len(self._values)

    @functools.cached_property
    def _moments(self) -> tuple[_PerDraw, _PerDraw]:
        mean = (self._weights * self._values).sum(axis=1)
        return mean, (self._weights * (self._values - mean[:, None]) ** 2).sum(axis=1)
