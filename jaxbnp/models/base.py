"""What the engine needs from a model."""

import abc
import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling, noise_floor, robust_scaling
from jaxbnp.errors import InputError, check_choice, check_count
from jaxbnp.kernels.base import Block, Params, Sweep
from jaxbnp.numerics.mixture import Mixture

MOST_LAGS = 100
LONGEST_LAG = 100_000
UNSAVED = {"unsaved": True}  # in a file, for an option that is a function

# Draws of the recorded parameters on the host, each with (chain, draw) in front.
Draws = dict[str, np.ndarray]


class Variable(NamedTuple):
    """Draws of one quantity as users see it, with (chain, draw) in front of `dims`.

    A `monitored` one is a row of the summary and a test of convergence, so label switching must
    leave it unchanged. The dimension `input` is labelled for you; label others in `coords`.
    """

    values: np.ndarray
    dims: tuple[str, ...] = ()
    monitored: bool = False
    coords: Mapping[str, Sequence[Any]] | None = None

    @classmethod
    def plain(cls, name: str, values: np.ndarray) -> "Variable":
        return cls(values, tuple(f"{name}_dim_{i}" for i in range(values.ndim - 2)))


@dataclasses.dataclass(frozen=True)
class Model(abc.ABC):
    """An immutable description of a transition density. It holds no data.

    A subclass is a frozen dataclass that supplies `sample_prior`, `log_prior`, `mixture` and
    `sweep`. These are pure JAX, on a flat dict of arrays in working units. The other methods have
    defaults.
    """

    lags: int | Sequence[int] = 1

    #: The class of `prior` when it is not a name, so that a saved fit can rebuild it.
    prior_type: ClassVar[type | None] = None
    #: Whether `prepare` builds on the values of the inputs, which then cannot be latent.
    fixed_inputs: ClassVar[bool] = False
    #: Whether a fit leaves out a wild value that the next ones ignore, as it does a gap.
    omits_slips: ClassVar[bool] = False
    #: Whether its "auto" chains on a long series start from a warm-up on some of the rows.
    rehearses: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "lags", _check_lags(self.lags))

    @property
    def lag_list(self) -> tuple[int, ...]:
        """The lags in the order of the inputs: most recent first."""
        return tuple(range(1, self.lags + 1)) if isinstance(self.lags, int) else tuple(self.lags)

    # The mathematics

    @abc.abstractmethod
    def sample_prior(self, key: PRNGKeyArray, data: Data) -> Params:
        """A draw of every parameter. It may use `data.x` and `data.constants`, never `data.y`."""

    @abc.abstractmethod
    def log_prior(self, params: Params, data: Data) -> Float[Array, ""]:
        """The log prior density of the parameters other than `allocation`."""

    @abc.abstractmethod
    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        """The transition at each point, as (points, components). It may use only what `record`
        keeps."""

    @abc.abstractmethod
    def sweep(self, name: str = "auto") -> Sweep:
        """The sampler called "auto" or "gibbs"."""

    def at_rows(self, params: Params, data: Data) -> Mixture:
        """The transition at the data's own inputs, from a chain's state."""
        return self.mixture(params, data.x)

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        """The log density of each transition, allocations summed out, and zero on padding."""
        return jnp.where(data.mask, self.at_rows(params, data).logpdf(data.y), 0.0)

    def log_density(self, params: Params, data: Data) -> Float[Array, ""]:
        """The unnormalised log posterior. It works under `jit`, `vmap` and `grad`."""
        return self.log_prior(params, data) + self.log_likelihood(params, data).sum()

    def simulate(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Data]:
        """Draw `y` at the inputs of `data`, and `allocation` with it if there is one."""
        allocation, y = self.at_rows(params, data).sample(key)
        if "allocation" in params:
            params = params | {"allocation": allocation}
        return params, data._replace(y=jnp.where(data.mask, y, 0.0))

    # From a series to a chain

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        """The working units and `Data.constants`, in NumPy. Raise InputError for unusable data."""
        scaling = robust_scaling(series)
        return scaling, {"noise_floor": noise_floor(series, scaling)}

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """A starting point. Those of different keys should be well dispersed."""
        return self.sample_prior(key, data)

    def start_block(self) -> Block | None:
        """The coordinates, if any, in which gradient ascent refines a starting point."""
        return None

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        """The default number of warm-up sweeps, and of sweeps for each kept draw."""
        return 1000, 1

    def numpyro_prior(self, data: Data) -> Params:
        """What `mixture` needs, from NumPyro sample sites whose names end in `_raw`."""
        raise InputError(
            f"{type(self).__name__} has no prior written in NumPyro. Fit it, and use "
            "jaxbnp.numpyro.transition."
        )

    # From a chain to results

    def record(self, params: Params, data: Data) -> Params:
        """What to keep of each draw. Its size must not grow with the length of the series."""
        return {name: value for name, value in params.items() if name != "allocation"}

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        """The posterior for the summary and ArviZ, in NumPy and in the units of the series."""
        return {name: Variable.plain(name, values) for name, values in draws.items()}

    def spilled_weight(self, draws: Draws) -> float:
        """The mean weight of the last component, if the model truncates an infinite mixture."""
        return 0.0

    def idle_lags(self, draws: Draws) -> tuple[int, ...]:
        """Lags with so little influence that a transition can be asked for without them."""
        return ()

    def stable(self, draws: Draws, scaling: Scaling) -> Bool[np.ndarray, "chain draw"]:
        """Which draws cannot explode, for `forecast(stable=True)`."""
        raise InputError(f"{type(self).__name__} cannot tell which draws are stable.")


@dataclasses.dataclass(frozen=True)
class Selectable(Model):
    """A model that takes `select`. Its own methods use every input: a fit puts it in a wrapper."""

    select: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("select", self.select, (False, True))


def check_positive(prior: Any, *, signed: Iterable[str] = (), zero: Iterable[str] = ()) -> None:
    """Check that the numbers in a prior's fields are finite and positive, and make them hashable.

    Fields named in `signed` may have any sign, and those in `zero` may be zero.
    """
    for field in dataclasses.fields(prior):
        value = getattr(prior, field.name)
        if isinstance(field.default, str | bool) or (value is None and "None" in str(field.type)):
            continue
        many = isinstance(value, list | tuple | np.ndarray)
        if isinstance(field.default, tuple) and not (
            many and (len(value) == len(field.default) or "..." in str(field.type))
        ):
            raise InputError(f"The prior's {field.name} must be like {field.default}, not {value}.")
        for number in value if many else [value]:
            if not isinstance(number, numbers.Real) or not math.isfinite(number):
                raise InputError(f"The prior's {field.name} must be finite numbers, not {value!r}.")
            if field.name not in signed and (
                number < 0 or (number == 0 and field.name not in zero)
            ):
                raise InputError(f"The prior's {field.name} must be positive, not {value!r}.")
        object.__setattr__(prior, field.name, tuple(map(float, value)) if many else float(value))


def check_prior(prior: object, prior_type: type) -> None:
    if not isinstance(prior, prior_type) and not (
        isinstance(prior, str) and prior in ("default", "paper")
    ):
        raise InputError(
            f'prior must be "default", "paper" or a {prior_type.__name__}, not {prior!r}.'
        )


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
    return {name: tuple(own) if isinstance(own, list) else own for name, own in options.items()}


def _check_lags(lags: Any) -> int | tuple[int, ...]:
    """A count, or a sorted tuple unless the lags are 1, 2, ..., so that like models are equal."""
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        return check_count("lags", lags, 0, MOST_LAGS)
    listed = sorted(check_count("Each lag", lag, 1, LONGEST_LAG) for lag in lags)
    check_count("The number of lags", len(listed), 1, MOST_LAGS)
    if len(set(listed)) < len(listed):
        raise InputError(f"lags must not repeat, but they are {listed}.")
    return len(listed) if listed[-1] == len(listed) else tuple(listed)
