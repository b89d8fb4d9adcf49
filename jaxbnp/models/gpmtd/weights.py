"""The prior of the lag weights: sticks that are mixtures of betas (Heiner, Kottas and Munch 2019).

The intercept breaks the stick first, then the covariates, then the lags, most recent first.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxbnp.kernels import sticks
from jaxbnp.models.gpmtd.prior import GPMTDPrior
from jaxbnp.numerics.densities import log_beta
from jaxbnp.numerics.variates import categorical

_Each = Float[Array, " components"]
_Sticks = Float[Array, " components-1"]
_Table = Float[Array, "components-1 branches"]


@dataclass(frozen=True)
class StickMixture:
    """Stick k is Beta(a[k, j], b[k, j]) with probability chance[k, j], and is broken by component
    order[k]."""

    chance: _Table
    a: _Table
    b: _Table
    order: Int[np.ndarray, " components"]

    @classmethod
    def of(cls, prior: GPMTDPrior, lags: int, inputs: int) -> "StickMixture":
        order = np.r_[0, lags + 1 : inputs + 1, 1 : lags + 1]
        if prior.dirichlet is not None:
            ones, rest = jnp.ones((inputs, 1)), jnp.arange(inputs, 0, -1)[:, None]
            return cls(ones, prior.dirichlet * ones, prior.dirichlet * rest, order)
        (low, high), sharp, (none, whole) = prior.spikes, prior.sharpness, prior.intercept_spikes
        a, b = jnp.array([[1, prior.slab[0], sharp], [sharp, prior.slab[1], 1]])
        lag = jnp.array([[low, 1 - low - high, high], a, b])
        first_share = (lag[0] * a / (a + b)).sum() if lags > 1 else 1.0
        rows = [lag.at[0].set(jnp.array([none, 1 - none - whole, whole]))]
        # Each covariate expects as much weight as the first lag, whatever the order of the columns.
        for later in range(inputs - lags, 0, -1):
            share = 1 / (later + 1 / first_share)
            spikes = (low + high) * jnp.array([1 - share, share])
            rows.append(lag.at[0, ::2].set(spikes).at[2, 1].set(a[1] * (1 / share - 1)))
        chance, a, b = jnp.stack([*rows, *[lag] * (lags - 1)], axis=1)
        return cls(chance, a, b, order)

    def log_weights(self, log_leftover: _Sticks) -> _Each:
        return sticks.log_weights(log_leftover)[np.argsort(self.order)]

    def log_prior(self, log_leftover: _Sticks) -> Float[Array, ""]:
        """The density of `log_leftover`."""
        left = log_leftover[:, None]
        terms = self._log_constants() + (self.a - 1) * sticks.log_share(left) + self.b * left
        return logsumexp(terms, axis=1).sum()

    def log_count_prior(self, counts: _Each) -> Float[Array, ""]:
        """The probability of one allocation with these counts."""
        return logsumexp(self._update(counts)[0], axis=1).sum()

    def draw(self, key: PRNGKeyArray, counts: _Each) -> _Sticks:
        """The conjugate draw of `log_leftover`."""
        branch_key, beta_key = jax.random.split(key)
        logits, a, b = self._update(counts)
        chosen = jnp.arange(len(a)), categorical(branch_key, logits)
        return sticks.beta_leftover(beta_key, a[chosen], b[chosen])

    def _update(self, counts: _Each) -> tuple[Array, Array, Array]:
        counts = counts[self.order]
        a, b = counts[:-1, None] + self.a, sticks.later_counts(counts)[:, None] + self.b
        return self._log_constants() + log_beta(a, b), a, b

    def _log_constants(self) -> _Table:
        return jnp.log(self.chance.clip(min=0.0)) - log_beta(self.a, self.b)
