"""One series of a pooled panel: a filter whose prior is a mixture over the clusters.

The clusters' `pool_centers` and `pool_log_weights` are among its constants. In the panel's sweep
they are the latest draw, and for a series that is fitted afterwards they stand for their posterior.
"""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions, transitions
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.kernels.base import Info, Params, State, Sweep
from jaxbnp.kernels.tuning import select
from jaxbnp.layers.base import Exog, Values, prefixed
from jaxbnp.layers.pooling import prior
from jaxbnp.layers.pooling.approximation import Approximation
from jaxbnp.layers.pooling.prior import Traits
from jaxbnp.layers.structure import prior as filter_prior
from jaxbnp.layers.structure.model import Structured
from jaxbnp.layers.structure.preparation import Borrowed, Setting, setting
from jaxbnp.layers.wrapper import bare
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.variates import categorical, open_uniform

_WARMUP = 250  # sweeps around a `LinearAR`. The prior is narrower than a lone series', so fewer do
_FEWEST_TO_EXAMINE = 24  # values. Fewer say too little of what is an outlier, or what is amiss


@dataclass(frozen=True, kw_only=True)
class Member(Structured):
    #: The fields of `Borrowed`, the prior's `wave_sd` in levels, and the clusters' `centers` and
    #: `log_weights`.
    pool: dict[str, Any] = field(compare=False, repr=False)

    parameter_names = (*Structured.parameter_names, "pool_amplitude", "pool_cluster")
    coordinate_names = ("structure", "pool_amplitude")

    @property
    def borrows_strength(self) -> bool:
        """Any other inner model takes its own prior from the series."""
        return self.joint

    def restored(self, data: Data) -> "Member":
        return replace(self, pool=prefixed(data.constants, "pool_"))

    def outliers(self, y: Values, exog: Exog, timeline: Timeline) -> tuple[int, ...]:
        return super().outliers(y, exog, timeline) if _is_telling(y) else ()

    def examined(self, y: Values, exog: Exog) -> tuple[Transitions, bool]:
        return (
            super().examined(y, exog) if _is_telling(y) else (transitions(y[:0], exog, ()), False)
        )

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        own = {"pool_amplitude": jnp.zeros(()), "pool_cluster": jnp.int32(0)}
        return super().initial(key, data) | own

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        warmup, thin = super().schedule(sampler, transitions)
        return _WARMUP if self.joint else warmup, thin

    def sweep(self, name: str = "auto") -> Sweep:
        """The steps that sum the allocations out come first, so that the panel's can lead them."""
        steps = super().sweep(name)
        order = sorted(steps, key=lambda kernel: not kernel.startswith("structure"))
        return Sweep({"cluster": Reallocate(self)} | {kernel: steps[kernel] for kernel in order})

    def record(self, params: Params, data: Data) -> Params:
        return super().record(params, data) | {"pool_cluster": params["pool_cluster"]}

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        rest_key, cluster_key, score_key = jax.random.split(key, 3)
        cluster = categorical(cluster_key, data.constants["pool_log_weights"])
        params = super().sample_prior(rest_key, data)
        params |= {"pool_amplitude": jnp.zeros(()), "pool_cluster": cluster}
        center = center_of(params, data)
        scores = prior.split(jax.random.normal(score_key, center.shape), data)
        return prior.write(Approximation.flat(scores).traits(scores, center, data)[0], params, data)

    def layer_log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        """Given the cluster. This undoes the usual prior of the inner model's scores."""
        usual = sum(normal_logpdf(x, 0, 1).sum() for x in prior.inner_scores(params, data).values())
        pooled = prior.log_density(prior.read(params, data), center_of(params, data), data)
        return pooled - usual + filter_prior.log_prior_of_rest(params["structure"], data)

    def count_traits(self, data: Data) -> int:
        """The length of a center, for the data of one series or of a whole panel."""
        count, linear = len(prior.NAMES) + data.constants["pull"].shape[-1], bare(self.model)
        if isinstance(linear, LinearAR):
            count += data.constants["model.slopes_sd"].shape[-1] + linear.shape_size
        return count

    def traits_log_likelihood(self, traits: Traits, params: Params, data: Data) -> Array:
        """The log likelihood, were the traits these."""
        return self.log_likelihood(prior.write(traits, params, data), data).sum()

    def _setting(self, y: Values, exog: Exog) -> Setting:
        borrowed = Borrowed(*(self.pool[name] for name in Borrowed._fields))
        whole, errors, constants = setting(self.parts, y, exog, self.ticks, borrowed=borrowed)
        loadings = self.pool["wave_sd"] * constants["magnitude"] / constants["size"]
        pool = self.pool | {"wave_loading": loadings}
        return Setting(whole, errors, constants | {f"pool_{name}": pool[name] for name in pool})


@dataclass(frozen=True)
class Reallocate:
    """Two steps on a series' cluster: a Gibbs draw given its traits, and a jump that takes them
    along. The jump also draws afresh the numbers that size the waves, which the waves would pin.

    It is proposed from the `Approximation`, which this kernel learns in warm-up.
    """

    member: Member

    def init(self, params: Params, data: Data) -> Approximation:
        return Approximation.flat(prior.read(params, data))

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        (params, guess, clock), keys = state, jax.random.split(key, 4)
        centers, log_weights = (jnp.asarray(data.constants[f"pool_{k}"]) for k in _OF_CLUSTERS)
        traits = prior.read(params, data)
        cluster = categorical(keys[0], log_weights + prior.log_density(traits, centers, data))
        scores = guess.scores(traits, centers[cluster], data)
        renewed = prior.named(prior.OF_WAVES, len(scores.numbers))
        fresh = jnp.where(renewed, jax.random.normal(keys[1], renewed.shape), scores.numbers)

        def weigh(end: tuple[Array, Array]) -> tuple[Array, Array, Traits, Traits]:
            """One end of the jump: its log density over that of proposing it, its cluster, its
            traits and the likelihood's gradient there."""
            numbers, is_new = end
            at = functools.partial(guess.traits, scores._replace(numbers=numbers), data=data)
            in_each, log_priors = jax.vmap(at)(centers)
            guessed = jax.vmap(guess.log_likelihood, (0, None))(in_each, data)
            logits = log_weights + log_priors + guessed
            chosen = jnp.where(is_new, categorical(keys[2], logits), cluster)
            moved = Traits(*(rows[chosen] for rows in in_each))
            exact, gradient = jax.value_and_grad(self.member.traits_log_likelihood)(
                moved, params, data
            )
            log_weight = exact - guessed[chosen] + logsumexp(logits) + renewed @ numbers**2 / 2
            return log_weight, chosen, moved, gradient

        # One loop for both ends, so that the likelihood compiles once.
        ends = jnp.stack([scores.numbers, fresh]), jnp.array([False, True])
        (old, new), clusters, moved, gradients = jax.lax.map(weigh, ends)
        log_ratio = jnp.nan_to_num(new - old, nan=-jnp.inf)
        gradient, proposed = Traits(*(g[0] for g in gradients)), Traits(*(m[1] for m in moved))
        guess = guess.learn(traits, gradient, centers[cluster], data, clock)
        accepted = jnp.log(open_uniform(keys[3])) < log_ratio
        traits, cluster = select(accepted, (proposed, clusters[1]), (traits, cluster))
        params = prior.write(traits, params, data) | {"pool_cluster": cluster}
        return State(params, guess, clock), {"acceptance": jnp.exp(log_ratio.clip(max=0))}


_OF_CLUSTERS = "centers", "log_weights"


def center_of(params: Params, data: Data) -> Float[Array, " traits"]:
    """The center of the series' cluster."""
    return jnp.asarray(data.constants["pool_centers"])[params["pool_cluster"]]


def _is_telling(y: Values) -> bool:
    seen = y[~np.isnan(y)]
    return len(seen) >= _FEWEST_TO_EXAMINE and np.ptp(seen) > 0
