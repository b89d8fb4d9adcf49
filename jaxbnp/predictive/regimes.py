"""The regimes of a mixture: groups of times that its draws agree to give one component."""

from collections.abc import Iterator
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxbnp.data.design import Transitions, transitions
from jaxbnp.errors import InputError
from jaxbnp.inference.problem import working
from jaxbnp.kernels.base import Params
from jaxbnp.models.base import Model
from jaxbnp.numerics import partitions
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.precision import in_float64
from jaxbnp.numerics.variates import categorical
from jaxbnp.predictive.fitted import Posterior, SinglePosterior

_DRAWS = 400  # of the posterior, which put a probability within 0.025
_NEIGHBOURS = 6  # the nearest transitions, among which another regime's count as bordering
# Two regimes join up if at their border their lines are nearer than this many standard deviations,
# so that their mixture has one mode, and their noises differ by less than this factor.
_JOINED_GAP, _JOINED_NOISE = 2.0, 1.8

_Rows = Float[np.ndarray, " rows"]


def has_regimes(fit: SinglePosterior) -> bool:
    """Whether the model is a mixture that counts its components."""
    return "n_components" in fit.described


class RegimeDraws:
    """The posterior of the regimes, for the heaviest fit of a result that has any.

    Attributes:
        whole: That fit's posterior.
        fit: The posterior of its mixture. Inside a structure, its series is the remainder.
        pairs: The transitions, on the scale that the mixture describes.
        probabilities: Of each regime at each transition. Regimes are in order of their mean value.
    """

    def __init__(self, result: Posterior) -> None:
        if (whole := next(filter(has_regimes, result.parts), None)) is None:
            raise InputError(
                "This result has no regimes. Fit DensityAR, LocalAR or TanhAR. For which lag each "
                "value of a GPMTD came from, call allocations()."
            )
        self.whole, self.fit = whole, whole.core
        series, lags = self.fit.states, self.fit.model.lag_list
        values = self.fit.predictor.transform.modelled(series.values).copy()
        values[list(whole.problem.outliers)] = np.nan
        self.pairs: Transitions = transitions(values, series.exog, lags)
        self._labels = np.stack([labels for labels, _, _ in self._allocated()])
        partition = partitions.central_partition(self._labels)
        means = np.bincount(partition, self.pairs.y) / np.bincount(partition)
        self._partition = np.argsort(np.argsort(means))[partition]
        self.probabilities = partitions.group_probabilities(self._partition, self._labels)

    @cached_property
    def quantities(self) -> Float[np.ndarray, "draws regimes quantities"]:
        """Each regime's share, mean value, mean inputs, intercept, slopes and noise.

        The line is the least-squares one through the means of the regime's components, at their own
        rows. In a draw that has no component for a regime, all but its share are NaN.
        """
        x, y, count = self.pairs.x, self.pairs.y, self.probabilities.shape[1]
        table = np.full((len(self._labels), count, 4 + 2 * x.shape[1]), np.nan)
        regime_of = partitions.group_of_each_label(self._partition, self._labels)
        for draw, (labels, means, scales) in enumerate(self._allocated()):
            for regime in range(count):
                rows = regime_of[draw][labels] == regime
                table[draw, regime, 0] = rows.mean()
                if rows.any():
                    place, level = x[rows].mean(axis=0), means[rows].mean()
                    slopes = np.linalg.lstsq(x[rows] - place, means[rows] - level)[0]
                    line, noise = (
                        [level - place @ slopes, *slopes],
                        np.mean(scales[rows] ** 2) ** 0.5,
                    )
                    table[draw, regime, 1:] = [y[rows].mean(), *place, *line, noise]
        return table

    @cached_property
    def tiles(self) -> bool:
        """Whether there are several regimes, and they all join up into one curve."""
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        x, regime, count = self.pairs.x, self._partition, self.probabilities.shape[1]
        typical = np.nanmedian(self.quantities, axis=0)
        lines, noise = typical[:, 2 + x.shape[1] : -1], typical[:, -1]
        means, inputs = lines[:, 0] + x @ lines[:, 1:].T, self.fit.problem.scaling.inputs(x)
        near = regime[KDTree(inputs).query(inputs, min(_NEIGHBOURS, len(x)))[1]]
        joined = np.zeros((count, count), bool)
        for first, second in zip(*np.triu_indices(count, 1), strict=True):
            border = (near == first).any(axis=1) & (near == second).any(axis=1)
            if border.any():
                gap = np.median(abs(means[border, first] - means[border, second]))
                least, most = np.sort(noise[[first, second]])
                joined[first, second] = gap < _JOINED_GAP * most and most < _JOINED_NOISE * least
        return count > 1 and connected_components(joined, directed=False)[0] == 1

    def _allocated(self) -> Iterator[tuple[Int[np.ndarray, " rows"], _Rows, _Rows]]:
        """For some draws: a component for each row, with its mean and scale there. Every call gives
        the same, so that only the components need be kept."""
        fit, (x, y, *_) = self.fit, self.pairs
        scaling, size = fit.problem.scaling, fit.predictor.size
        data, baseline = working(scaling, self.pairs, {}), scaling.baseline(x)
        for number in np.unique(np.arange(_DRAWS) * size // _DRAWS):
            chain, draw = np.unravel_index(number, fit.predictor.shape)
            params = {name: values[chain, draw] for name, values in fit.draws.items()}
            drawn = _allocate(fit.model, params, data.x, data.y, number)
            labels, means, scales = (np.asarray(rows)[: len(y)] for rows in drawn)
            yield labels, baseline + scaling.y_scale * means, scaling.y_scale * scales


@in_float64
@bounded_jit(static=0)
def _allocate(
    model: Model,
    params: Params,
    x: Float[Array, "rows inputs"],
    y: Float[Array, " rows"],
    seed: int,
) -> tuple[Int[Array, " rows"], Float[Array, " rows"], Float[Array, " rows"]]:
    mixture = model.mixture(params, x)
    labels = categorical(jax.random.key(seed), mixture.joint_logpdf(y))
    own = jnp.arange(len(y)), labels
    return labels.astype(jnp.int16), mixture.means[own], mixture.scales[own]
