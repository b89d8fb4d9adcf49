"""A normal approximation of one series' likelihood, in which to move it along with its cluster.

The traits of a young series follow its cluster's center, and those of an old one follow its data.
With the traits held, the first would pin the center. With their distances from it held, the second
would. So the moves hold each trait's standard score under its approximate posterior, which suits
both (Papaspiliopoulos, Roberts and Sköld 2007). The exact likelihood decides whether a move is
accepted, so the approximation affects only the speed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Clock
from jaxbnp.kernels.tuning import select
from jaxbnp.layers.pooling import prior
from jaxbnp.layers.pooling.prior import Traits, Vector

_Scalar = Float[Array, ""]


class Factor(NamedTuple):
    """The function exp(shift · x - precision · x² / 2) of each of some traits."""

    shift: Vector
    precision: Vector

    def log(self, x: Vector) -> Vector:
        return x * (self.shift - self.precision * x / 2)

    def posterior(self, mean: Vector, sd: Vector) -> tuple[Vector, Vector]:
        """The mean and the standard deviation of its product with a normal prior."""
        precision = self.precision + sd**-2
        return (self.shift + mean / sd**2) / precision, jax.lax.rsqrt(precision)

    def log_evidence(self, mean: Vector, sd: Vector) -> _Scalar:
        """The log of the integral of that product."""
        new_mean, new_sd = self.posterior(mean, sd)
        return (jnp.log(new_sd / sd) + ((new_mean / new_sd) ** 2 - (mean / sd) ** 2) / 2).sum()


class Approximation(NamedTuple):
    """Running moments of each trait and of the log likelihood's gradient in it, from warm-up.

    A normal likelihood's gradient is a line, so the regression of one on the other gives a factor
    (Salimans and Knowles 2013). For the numbers the waves are integrated out.
    """

    mean: Vector
    gradient: Vector
    variance: Vector
    covariance: Vector

    @classmethod
    def flat(cls, traits: Traits) -> "Approximation":
        """That of a likelihood which says nothing."""
        nothing = jnp.zeros_like(traits.flat())
        return cls(traits.flat(), nothing, nothing + 0.01, nothing)

    def factors(self, data: Data) -> tuple[Factor, Factor]:
        """Those of the numbers and of the waves."""
        precision = (-self.covariance / (self.variance + 1e-9)).clip(min=0)
        fields = self.gradient + precision * self.mean, precision
        numbers, waves = map(Factor, *(prior.split(field, data) for field in fields))
        return numbers, waves

    def learn(
        self, traits: Traits, gradient: Traits, center: Vector, data: Data, clock: Clock
    ) -> "Approximation":
        """Take in one more gradient, unless warm-up is in its last fifth."""

        def through_waves(numbers: Vector) -> _Scalar:
            loadings, sds = prior.of_waves(numbers, data)
            return self.factors(data)[1].log_evidence(
                loadings * prior.split(center, data).waves, sds
            )

        of_numbers = gradient.numbers + jax.grad(through_waves)(traits.numbers)
        steeper = jnp.nan_to_num(Traits(of_numbers, gradient.waves).flat()) - self.gradient
        further, rate = traits.flat() - self.mean, 1 / (2 + 0.2 * clock.iteration)
        learned = Approximation(
            self.mean + rate * further,
            self.gradient + rate * steeper,
            (1 - rate) * (self.variance + rate * further**2),
            (1 - rate) * (self.covariance + rate * further * steeper),
        )
        return select(5 * clock.iteration < 4 * clock.warmup, learned, self)

    def scores(self, traits: Traits, center: Vector, data: Data) -> Traits:
        """The traits' standard scores under the approximate posterior in this cluster."""
        posteriors = self._of_numbers(center, data), self._of_waves(traits.numbers, center, data)
        return Traits(*((x - mean) / sd for x, (mean, sd) in zip(traits, posteriors, strict=True)))

    def traits(self, scores: Traits, center: Vector, data: Data) -> tuple[Traits, _Scalar]:
        """The inverse of `scores`, and the scores' log prior density in this cluster."""
        mean, number_sds = self._of_numbers(center, data)
        numbers = mean + number_sds * scores.numbers
        mean, wave_sds = self._of_waves(numbers, center, data)
        traits = Traits(numbers, mean + wave_sds * scores.waves)
        log_jacobian = jnp.log(Traits(number_sds, wave_sds).flat()).sum()
        return traits, prior.log_density(traits, center, data) + log_jacobian

    def log_likelihood(self, traits: Traits, data: Data) -> _Scalar:
        numbers, waves = self.factors(data)
        direct = ~prior.named(prior.OF_WAVES, len(traits.numbers))
        return numbers.log(traits.numbers) @ direct + waves.log(traits.waves).sum()

    def information(self, data: Data) -> Vector:
        """About how much the series adds to the precision of each entry of its cluster's center."""
        loadings, sds = prior.of_traits(prior.split(self.mean, data), data)
        precision = jnp.concatenate([factor.precision for factor in self.factors(data)])
        return loadings**2 * precision / (1 + precision * sds**2)

    def _of_numbers(self, center: Vector, data: Data) -> tuple[Vector, Vector]:
        numbers = prior.split(center, data).numbers
        loadings, sds = map(jnp.asarray, prior.of_numbers(len(numbers)))
        return self.factors(data)[0].posterior(loadings * numbers, sds)

    def _of_waves(self, numbers: Vector, center: Vector, data: Data) -> tuple[Vector, Vector]:
        loadings, sds = prior.of_waves(numbers, data)
        return self.factors(data)[1].posterior(loadings * prior.split(center, data).waves, sds)
