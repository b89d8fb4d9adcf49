"""The joint model of a panel: a Dirichlet process mixture over the priors of its series.

Every array of its `Data`, and every parameter of a series, has the series along its first axis. A
sweep draws what is shared, and then maps the series' own sweep over them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxbnp.backend import hardware
from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.base import Block, Info, Params, State, Sweep, gibbs, initial_tuning
from jaxbnp.kernels.hamiltonian import Force, Hamiltonian
from jaxbnp.layers.pooling import prior
from jaxbnp.layers.pooling.approximation import Approximation
from jaxbnp.layers.pooling.member import Member, center_of
from jaxbnp.models.base import Model
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.numerics.variates import categorical
from jaxbnp.priors import Gamma, Normal, Sites, StickBreaking

#: The panel's own parameters. The concentration and the sticks of a series' model have other names.
SHARED = ("panel_concentration", "panel_sticks", "panel_centers")

_CONCENTRATION = 2.0, 4.0  # the shape and rate of its gamma prior: a few clusters among hundreds
_REPEATS = 3  # of the shared draws in a sweep, which cost little beside the series' own
_LEAPFROG_STEPS, _ACCEPTANCE = 6, 0.75

_Centers = Float[Array, "clusters traits"]
_BySeries = Float[Array, "series traits"]


@dataclass(frozen=True, kw_only=True)
class Panel(Model):
    member: Member
    clusters: int = 12  # the truncation

    @classmethod
    def of(cls, series: list[tuple[Any, Data]]) -> tuple["Panel", Data]:
        """The panel of these members and its data, from theirs, which have one shape."""
        members, data = zip(*series, strict=True)
        return cls(member=members[0]), jax.tree.map(lambda *leaves: np.stack(leaves), *data)

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        raise NotImplementedError("A panel's predictions are those of its members.")

    def sweep(self, name: str = "auto") -> Sweep:
        return Sweep(clusters=gibbs(self._draw_clusters), series=_SeriesAndCenters(self, name))

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Every cluster starts at the season of some series. Surplus ones soon merge."""
        series_key, row_key, cluster_key = jax.random.split(key, 3)
        own = jax.vmap(self.member.initial)(_keys(series_key, data), data)
        traits, loadings, sds = _traits(own, data)
        rows = jax.random.randint(row_key, (self.clusters,), 0, len(traits))
        centers = (loadings * traits / (sds**2 + loadings**2))[rows]
        fits = normal_logpdf(traits[:, None], loadings[:, None] * centers, sds[:, None] ** 2).sum(2)
        even = jnp.log1p(-1 / jnp.arange(self.clusters, 1.0, -1))
        shared = dict(zip(SHARED, (jnp.ones(()), even, centers), strict=True))
        return own | shared | {"pool_cluster": categorical(cluster_key, fits)}

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        shared_key, series_key = jax.random.split(key)
        shared = self._shared_sites(data).sample(shared_key)

        def draw(_: Params, data: Data, key: PRNGKeyArray) -> Params:
            return self.member.sample_prior(key, data)

        return shared | each_series(draw, shared, data, _keys(series_key, data))

    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        log_weights = sticks.log_weights(params["panel_sticks"])[params["pool_cluster"]]
        of_series = each_series(self.member.log_prior, params, data) + log_weights
        return self._shared_sites(data).log_density(params) + of_series.sum()

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, "series times"]:
        return each_series(self.member.log_likelihood, params, data)

    def simulate(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Data]:
        def draw(own: Params, data: Data, key: PRNGKeyArray) -> tuple[Params, Data]:
            return self.member.simulate(key, own, data)

        own, drawn = each_series(draw, params, data, _keys(key, data))
        constants = {name: drawn.constants[name] for name in data.constants}
        return params | own, drawn._replace(constants=constants)

    def record(self, params: Params, data: Data) -> Params:
        """Also each series' log densities, and the mean over the series of their prior means."""

        def of_series(own: Params, data: Data) -> Params:
            loadings = prior.of_traits(prior.read(own, data), data)[0]
            return self.member.record(own, data) | {
                "series_log_likelihood": self.member.log_likelihood(own, data).sum(),
                "series_log_prior": self.member.log_prior(own, data),
                "panel_means": loadings * center_of(own, data),
            }

        kept = each_series(of_series, params, data) | {name: params[name] for name in SHARED}
        return kept | {"panel_means": kept["panel_means"].mean(axis=0)}

    def _shared_sites(self, data: Data) -> Sites:
        return Sites(
            panel_concentration=Gamma(*_CONCENTRATION),
            panel_sticks=lambda panel_concentration: StickBreaking(
                panel_concentration, self.clusters
            ),
            panel_centers=Normal(size=(self.clusters, self.member.count_traits(data))),
        )

    def _draw_clusters(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """Given the traits: the clusters with their centers integrated out, then all else."""
        of_series = _traits(params, data)

        def draw(number: Array, last: Params) -> Params:
            keys = jax.random.split(jax.random.fold_in(key, number), 5)
            concentration, log_weights = last[SHARED[0]], sticks.log_weights(last["panel_sticks"])
            cluster, totals = _reallocate(keys[0], last["pool_cluster"], log_weights, *of_series)
            precisions, shifts = totals
            centers = Normal(shifts / precisions, precisions**-0.5).sample(keys[1])
            sizes = jax.nn.one_hot(cluster, self.clusters).sum(axis=0)
            log_leftover = sticks.draw_given_counts(keys[2], sizes, concentration)
            order, log_leftover = sticks.relabel(keys[3], log_leftover, concentration)
            conditional = Gamma(*sticks.concentration_given(log_leftover, *_CONCENTRATION))
            shared = conditional.sample(keys[4]), log_leftover, centers[order]
            relabelled = jnp.argsort(order).astype(cluster.dtype)[cluster]
            return dict(zip(SHARED, shared, strict=True)) | {"pool_cluster": relabelled}

        first = {name: params[name] for name in (*SHARED, "pool_cluster")}
        return jax.lax.fori_loop(0, _REPEATS, draw, first)


@dataclass(frozen=True)
class _SeriesAndCenters:
    """A Hamiltonian step on the centers that takes the series along, and then their own sweeps."""

    panel: Panel
    name: str

    def init(self, params: Params, data: Data) -> PyTree:
        sweep = self.panel.member.sweep(self.name)
        series = each_series(lambda own, data: initial_tuning(sweep, own, data), params, data)
        return {"series": series, "centers": self._path(series["cluster"]).init(params, data)}

    def __call__(self, key: PRNGKeyArray, state: State, data: Data) -> tuple[State, Info]:
        (params, tuning, clock), (path_key, series_key) = state, jax.random.split(key)
        path, sweep = self._path(tuning["series"]["cluster"]), self.panel.member.sweep(self.name)
        (params, of_centers, _), report = path(
            path_key, State(params, tuning["centers"], clock), data
        )

        def advance(own: Params, data: Data, tuning: PyTree, key: PRNGKeyArray) -> tuple:
            moved, info = sweep(key, State(own, tuning, clock), data)
            return moved.params, moved.tuning, info

        keys = _keys(series_key, data)
        own, of_series, info = each_series(advance, params, data, tuning["series"], keys)
        info |= {f"centers_{field}": value for field, value in report.items()}
        return State(params | own, {"series": of_series, "centers": of_centers}, clock), info

    def _path(self, guesses: Approximation) -> Hamiltonian:
        """The position is the centers, in units of their approximate posterior."""

        def members(params: Params) -> Float[Array, "clusters series"]:
            return jax.nn.one_hot(params["pool_cluster"], self.panel.clusters, axis=0)

        def units(params: Params, data: Data) -> _Centers:
            information = jax.vmap(Approximation.information)(guesses, data)
            return jax.lax.rsqrt(1 + members(params) @ information)

        def follow(own: Params, data: Data, guess: Approximation, center: Array) -> tuple:
            """A series' log density and its parameters, once its center has moved here."""
            scores = guess.scores(prior.read(own, data), center_of(own, data), data)
            traits, log_prior = guess.traits(scores, center, data)
            log_likelihood = self.panel.member.traits_log_likelihood(traits, own, data)
            return log_prior + log_likelihood, prior.write(traits, own, data)

        def at(function: Callable, position: _Centers, params: Params, data: Data) -> tuple:
            centers = position * units(params, data)
            by_series = centers[params["pool_cluster"]]
            return centers, *each_series(function, params, data, guesses, by_series)

        def write(*arguments: Any) -> Params:
            centers, _, own = at(follow, *arguments)
            return own | {"panel_centers": centers}

        def log_density(*arguments: Any) -> Float[Array, ""]:
            centers, of_series, _ = at(follow, *arguments)
            return of_series.sum() - (centers**2).sum() / 2

        def force(params: Params, data: Data) -> Force:
            """The exact gradient, a series at a time, so that no series' filter is stored."""

            def gradient(position: _Centers) -> _Centers:
                centers, pulls, _ = at(jax.grad(follow, 3, has_aux=True), position, params, data)
                return (members(params) @ pulls - centers) * units(params, data)

            return gradient

        def read(params: Params, data: Data) -> _Centers:
            return params["panel_centers"] / units(params, data)

        return Hamiltonian(Block(read, write, log_density), _LEAPFROG_STEPS, _ACCEPTANCE, force)


def each_series(function: Callable[..., PyTree], params: Params, data: Data, *more: PyTree) -> Any:
    """`function(params, data, *more)` of each series, with the clusters among its constants.

    An accelerator takes the series under `vmap`. On the CPU a loop is quicker.
    """
    own = {name: value for name, value in params.items() if name not in SHARED}
    log_weights = sticks.log_weights(params["panel_sticks"])
    clusters = {"pool_centers": params["panel_centers"], "pool_log_weights": log_weights}

    def of_series(arguments: tuple) -> PyTree:
        own, data, *more = arguments
        return function(own, data._replace(constants=data.constants | clusters), *more)

    arguments = own, data, *more
    return (
        jax.lax.map(of_series, arguments) if hardware.on_cpu() else jax.vmap(of_series)(arguments)
    )


def _keys(key: PRNGKeyArray, data: Data) -> PRNGKeyArray:
    return jax.random.split(key, len(data.y))


def _traits(params: Params, data: Data) -> tuple[_BySeries, _BySeries, _BySeries]:
    """Every series' traits, with their loadings and standard deviations."""

    def of_series(own: Params, data: Data) -> tuple[Array, ...]:
        traits = prior.read(own, data)
        return traits.flat(), *prior.of_traits(traits, data)

    own = {name: value for name, value in params.items() if name not in SHARED}
    traits, loadings, sds = jax.vmap(of_series)(own, data)
    return traits, loadings, sds


def _reallocate(
    key: PRNGKeyArray,
    cluster: Int[Array, " series"],
    log_weights: Float[Array, " clusters"],
    traits: _BySeries,
    loadings: _BySeries,
    sds: _BySeries,
) -> tuple[Int[Array, " series"], Float[Array, "2 clusters traits"]]:
    """Draw each series' cluster in turn, with the centers integrated out (Neal 2000, algorithm 3).

    Also gives each center's conditional precision, and that times its mean.
    """
    evidence = jnp.stack([loadings, traits], axis=1) * (loadings / sds**2)[:, None]

    def share(label: Array, evidence: Array) -> Array:
        return evidence[:, None] * jax.nn.one_hot(label, len(log_weights))[:, None]

    def draw(totals: Array, series: tuple[Array, ...]) -> tuple[Array, Array]:
        key, label, evidence, traits, loadings, sds = series
        precisions, shifts = totals = totals - share(label, evidence)
        means, variances = loadings * shifts / precisions, sds**2 + loadings**2 / precisions
        label = categorical(key, log_weights + normal_logpdf(traits, means, variances).sum(axis=1))
        return totals + share(label, evidence), label

    totals = jax.vmap(share)(cluster, evidence).sum(axis=0).at[0].add(1.0)
    by_series = jax.random.split(key, len(cluster)), cluster, evidence, traits, loadings, sds
    totals, cluster = jax.lax.scan(draw, totals, by_series)
    return cluster, totals
