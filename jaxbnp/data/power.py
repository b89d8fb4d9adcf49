"""The Box-Cox transform, with a power that may differ from draw to draw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxbnp.data.transforms import LARGEST_LOG, Transform

LEAST_POWER = 1e-9  # stands for logs, so that no formula has two cases
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)

_Values = Float[np.ndarray, "*shape"]


def box_cox(log_y: Any, power: Any, xp: Any = np) -> Any:
    return xp.expm1(power * log_y) / power


def log_inverse(z: Any, power: Any, xp: Any = np) -> Any:
    """log y. Whatever lies below the range of the transform is y = 0."""
    return xp.minimum(xp.log1p(xp.maximum(power * z, -1.0)) / power, LARGEST_LOG)


@dataclass(frozen=True, eq=False)
class Power(Transform):
    """z = ((y / unit)^power - 1) / power. Arrays have the draws in front.

    The slope at zero is infinite, so it is taken at half the `smallest` positive value. Near logs z
    is too, unless the transform `keeps_zero`.
    """

    warp: str = "power"
    power: Any = 1.0
    unit: float = 1.0
    keeps_zero: bool = False

    __eq__, __hash__ = object.__eq__, object.__hash__

    def covers(self, y: _Values) -> np.ndarray:
        return y >= 0

    def forward(self, y: _Values) -> _Values:
        log_y = np.where((y == 0) & self.keeps_zero, -np.inf, self._log(y))
        return np.where(y < 0, -np.inf, box_cox(log_y, self._like(y)))

    def inverse(self, z: _Values) -> _Values:
        with np.errstate(divide="ignore"):
            return self.unit * np.exp(log_inverse(z, self._like(z)))

    def log_slope(self, y: _Values) -> _Values:
        return np.where(y < 0, -np.inf, (self._like(y) - 1) * self._log(y) - np.log(self.unit))

    def of(self, draws: Any) -> "Power":
        return replace(self, power=self.power[draws])

    def moments(self, mean: _Values, scale: _Values, cap: float) -> tuple[_Values, _Values]:
        """By quadrature, with log y held at `cap`: near logs the mean may be infinite."""
        y = np.minimum(self.inverse(mean[..., None] + scale[..., None] * _NODES), np.exp(cap))
        first = y @ _WEIGHTS / _WEIGHTS.sum()
        return first, (y - first[..., None]) ** 2 @ _WEIGHTS / _WEIGHTS.sum()

    def shared(self, means: _Values, scales: _Values) -> tuple[_Values, _Values, "Power"]:
        """Normals under the draws' mean power, through nearly the same quantiles of y."""
        one, power = replace(self, power=np.mean(self.power)), self._like(means)
        # The tangent serves where a component reaches down to zero.
        log_y = log_inverse(np.maximum(means, -0.999 / power), power)
        slope = np.exp((one.power - power) * log_y)
        return (
            box_cox(log_y, one.power) + slope * (means - box_cox(log_y, power)),
            slope * scales,
            one,
        )

    def _log(self, y: _Values) -> _Values:
        return np.log(np.where(y <= 0, self.smallest / 2, y)) - np.log(self.unit)

    def _like(self, values: _Values) -> Any:
        return np.reshape(self.power, np.shape(self.power) + (1,) * (np.ndim(values) - 1))
