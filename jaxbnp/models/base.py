"""What the engine needs from a model."""

import abc
import dataclasses
import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, noise_floor, robust_scaling
from jaxbnp.errors import InputError, check_choice, check_count
from jaxbnp.kernels.allocations import counts
from jaxbnp.kernels.base import Block, Params, Sweep
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Prior, Sites
from jaxbnp.priors.hyperparameters import register_pytree

MOST_LAGS = 100
LONGEST_LAG = 100_000
UNSAVED = {"unsaved": True}  # in a file, for an option that is a function

# Draws of the recorded parameters on the host, each with (chain, draw) in front.
Draws = dict[str, np.ndarray]


class Variable(NamedTuple):
    """Draws of one quantity as users see it, with (chain, draw) in front of `dims`.

    Args:
        values: The draws.
        dims: The names of the dimensions after chain and draw.
        monitored: Make it a row of the summary and a test of convergence. Label switching must
            then leave it unchanged.
        coords: The labels of those dimensions. `input` is labelled for you.
    """

    values: np.ndarray
    dims: tuple[str, ...] = ()
    monitored: bool = False
    coords: Mapping[str, Sequence[Any]] | None = None

    @classmethod
    def plain(cls, name: str, values: np.ndarray) -> "Variable":
        """Draws with numbered dimensions, which are not monitored.

        Args:
            name: The stem of the dimensions' names.
            values: The draws, with (chain, draw) in front.

        Returns:
            The variable.
        """
        return cls(values, tuple(f"{name}_dim_{i}" for i in range(values.ndim - 2)))


@dataclasses.dataclass(frozen=True)
class Model(abc.ABC):
    """An immutable description of a transition density. It holds no data.

    A subclass is a frozen dataclass that supplies `prior_sites`, `mixture` and `sweep`. These are
    pure JAX, on a flat dict of arrays in working units. The other methods have defaults. A prior
    that does not suit `prior_sites` can be written as `sample_prior` and `log_prior` instead.

    A model is a pytree. Its leaves are the numbers of any `jaxbnp.priors.Prior` in its fields, so
    models that differ only in those numbers share their compiled code.

    Args:
        lags: A count, or a list such as `[1, 12]`.
    """

    lags: int | Sequence[int] = 1

    #: The class of `prior` when it is not a name, so that a saved fit can rebuild it.
    prior_type: ClassVar[type | None] = None
    #: Whether `prepare` builds on the values of the inputs, which then cannot be latent.
    fixed_inputs: ClassVar[bool] = False
    #: Whether it has no meaning without inputs. With `lags=0` a structure then fits `LinearAR`.
    needs_inputs: ClassVar[bool] = False
    #: Whether a fit leaves out a wild value that the next ones ignore, as it does a gap.
    omits_outliers: ClassVar[bool] = False
    #: Whether its "auto" chains on a long series start from a warm-up on some of the rows.
    rehearses: ClassVar[bool] = False
    #: Whether a large fit is quicker on an accelerator, and so goes to one unasked.
    accelerates: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register_pytree(cls, cls._pytree_children)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", _check_lags(self.lags))

    def _pytree_children(self) -> dict[str, Any]:
        """The fields that hold a prior's numbers: its own, or those of a model inside it."""
        fields = {field.name: getattr(self, field.name, None) for field in dataclasses.fields(self)}
        return {name: value for name, value in fields.items() if isinstance(value, Prior | Model)}

    @property
    def lag_list(self) -> tuple[int, ...]:
        """The lags in the order of the inputs: most recent first."""
        return tuple(range(1, self.lags + 1)) if isinstance(self.lags, int) else tuple(self.lags)

    # The mathematics

    def prior_sites(self, data: Data) -> Sites:
        """Declare the prior. `sample_prior`, `log_prior`, `marginal_block` and `numpyro_prior`
        all follow from it.

        Args:
            data: The transitions. A prior may use `data.x` and `data.constants`, never the values
                of `data.y`.

        Returns:
            A site for every parameter.
        """
        raise InputError(
            f"{type(self).__name__} does not declare its prior as sites. Give it a method "
            "prior_sites(self, data) that returns jaxbnp.priors.Sites."
        )

    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        """Draw from the prior.

        Args:
            key: A JAX random key.
            data: The transitions. A prior never uses the values of `data.y`.

        Returns:
            Every parameter.
        """
        return self.prior_sites(data).sample(key)

    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        """Score the parameters under the prior.

        Args:
            params: The parameters of one draw.
            data: The transitions, in working units.

        Returns:
            The log prior density of the parameters other than `allocation`.
        """
        return self.prior_sites(data).log_density(params)

    @abc.abstractmethod
    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        """The transition density, as a mixture of normals.

        Args:
            params: One draw. Use only the parameters that `record` keeps.
            x: The lags and covariates at some points, in working units.

        Returns:
            The mixture at each point, as (points, components).
        """

    @abc.abstractmethod
    def sweep(self, name: str = "auto") -> Sweep:
        """Build a sampler.

        Args:
            name: "auto" for the quickest, or "gibbs" for the paper's.

        Returns:
            Its named kernels, in order.
        """

    def at_rows(self, params: Params, data: Data) -> Mixture:
        """The transition at the data's own inputs.

        Args:
            params: A chain's state, which may hold more than `record` keeps.
            data: The transitions, in working units.

        Returns:
            The mixture at each row.
        """
        return self.mixture(params, data.x)

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        """Score the data, with the allocations summed out.

        Args:
            params: The parameters of one draw.
            data: The transitions, in working units.

        Returns:
            The log density of each transition, and zero on padding.
        """
        return jnp.where(data.mask, self.at_rows(params, data).logpdf(data.y), 0.0)

    def log_density(self, params: Params, data: Data) -> Float[Array, ""]:
        """Score the parameters under the posterior. It works under `jit`, `vmap` and `grad`.

        Args:
            params: The parameters of one draw.
            data: The transitions, in working units.

        Returns:
            The unnormalised log posterior density.
        """
        return self.log_prior(params, data) + self.log_likelihood(params, data).sum()

    def marginal_block(self, *, normalised: bool = True) -> Block:
        """Every parameter in unconstrained coordinates, with the allocations summed out.

        Args:
            normalised: With False the density lacks the prior's constants, which saves time. See
                `Sites.constrain` for when that is right.

        Returns:
            A block for `Hamiltonian` or `start_block`. After a step on it, draw any allocations
            afresh before a kernel reads them.
        """

        def constrain(position: Any, data: Data) -> tuple[Params, Float[Array, ""]]:
            values, log_prior = self.prior_sites(data).constrain(position, normalised=normalised)
            return {name: values[name] for name in values if name != "allocation"}, log_prior

        def log_density(position: Any, params: Params, data: Data) -> Float[Array, ""]:
            values, log_prior = constrain(position, data)
            return log_prior + self.log_likelihood(params | values, data).sum()

        return Block(
            read=lambda params, data: self.prior_sites(data).unconstrain(params),
            write=lambda position, params, data: constrain(position, data)[0],
            log_density=log_density,
        )

    def simulate(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Data]:
        """Draw new values at the inputs of `data`.

        Args:
            key: A JAX random key.
            params: The parameters of one draw.
            data: The transitions, in working units.

        Returns:
            The parameters, with the new values' `allocation` if they have one, and the data with
            the new `y`.
        """
        allocation, y = self.at_rows(params, data).sample(key)
        if "allocation" in params:
            params = params | {"allocation": allocation}
        return params, data._replace(y=jnp.where(data.mask, y, 0.0))

    # From a series to a chain

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        """Choose the working units, in NumPy. Raise InputError for unusable data.

        Args:
            series: The complete transitions, in the units of the series.

        Returns:
            The working units, and the arrays for `Data.constants`.
        """
        scaling = robust_scaling(series)
        return scaling, {"noise_floor": noise_floor(series, scaling)}

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Draw a starting point. Those of different keys should be well dispersed.

        Args:
            key: A JAX random key.
            data: The transitions, in working units.

        Returns:
            Every parameter.
        """
        return self.sample_prior(key, data)

    def start_block(self) -> Block | None:
        """Say how gradient ascent refines a starting point.

        Returns:
            The coordinates in which it climbs, or None to keep the point as it is.
        """
        return None

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        """Choose the default lengths of a run.

        Args:
            sampler: The sampler's name.
            transitions: How many the series has.

        Returns:
            The number of warm-up sweeps, and of sweeps for each kept draw.
        """
        return 1000, 1

    def numpyro_prior(self, data: Data) -> Params:
        """Draw from the prior inside a NumPyro model, at sites whose names end in `_raw`.

        Args:
            data: The transitions, in working units.

        Returns:
            The parameters that `mixture` needs.
        """
        params = self.prior_sites(data).numpyro_sample()
        return {name: value for name, value in params.items() if name != "allocation"}

    # From a chain to results

    def record(self, params: Params, data: Data) -> Params:
        """Choose what to keep of a draw. Its size must not grow with the length of the series.

        Args:
            params: A chain's state.
            data: The transitions, in working units.

        Returns:
            The arrays to keep, by name. By default they are all but the `allocation`. A model with
            the sticks `log_leftover` also keeps `n_components`, the number that hold some row.
        """
        kept = {name: value for name, value in params.items() if name != "allocation"}
        if {"allocation", "log_leftover"} <= params.keys():
            sizes = counts(params["allocation"], data, len(params["log_leftover"]) + 1)
            kept["n_components"] = (sizes > 0).sum()
        return kept

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        """Report the posterior for the summary and ArviZ, in NumPy.

        Args:
            draws: What `record` kept, with (chain, draw) in front.
            scaling: The working units.

        Returns:
            The quantities that users see, by name and in the units of the series. By default they
            are the draws as they are, with any `concentration` and `n_components` of sticks
            monitored.
        """
        monitored = ("concentration", "n_components") * ("log_leftover" in draws)
        return {
            name: Variable.plain(name, values)._replace(monitored=name in monitored)
            for name, values in draws.items()
        }

    def offer(self, kind: type) -> Any:
        """Ask for further results.

        Args:
            kind: `LagComponents`, `LinearComponents` or `CyclicComponents`.

        Returns:
            What supplies them, which is the model itself if it inherits from `kind`. None if the
            model has no such results.
        """
        return self if isinstance(self, kind) else None

    def spilled_weight(self, draws: Draws) -> float:
        """Measure how much the truncation of an infinite mixture matters.

        Args:
            draws: What `record` kept, with (chain, draw) in front.

        Returns:
            The mean weight of the last component, or zero if nothing is truncated.
        """
        return 0.0

    def idle_lags(self, draws: Draws) -> tuple[int, ...]:
        """Find the lags that have next to no influence.

        Args:
            draws: What `record` kept, with (chain, draw) in front.

        Returns:
            The lags without which a transition can still be asked for.
        """
        return ()

    def stable(self, draws: Draws, scaling: Scaling) -> Bool[np.ndarray, "chain draw"]:
        """Find the draws whose paths cannot explode, for `forecast(stable=True)`.

        Args:
            draws: What `record` kept, with (chain, draw) in front.
            scaling: The working units.

        Returns:
            Whether each draw is stable.
        """
        raise InputError(f"{type(self).__name__} cannot tell which draws are stable.")


@dataclasses.dataclass(frozen=True)
class Selectable(Model):
    """A model that takes `select`. Its own methods use every input: a fit puts it in a wrapper."""

    select: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("select", self.select, (False, True))


@dataclasses.dataclass(frozen=True)
class WithNamedPriors(Model):
    """A model with a field `prior` that is "default", "paper" or an instance of `prior_type`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        prior, prior_type = vars(self)["prior"], cast(type, self.prior_type)
        named = isinstance(prior, str) and prior in ("default", "paper")
        if not named and not isinstance(prior, prior_type):
            raise InputError(
                f'prior must be "default", "paper" or a {prior_type.__name__}, not {prior!r}.'
            )

    @property
    def hyperparameters(self) -> Any:
        """The `prior_type` that `prior` stands for."""
        prior = vars(self)["prior"]
        if not isinstance(prior, str):
            return prior
        return self._paper_prior() if prior == "paper" else _default_prior(self.prior_type)

    def _paper_prior(self) -> Prior:
        return cast(Any, self.prior_type).paper()

    def _pytree_children(self) -> dict[str, Any]:
        return super()._pytree_children() | {"prior": self.hyperparameters}


@functools.cache
def _default_prior(prior_type: type) -> Prior:
    return prior_type()


def as_plain(value: Any) -> Any:
    """A model or any of its options as JSON."""
    if dataclasses.is_dataclass(value) and not callable(value):
        fields = (field.name for field in dataclasses.fields(value) if field.init)
        return {name: as_plain(getattr(value, name)) for name in fields}
    if isinstance(value, tuple | list):
        return [as_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if value is None or isinstance(value, str | numbers.Real) else UNSAVED


def as_hashable(options: dict[str, Any]) -> dict[str, Any]:
    """Options that were read from JSON, with their lists turned back into tuples."""

    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {name: frozen(value) for name, value in options.items()}


def _check_lags(lags: Any) -> int | tuple[int, ...]:
    """A count, or a sorted tuple unless the lags are 1, 2, ..., so that like models are equal."""
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        return check_count("lags", lags, 0, MOST_LAGS)
    listed = sorted(check_count("Each lag", lag, 1, LONGEST_LAG) for lag in lags)
    check_count("The number of lags", len(listed), 1, MOST_LAGS)
    if len(set(listed)) < len(listed):
        raise InputError(f"lags must not repeat, but they are {listed}.")
    return len(listed) if listed[-1] == len(listed) else tuple(listed)
