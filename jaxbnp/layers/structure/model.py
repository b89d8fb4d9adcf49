"""A model inside a filter, as a model in its own right.

Given the filter's parameters, y maps to the errors one to one, so the likelihood is exact. A sweep
is the inner model's sweep on the errors, then a Hamiltonian step on the filter.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions, padded_length, rounded
from jaxbnp.data.scaling import Scaling
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.kernels.base import Block, Params, Sweep, gibbs
from jaxbnp.kernels.hamiltonian import Hamiltonian
from jaxbnp.layers.base import (
    Exog,
    Values,
    View,
    filled,
    lagged,
    nested,
    padded,
)
from jaxbnp.layers.rounding import Rounded
from jaxbnp.layers.structure import filter, prior
from jaxbnp.layers.structure.base import StructureLayer
from jaxbnp.layers.structure.filter import FilterParameters
from jaxbnp.layers.structure.memory import FilterMemory
from jaxbnp.layers.structure.preparation import Setting, setting
from jaxbnp.layers.wrapper import block_around, refreshed
from jaxbnp.models.base import Draws

_LEAPFROG_STEPS, _ACCEPTANCE = 16, 0.85
_LOG_NOISE = -0.3, 1.0  # the prior's mean and sd, in spreads of the changes over one season
_KEPT = tuple(f"structure_{name}" for name in FilterParameters._fields)
_EXACT = ("origin", "unit", "smallest", "x_center", "x_scale", "frequency")  # for results alone


@dataclass(frozen=True, kw_only=True)
class Structured(StructureLayer):
    """Errors before the first value count as zero, so every value has a term in the likelihood."""

    ticks: Int[np.ndarray, " times"] | None = field(default=None, compare=False, repr=False)
    shifts: tuple[int, ...] = field(default=(), compare=False, repr=False)

    parameter_names = ("structure", *_KEPT)
    #: The layer's parameters that its Hamiltonian step moves.
    coordinate_names: ClassVar[tuple[str, ...]] = ("structure",)

    # From a series to a chain

    def placed(
        self, y: Values, exog: Exog, timeline: Timeline, shifts: tuple[int, ...]
    ) -> "Structured":
        return replace(self, ticks=timeline.ticks(np.arange(len(y))), shifts=shifts)

    def basis(self, y: Values, exog: Exog) -> Transitions:
        (_, errors, constants), lags = self._setting(y, exog), self.model.lag_list
        errors, rows = rounded(errors), np.flatnonzero(constants["row_seen"])
        past = [np.append(np.zeros(lag), errors)[: len(errors)] for lag in lags]
        x = np.column_stack([*past, self._inputs(exog[constants["skip"] :])])[rows]
        return Transitions(x, errors[rows], constants["skip"] + rows, lags, errors[rows])

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        scaling, constants = super().prepare(series)
        # The filter centers the records' errors, and the latent ones may lie well to one side.
        return scaling, constants | ({"intercept_sd": 1.0} if self._rounded and self.joint else {})

    def data(
        self,
        y: Values,
        exog: Exog,
        scaling: Scaling,
        constants: dict[str, Any],
        length: int | None = None,
    ) -> Data:
        whole, _, fixed = self._setting(y, exog)
        length, skip = length or _padded_length(len(whole)), fixed["skip"]
        # The filter and the model cannot both have the scale, or it would wander between them.
        rough = np.log(fixed.pop("rough_noise") / fixed["size"])
        fixed["log_noise_mean"], fixed["log_noise_sd"] = _LOG_NOISE if self.joint else (rough, 0.0)
        fixed = {k: np.asarray(v) if k in _EXACT else rounded(v) for k, v in fixed.items()}
        fixed |= nested(scaling, constants) | {"row_modelled": np.ones(len(whole), bool)}
        fixed = {k: padded(v[:length], length) if "row_" in k else v for k, v in fixed.items()}
        x = padded(self._inputs(exog[skip:]), length)
        data = Data(x, padded(whole, length), fixed["row_modelled"], fixed)
        return self.with_cells(data, y[skip:])

    def noise_size(self, data: Data) -> float:
        fixed = data.constants
        return fixed["unit"] * fixed["size"] * np.exp(fixed["log_noise_mean"])

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        filter_key, model_key = jax.random.split(key)
        start = data.constants["start"]
        spread = np.where(np.arange(len(start)) < len(prior.SCALARS), 0.7, 0.1)
        params = {"structure": start + spread * jax.random.normal(filter_key, start.shape)}
        return params | self.model.initial(model_key, self.inner_data(params, data))

    def start_block(self) -> Block:
        """The filter's coordinates. A `LinearAR` has few, and they move with them."""
        inner = self.model.start_block() if self.joint else None

        def read(params: Params, data: Data) -> Params:
            joined = inner.read(params, self.inner_data(params, data)) if inner else {}
            return {name: params[name] for name in self.coordinate_names} | joined

        def log_density(position: Params, params: Params, data: Data) -> Array:
            params = params | position
            errors, log_slopes = self.filtered(params, data)
            terms = self.layer_log_prior(params, data) + log_slopes.sum()
            return terms + self.model.log_density(self.inner_params(params), errors)

        return Block(read, lambda position, *_: position, log_density)

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        warmup, thin = self.model.schedule(sampler, transitions)
        return (warmup, thin) if self.joint else (max(warmup, 600), thin)

    def sweep(self, name: str = "auto") -> Sweep:
        whole = super().sweep(name)
        return Sweep(structure=whole["structure"]) if self.joint else whole

    def around(self, inner: Sweep) -> Sweep:
        path = Hamiltonian(self.start_block(), _LEAPFROG_STEPS, _ACCEPTANCE, dense=True)
        return inner.append(structure=path, structure_allocations=gibbs(self.refresh))

    # From a chain to results

    def record(self, params: Params, data: Data) -> Params:
        kept = self.model.record(*self.inner(params, data))
        parameters = filter.from_coordinates(params["structure"], data)
        return kept | {
            name: value for name, value in zip(_KEPT, parameters, strict=True) if value.size
        }

    def view(self, draws: Draws, data: Data) -> View:
        size = draws["structure_noise"].size

        def flat(name: str) -> np.ndarray:
            values = draws.get(name, np.empty((*draws["structure_noise"].shape, 0)))
            return np.ascontiguousarray(values.reshape(size, *values.shape[2:]).T)

        memory = FilterMemory(
            self.parts, self.lag_list, FilterParameters(*map(flat, _KEPT)), data.constants
        )
        return View(self.inner_params(draws), memory=memory)

    def counted(self, data: Data) -> Bool[np.ndarray, " times"]:
        return np.pad(data.constants["row_seen"], (int(data.constants["skip"]), 0))

    # The mathematics

    def errors(self, params: Params, data: Data) -> tuple[Array, Array]:
        return filter.errors(filter.from_coordinates(params["structure"], data), data)

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        filter_key, model_key = jax.random.split(key)
        params = {"structure": prior.sample_prior(filter_key, data)}
        return params | self.sample_inner_prior(model_key, data)

    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        inner = self.model.log_prior(*self.inner(params, data))
        return self.layer_log_prior(params, data) + inner

    def layer_log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        """The log prior density, without the inner model's."""
        return prior.log_prior(params["structure"], data)

    def marginal_block(self, *, normalised: bool = True) -> Block:
        """The filter's parameters are kept in unconstrained coordinates already."""

        def coordinates(params: Params, data: Data) -> Params:
            return {"structure": params["structure"]}

        def constrain(position: Params, data: Data) -> tuple[Params, Data, Array]:
            errors, log_slopes = self.filtered(position, data)
            terms = prior.log_prior(position["structure"], data) + log_slopes.sum()
            return coordinates(position, data), errors, terms

        inner = self.model.marginal_block(normalised=normalised)
        return block_around(inner, self, coordinates, constrain)

    def simulate(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Data]:
        """Draw all the errors, those at the gaps too, and then the series that they drive.

        Under a power an error is not linear in its value, so the values cannot come one at a time.
        """
        if self._rounded:  # then they must, since the records drive the filter, and it has no power
            return super().simulate(key, params, data)
        inner, fixed = self.inner_params(params), data.constants

        def extend(time: Array, u: Array) -> Array:
            inner_data = lagged(u, data.x, self.lag_list, data)
            drawn = self.model.at_rows(inner, inner_data).sample(jax.random.fold_in(key, time + 1))
            new = u + fixed["scaling.y_scale"] * (drawn[1] - inner_data.y)
            return jnp.where(data.mask & (jnp.arange(len(u)) == time), new, u)

        u = jax.lax.fori_loop(0, len(data.y), extend, jnp.zeros_like(data.y))
        coordinates = params["structure"]
        parameters = filter.from_coordinates(coordinates, data)
        y, errors = filter.series(parameters, u, data)
        if gaps := len(parameters.gaps):
            rows = jnp.nonzero(data.mask & ~fixed["row_seen"], size=gaps)[0]
            drawn = jnp.where(
                fixed["gap_used"], errors[rows] / parameters.noise, coordinates[-gaps:]
            )
            coordinates = jnp.concatenate([coordinates[:-gaps], drawn])
        inner_data = lagged(u, data.x, self.lag_list, data)
        params = (
            params
            | {"structure": coordinates}
            | refreshed(self.model, jax.random.fold_in(key, 0), inner, inner_data)
        )
        return params, data._replace(y=jnp.where(data.mask, y, 0.0))

    def with_gap_moved(self, params: Params, data: Data, time: Array, change: Array) -> Params:
        first_gap = len(params["structure"]) - len(data.constants["gap_used"])
        index = (first_gap + jnp.asarray(data.constants["row_gap"]))[time]
        return params | {"structure": params["structure"].at[index].add(change, mode="drop")}

    @property
    def _rounded(self) -> bool:
        return isinstance(self.model, Rounded)

    def _setting(self, y: Values, exog: Exog) -> Setting:
        return setting(self.parts, y, exog, self.ticks, self.shifts)

    def _inputs(self, exog: Exog) -> Exog:
        """The covariates that go to the inner model."""
        return filled(exog[:, :0] if self.parts.regression else exog)


def _padded_length(rows: int) -> int:
    """There are fewer lengths than for a plain fit, since compiling costs more than sampling."""
    return (
        max(64, 1 << (rows - 1).bit_length())
        if rows <= 256
        else padded_length(-(-rows // 128) * 128)
    )
