"""An inclusion indicator for each lag and covariate (Heiner and Kottas 2022).

The model sees, in the place of an input that is left out, its least-squares prediction from those
that are in. So it has no effect on any mean or gate. Zeros would do that too, but the slopes and
gates would then have to change with each indicator, and chains would keep the set they began with.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, robust_scaling
from jaxbnp.errors import InputError
from jaxbnp.kernels.base import Info, Params, State, Sweep, gibbs
from jaxbnp.kernels.conjugate import with_intercept
from jaxbnp.kernels.metropolis import run_proposals
from jaxbnp.layers.wrapper import Variant, refreshed
from jaxbnp.models.base import Draws, Variable
from jaxbnp.models.offers import LinearComponents
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Sites

MOST_INPUTS = 40  # each draw keeps a square matrix of them
_RIDGE = 1e-7  # keeps the Gram matrix of collinear inputs invertible
_IDLE = 0.05  # a lag that is included less often than this counts as having no influence
_COPIED = ("linear_part", "reach")  # constants that a transition needs


@dataclass(frozen=True, kw_only=True)
class Selecting(Variant):
    """The linear autoregression of the model's working units moves in here, as `linear_part`, so
    that it too sees only what is included. So does the `reach` of the model's inputs."""

    parameter_names = ("included", "projection", *_COPIED)

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        lags, inputs = len(series.lags), series.x.shape[1]
        if inputs > MOST_INPUTS:
            raise InputError(f"select takes up to {MOST_INPUTS} lags and covariates, not {inputs}.")
        inner, constants = self.model.prepare(series)
        limit = np.maximum(inner.limit.max(), robust_scaling(series).limit)
        scaling = inner._replace(trend=0 * inner.trend, limit=np.asarray(limit))
        design = np.column_stack([np.ones(len(series.y)), scaling.inputs(series.x)])
        return scaling, constants | {
            "inclusion_prior": inclusion_prior(lags, inputs),
            "gram": np.round(design.T @ design / len(design), 9) + _RIDGE * np.eye(1 + inputs),
            "linear_part": inner.trend / inner.y_scale,
            "reach": inner.limit * np.ones((2, inputs)),
        }

    def input_limit(self, scaling: Scaling, data: Data) -> Any:
        return data.constants["reach"]

    def prior_sites(self, data: Data) -> Sites:
        raise InputError(
            "With select=True, whether each input is included is a discrete parameter."
        )

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        inclusion_key, model_key = jax.random.split(key)
        selected = _given(
            1.0 * jax.random.bernoulli(inclusion_key, data.constants["inclusion_prior"]), data
        )
        return selected | self.model.sample_prior(model_key, self.inner_data(selected, data))

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Start with every input in: chains drop a needless one far sooner than they add one."""
        selected = _given(jnp.ones(data.x.shape[1]), data)
        return selected | self.model.initial(key, self.inner_data(selected, data))

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        warmup, thin = super().schedule(sampler, transitions)
        return max(warmup, 600), thin

    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        return super().log_prior(params, data) + _log_prior(params["included"], data)

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        return self.model.log_likelihood(*self.inner(params, data))

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        x, line = _filled(params, x)
        mixture = super().mixture(params, x)
        return mixture._replace(means=mixture.means + line[:, None])

    def inner_data(self, params: Params, data: Data) -> Data:
        x, line = _filled(params, data.x)
        return data._replace(x=x * data.mask[:, None], y=(data.y - line) * data.mask)

    def around(self, inner: Sweep) -> Sweep:
        return inner.append(inclusion=self._flip, inclusion_allocations=gibbs(self.refresh))

    def numpyro_prior(self, data: Data) -> Params:
        raise InputError("select has no prior in NumPyro. Fit, and use jaxbnp.numpyro.transition.")

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        included = {"included": Variable(draws["included"], ("input",), monitored=True)}
        return super().describe(draws, _inner_scaling(draws, scaling)) | included

    def offer(self, kind: type) -> Any:
        offered = self.model.offer(kind)
        if offered is not None and kind is LinearComponents:
            return _SelectedRegressions(offered)
        return offered

    def idle_lags(self, draws: Draws) -> tuple[int, ...]:
        chances = draws["included"].mean(axis=(0, 1))
        return tuple(
            lag for lag, chance in zip(self.lag_list, chances, strict=False) if chance < _IDLE
        )

    def stable(self, draws: Draws, scaling: Scaling) -> Bool[np.ndarray, "chain draw"]:
        """Every draw is stable if the inputs are cut at a finite limit."""
        if np.isinf(scaling.limit):
            raise InputError("With select and this prior, no draw is known to be stable.")
        return np.ones(draws["included"].shape[:2], bool)

    def _flip(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        """Metropolis steps with the allocations summed out: on each indicator, and then on pairs,
        so that one lag can take another's place."""
        params, size, (pair_key, accept_key) = state.params, data.x.shape[1], jax.random.split(key)
        pairs = jax.random.randint(pair_key, (2, size // 2, 1), 0, size) == jnp.arange(size)
        flips = jnp.concatenate([jnp.eye(size, dtype=bool), pairs[0] | pairs[1]])
        # The model first has a third of warm-up in which to learn what each input is good for.
        flips &= 3 * state.clock.iteration >= state.clock.warmup

        def log_density(flip_counts: Float[Array, " inputs"]) -> Float[Array, ""]:
            selected = _given(flip_counts % 2, data)
            likelihood = self.log_likelihood(params | selected, data).sum()
            return likelihood + _log_prior(selected["included"], data)

        flip_counts, acceptance = run_proposals(accept_key, params["included"], log_density, flips)
        selected = _given(flip_counts % 2, data)
        return state._replace(params=params | selected), {"acceptance": acceptance}

    def simulate(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Data]:
        value_key, allocation_key = jax.random.split(key)
        data = data._replace(y=data.mask * self.at_rows(params, data).sample(value_key)[1])
        return params | refreshed(self, allocation_key, params, data), data


@dataclass(frozen=True)
class _SelectedRegressions(LinearComponents):
    """The inner model's regressions on the inputs themselves, so those left out have no slope."""

    inner: LinearComponents

    def regressions(self, draws: Draws, scaling: Scaling) -> np.ndarray:
        lines = self.inner.regressions(draws, _inner_scaling(draws, scaling))
        moved = (lines[..., 1:] * scaling.x_scale) @ draws["projection"].mT
        slopes = moved[..., 1:] / scaling.x_scale
        intercept = lines[..., 0] + moved[..., 0] + (lines[..., 1:] - slopes) @ scaling.x_center
        return np.concatenate([intercept[..., None], slopes], axis=-1)


def inclusion_prior(lags: int, inputs: int) -> Float[np.ndarray, " inputs"]:
    """Even odds for a covariate and for the first lag, and falling to one in ten for later ones."""
    return np.append(0.1 + 0.8 / 2 ** np.arange(1.0, lags + 1), np.full(inputs - lags, 0.5))


def _given(included: Float[Array, " inputs"], data: Data) -> Params:
    """The parameters that follow from the indicators. `projection` maps (1, x) to the inputs."""
    kept, gram = jnp.pad(included, (1, 0), constant_values=1), data.constants["gram"]
    among = cho_factor(jnp.outer(kept, kept) * gram + jnp.diag(1 - kept))
    projection = cho_solve(among, kept[:, None] * gram[:, 1:])
    exact = jnp.eye(len(kept), len(included), -1)
    selected = {
        "included": included,
        "projection": jnp.where(included[None] > 0, exact, projection),
    }
    return selected | {name: jnp.asarray(data.constants[name]) for name in _COPIED}


def _filled(params: Params, x: Float[Array, "points inputs"]) -> tuple[Array, Array]:
    """The model's inputs, and the linear part of the mean."""
    x, (down, up) = with_intercept(x) @ params["projection"], params["reach"][:, None]
    return x.clip(-down, up), x @ params["linear_part"]


def _log_prior(included: Float[Array, " inputs"], data: Data) -> Float[Array, ""]:
    chance = data.constants["inclusion_prior"]
    return jnp.log(jnp.where(included > 0, chance, 1 - chance)).sum()


def _inner_scaling(draws: Draws, scaling: Scaling) -> Scaling:
    return scaling._replace(trend=scaling.y_scale * draws["linear_part"][0, 0])
