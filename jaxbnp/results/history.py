"""A series whose unknown values, in gaps or in the future, are simulated under each draw."""

import numpy as np
from jaxtyping import Float

from jaxbnp.data.series import Series
from jaxbnp.results import observed
from jaxbnp.results.blend import distribution_at
from jaxbnp.results.distribution import Distribution
from jaxbnp.results.predictor import Predictor

# Paths are held this many ranges of the data away, where they are still finite.
_HELD_AT = 1e12


class History:
    """Each draw follows its own path. A gap is simulated from what came before it alone."""

    def __init__(
        self,
        predictor: Predictor,
        fitted: Series,
        values: Float[np.ndarray, " time"],
        exog: Float[np.ndarray, "time covariates"],
        seed: int,
        until: int | None = None,
    ) -> None:
        """The `fitted` series' medians stand in for what cannot be simulated. A latent series is
        taken from the posterior, before the row `until`."""
        self._predictor, self._rng = predictor, np.random.default_rng(seed)
        self._z = predictor.transform.forward(values)
        known = predictor.transform.forward(fitted.values[~np.isnan(fitted.values)])
        self._latent = np.empty((0, 0))
        if predictor.latent:
            self._latent, known = predictor.latent.values[:, :until], predictor.latent.values[0]
        self.center, self.extent = float(np.median(known)), float(np.ptp(known))
        self._exog = exog
        if np.isnan(exog).any():
            self._exog = np.where(np.isnan(exog), np.nanmedian(fitted.exog, axis=0), exog)
        self._simulated: dict[int, np.ndarray] = {}

    def inputs(self, row: int) -> Float[np.ndarray, "draws inputs"]:
        """What the predictor takes for the value in this row."""
        lagged = [self.value(row - lag) for lag in self._predictor.lags]
        return np.stack(np.broadcast_arrays(*lagged, *self._exog[row]), axis=-1)

    def distribution(self, row: int) -> Distribution:
        """Of the value in this row, as it would be observed."""
        return observed.distribution(self._transition(row), self._predictor.latent, row)

    def observe(self, row: int) -> Float[np.ndarray, "*draws"]:
        """A record of each path's value in this row, on the original scale."""
        z = observed.sample(self.value(row), self._predictor.latent, self._rng)
        return self._predictor.transform.inverse(z)

    def value(self, row: int) -> Float[np.ndarray, "*draws"]:
        """The warped value that the model sees in this row: as observed, or one for each draw."""
        if 0 <= row < self._latent.shape[1]:
            return self._latent[:, row]
        if not self._pending(row):
            return self._simulated.get(row, self._z[row] if row >= 0 else np.array(self.center))
        # Oldest first, without recursion: a gap may be thousands of rows long.
        needed, queue = {row}, [row]
        while queue:
            later = queue.pop()
            earlier = {later - lag for lag in self._predictor.lags} - needed
            queue += filter(self._pending, earlier)
            needed.update(filter(self._pending, earlier))
        for unknown in sorted(needed):
            self._simulated[unknown] = self._held(
                self._transition(unknown).sample_warped(self._rng)
            )
        return self._simulated[row]

    def _transition(self, row: int) -> Distribution:
        return distribution_at(self._predictor, self.inputs(row))

    def _held(self, z: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
        return z.clip(self.center - _HELD_AT * self.extent, self.center + _HELD_AT * self.extent)

    def _pending(self, row: int) -> bool:
        unknown = row >= self._latent.shape[1] and bool(np.isnan(self._z[row]))
        return unknown and row not in self._simulated
