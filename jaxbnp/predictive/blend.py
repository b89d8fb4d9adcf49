"""The predictive distribution of a stack in which some fits describe the log of the series."""

import functools

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from jaxbnp.data.transforms import LARGEST_LOG
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.mixture import Mixture, find_quantile
from jaxbnp.numerics.platform import in_float64
from jaxbnp.predictive.distribution import Distribution, pool
from jaxbnp.predictive.predictor import Predictor
from jaxbnp.predictive.sketch import Sketch, SketchSum

_PerDraw = Float[np.ndarray, "*draws"]
_Fields = Float[np.ndarray, "draws components"]

_LEAST_SHARE = 1e-6  # of a part that a sketch keeps
# The quantile at which moments are held. It is lower than a log fit's own, since a stack may give
# weight to logs for the sake of a lower tail, and their upper tail is then far too long.
_MOMENT_CAP = 0.999


def distribution_at(
    predictor: Predictor, x: Float[np.ndarray, "*draws inputs"], apart: bool = False
) -> Distribution:
    """The distribution of the next value. The arguments are those of `Predictor.mixtures`."""
    parts = [Distribution(*part) for part in predictor.mixtures(x, apart)]
    own = parts[0] if len(parts) == 1 else Blend(*parts)
    if len(predictor.members) > 1 and not apart:
        own.apart = functools.partial(distribution_at, predictor, x, True)
    return own


class Blend(Distribution):
    """Normal and log-normal components. Each draw's weights sum to one over the two parts."""

    def __init__(self, plain: Distribution, logged: Distribution) -> None:
        self._plain, self._logged, self.transform = plain, logged, plain.transform
        self._sketches: dict[bool, Sketch] = {}

    def logpdf(self, y: float, per_draw: bool = False) -> _PerDraw:
        return np.logaddexp(self._plain.logpdf(y, per_draw), self._logged.logpdf(y, per_draw))

    def cdf(self, y: float, per_draw: bool = False) -> _PerDraw:
        return np.minimum(self._plain.cdf(y, per_draw) + self._logged.cdf(y, per_draw), 1.0)

    @in_float64
    def quantile(self, q: float, per_draw: bool = False) -> _PerDraw:
        mixtures, unit = (self._plain.mixture, self._logged.mixture), self.transform.smallest
        return np.asarray(_quantile(per_draw, mixtures, np.float64(q), np.float64(unit)))

    def sketch(self, fine: bool = True) -> Sketch:
        if fine not in self._sketches:
            self._sketches[fine] = self._sketch(fine)
        return self._sketches[fine]

    def without(self, lost: Bool[np.ndarray, " draws"]) -> Distribution:
        return Blend(self._plain.without(lost), self._logged.without(lost))

    def _sketch(self, fine: bool) -> Sketch:
        sketches = {}
        for part in (self._plain, self._logged):
            log_weights, means, scales = part.arrays
            if (share := np.exp(log_weights).sum(axis=1).mean()) > _LEAST_SHARE:
                own = Sketch(log_weights - np.log(share), means, scales, part.transform, fine)
                sketches[own] = share
        return SketchSum(sketches)

    @functools.cached_property
    def arrays(self) -> list[np.ndarray]:
        return [
            np.hstack(pair) for pair in zip(self._plain.arrays, self._logged.arrays, strict=True)
        ]

    def _warped(self, z: _PerDraw, component: np.ndarray) -> _PerDraw:
        plain = component < self._plain.mixture.means.shape[1]
        return np.where(plain, z, self._logged.transform.inverse(z))

    def _component_moments(self) -> tuple[_Fields, _Fields]:
        rough = self.sketch(fine=False)
        top = np.interp(_MOMENT_CAP, rough.cdf(rough.grid), rough.grid)
        cap = np.log(max(top, self.transform.smallest))
        both = self._plain, self._logged
        parts = (own.transform.moments(own.arrays[1], own.arrays[2], cap) for own in both)
        means, variances = map(np.hstack, zip(*parts, strict=True))
        return means, variances


@bounded_jit(static=1)
def _quantile(per_draw: bool, mixtures: tuple[Mixture, Mixture], q: Array, unit: Array) -> Array:
    """The search is for u, where y = unit · sinh u: on y, a log-normal's bracket is too wide."""
    plain, logged = mixtures if per_draw else map(pool, mixtures)

    def values(u: Array) -> tuple[Array, Array]:
        y = unit * jnp.sinh(u)
        return y, jnp.where(y > 0, jnp.log(y), -jnp.inf)

    def cdf(u: Array) -> Array:
        y, z = values(u)
        return plain.cdf(y) + logged.cdf(z)

    def logpdf(u: Array) -> Array:
        y, z = values(u)
        skewed = jnp.where(y > 0, logged.logpdf(z) - z, -jnp.inf)
        return jnp.logaddexp(plain.logpdf(y), skewed) + jnp.log(unit * jnp.cosh(u))

    of_plain, of_logged = (own.means + own.scales * ndtri(q) for own in (plain, logged))
    ends = jnp.concatenate([of_plain, jnp.exp(of_logged.clip(max=LARGEST_LOG))], axis=-1)
    log_weights = jnp.concatenate([plain.log_weights, logged.log_weights], axis=-1)
    return values(find_quantile(cdf, logpdf, q, jnp.arcsinh(ends / unit), log_weights))[0]
