"""A series whose unknown values, in gaps or in the future, are simulated under each draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit, logit

from jaxbnp.data.series import MIN_OBSERVED, Series
from jaxbnp.data.transforms import LARGEST_LOG
from jaxbnp.layers.base import Row, Step
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.observations.fitted import PointMasses
from jaxbnp.predictive.blend import distribution_at
from jaxbnp.predictive.discrete import Discrete
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.explosive_paths import WithExplosivePaths
from jaxbnp.predictive.filter_state import FilterStates, Value
from jaxbnp.predictive.predictor import Predictor
from jaxbnp.predictive.streams import Streams

# A path this many ranges of the data away has escaped. It is held there for good, which keeps the
# arithmetic finite, and is reported as infinite.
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
        """Medians of the `fitted` series stand in for whatever cannot be simulated. Before the row
        `until`, any latent values are taken from the posterior."""
        self.predictor, self.streams = predictor, Streams(fitted)
        self._rng = self.streams.of_paths(seed)
        #: The draw behind each path of a forecast.
        self.order = self.streams.order(seed, predictor.size)
        self._recorded = values
        # An outlier is a gap, unless the user has since put another value in its place.
        outliers = {row for row in predictor.outliers if row < len(values)}
        if outliers := {row for row in outliers if values[row] == fitted.values[row]}:
            values = np.where(np.isin(np.arange(len(values)), list(outliers)), np.nan, values)
        self._z = predictor.transform.forward(values)
        known = predictor.transform.forward(fitted.values[~np.isnan(fitted.values)])
        self._known = predictor.record.known[:, :until]
        known = predictor.record.known[0] if predictor.record.known.size else known
        self.center, self.extent = float(np.median(known)), float(np.ptp(known))
        if len(known) < MIN_OBSERVED or not self.extent:  # a series of a pool may show no range
            self.extent = max(self.extent, abs(self.center)) or 1.0
        self._low, self._high = self.center + _HELD_AT * self.extent * np.array([-1, 1])
        if predictor.transform.warp.startswith("log"):
            self._high = min(self._high, LARGEST_LOG)
        self._exog = exog
        if np.isnan(exog).any():
            self._exog = np.where(np.isnan(exog), np.nanmedian(fitted.exog, axis=0), exog)
        self._simulated: dict[int, np.ndarray] = {}
        missing = np.isnan(values) | np.isnan(exog).any(axis=1)
        self._filters = {
            i: FilterStates(memory, self.covariates, missing)
            for i, memory in predictor.memories.items()
        }
        self._steps: dict[int, dict[int, Step]] = {}  # of simulated rows, which are asked for again
        self._evidence: dict[int, float] = {}  # by row: the log odds that it adds to a new level
        #: Simulated rows keep a thinned distribution if they have a key here.
        self.thinned: dict[int, Distribution | None] = {}

    def inputs(self, row: int) -> Float[np.ndarray, "draws inputs"]:
        """What the predictor takes for the value in this row."""
        lagged = [self.value(row - lag) for lag in self.predictor.lags]
        return np.stack(np.broadcast_arrays(*lagged, *self.covariates(row)), axis=-1)

    def distribution(self, row: int, rough: bool = False) -> Distribution:
        """The distribution of what is observed in this row. A `rough` one may have fewer draws."""
        result = (rough and self.thinned.get(row)) or self._transition(row)
        record, rng = self.predictor.record, self.streams.of_row(row)
        z = self._simulated.get(row)
        if z is None and self._follows_escape(row).any():
            z = self._step(row, rng)
        if not record.exact:
            if isinstance(seen := record.distribution(result.arrays, rng), PointMasses):
                result = Discrete(*seen)
            else:
                result = Distribution(Mixture(*seen), result.transform)  # type: ignore[arg-type]
        if row - 1 in self._simulated:
            result = result.smoothed()
        result.tie_break = rng.random()
        if z is None or not self._escaped(z).any():
            return result
        ends = self._ends(z, record.sample(z, rng))
        highest = float(self.predictor.transform.inverse(self._high))
        return WithExplosivePaths(result, ends, highest) if ends.any() else result

    def observe(self, row: int) -> Float[np.ndarray, "*draws"]:
        """A record of each path's value in this row, on the original scale."""
        z = np.broadcast_to(self.value(row), self.predictor.size)
        seen = self.predictor.record.sample(z, self._rng)
        return self.predictor.transform.inverse(seen + self._ends(z, seen))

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
            earlier = {later - lag for lag in self.predictor.lags} - needed
            queue += filter(self._pending, earlier)
            needed.update(filter(self._pending, earlier))
        for unknown in sorted(needed):
            self._simulated[unknown] = self._step(unknown, self._rng)
        return self._simulated[row]

    def covariates(self, row: int) -> Row:
        return self._exog[row]

    def state(self, member: int, row: int) -> Any:
        """The state of one member's layer before this row."""
        return self._filters[member].state(row, self._values_for(member))

    def had_it_ended(
        self, lags: Sequence[int], z: Float[np.ndarray, " lags"], exog: Float[np.ndarray, " q"]
    ) -> dict[int, Step]:
        """Each layer's step into the last row, had its lags and covariates been these."""
        last = len(self._z) - 1
        given = {last - lag: value for lag, value in zip(lags, z, strict=True)}
        missing = np.isnan(self._z) & ~np.isin(np.arange(last + 1), list(given))
        steps, covariates = {}, np.vstack([self._exog[:-1], exog])
        for i, states in self._filters.items():
            self.state(i, max(min(given), 0))
            fork = states.fork(covariates.__getitem__, missing)
            steps[i] = fork.step(last, self._values_for(i, given))
        return steps

    def _transition(self, row: int, predictor: Predictor | None = None) -> Distribution:
        """The distribution of the model's value in this row, before any observation model."""
        predictor, x = predictor or self._believed(row), self.inputs(row)
        steps = self._steps.get(row) or {
            i: states.step(row, self._values_for(i)) for i, states in self._filters.items()
        }
        if self._pending(row):
            self._steps[row] = steps
        return distribution_at(predictor, x, steps)

    def _values_for(self, member: int, given: dict[int, Any] | None = None) -> Value:
        """The series as one member sees it, with any `given` values. A late surprise is a gap to
        most, but not to a member that takes it as a new level."""
        known = {}
        if self.predictor.lasting[member]:
            late = self.predictor.outliers.difference(self.predictor.members[member].outliers)
            rows = {row for row in late if row < len(self._z) and not np.isnan(self._recorded[row])}
            known = {
                row: self.predictor.transform.forward(self._recorded[[row]])[0] for row in rows
            }
        known |= given or {}
        return lambda row: known[row] if row in known else self.value(row)

    def _believed(self, row: int) -> Predictor:
        """The predictor for this row. By Bayes' rule, the values before it that the fits did not
        see tell whether a late surprise has lasted."""
        predictor = self.predictor
        if not predictor.lasting.any():
            return predictor
        if row in predictor.outliers and np.isnan(self._z[row]):  # only a passing one is simulated
            return predictor.believing(0.0)
        start = max(max(memory.shifts, default=0) for memory in predictor.memories.values())
        log_odds = logit(predictor.lasting_chance)
        for earlier in (start + np.flatnonzero(~np.isnan(self._z[start:row]))).tolist():
            if earlier not in self._evidence:
                each = (self._transition(earlier, predictor.believing(p)) for p in (1.0, 0.0))
                logs = np.nan_to_num(
                    [reading.logpdf(self._recorded[earlier]) for reading in each], neginf=-1e6
                )
                self._evidence[earlier] = float(logs[0] - logs[1])
            log_odds += self._evidence[earlier]
        return predictor.believing(float(expit(log_odds)))

    def _held(self, z: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
        return z.clip(self._low, self._high)

    def _step(self, row: int, rng: np.random.Generator) -> Float[np.ndarray, " draws"]:
        """Simulate this row's warped value on every path."""
        transition = self._transition(row)
        if row in self.thinned:
            transition = self.thinned[row] = transition.thinned(rng)
        z = self._sample(transition, row, rng)
        bound = np.where(z > self.center, self._high, self._low)
        return np.where(self._follows_escape(row), bound, self._held(z))

    def _sample(
        self, transition: Distribution, row: int, rng: np.random.Generator
    ) -> Float[np.ndarray, " draws"]:
        return transition.sample_warped(rng)

    def _escaped(self, z: Float[np.ndarray, "*draws"]) -> Bool[np.ndarray, "*draws"]:
        return (z == self._low) | (z == self._high)

    def _follows_escape(self, row: int) -> Bool[np.ndarray, "*draws"]:
        lagged = self.inputs(row)[..., : len(self.predictor.lags)]
        return np.asarray(self._escaped(lagged).any(axis=-1))

    def _ends(self, z: np.ndarray, seen: np.ndarray) -> Float[np.ndarray, "*draws"]:
        """±inf where a path has escaped and its record went too, as a category's does not."""
        gone = self._escaped(z) & (np.abs(seen - z) < np.abs(z - self.center) / 2)
        return np.where(gone, np.copysign(np.inf, z - self.center), 0.0)

    def _pending(self, row: int) -> bool:
        """Whether this row's value is unknown, and has yet to be simulated."""
        unknown = row >= self._known.shape[1] and bool(np.isnan(self._z[row]))
        return unknown and row not in self._simulated
