"""A series whose unknown values, in gaps or in the future, are simulated under each draw."""

import numpy as np
from jaxtyping import Float

from jaxbnp.data.series import Series
from jaxbnp.models.layers.base import Atoms
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.predictive.blend import distribution_at
from jaxbnp.predictive.discrete import Discrete
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.predictor import Predictor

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
        """The `fitted` series' medians stand in for what cannot be simulated. Values that the
        posterior holds are taken from it, before the row `until`."""
        self._predictor, self._rng = predictor, np.random.default_rng(seed)
        self._z = predictor.transform.forward(values)
        known = predictor.transform.forward(fitted.values[~np.isnan(fitted.values)])
        self._known = predictor.record.known[:, :until]
        known = predictor.record.known[0] if predictor.record.known.size else known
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
        own, record, rng = self._transition(row), self._predictor.record, np.random.default_rng(row)
        if record.exact:
            return own
        if isinstance(seen := record.distribution(own.arrays, rng), Atoms):
            return Discrete(*seen, rng.random())
        return Distribution(Mixture(*seen), own.transform)  # type: ignore[arg-type]

    def observe(self, row: int) -> Float[np.ndarray, "*draws"]:
        """A record of each path's value in this row, on the original scale."""
        z = self._predictor.record.sample(self.value(row), self._rng)
        return self._predictor.transform.inverse(z)

    def value(self, row: int) -> Float[np.ndarray, "*draws"]:
        """The warped value that the model sees in this row: as observed, or one for each draw."""
        if 0 <= row < self._known.shape[1]:
            return self._known[:, row]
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
        unknown = row >= self._known.shape[1] and bool(np.isnan(self._z[row]))
        return unknown and row not in self._simulated
