"""The interface through which a fit uses any layer, without asking which one it is.

A `SeriesLayer` is a wrapper whose `Data` is the whole series, with a row for each time. After
sampling, its `View` tells predictions how to get from the inner model's values back to the series.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.power import Power
from jaxbnp.data.scaling import Scaling
from jaxbnp.data.time.timeline import Timeline
from jaxbnp.layers.structure.options import Structure
from jaxbnp.layers.wrapper import Wrapper
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.observations.fitted import FittedObservation

Values = Float[np.ndarray, " times"]
Exog = Float[np.ndarray, "times covariates"]
Row = Float[np.ndarray, "covariates *draws"]
PerDraw = Float[np.ndarray, " draws"]


class Step(NamedTuple):
    """The next warped value is `shift + scale * u`, for u from the inner model at `inputs`."""

    inputs: Float[np.ndarray, "draws inputs"]
    shift: PerDraw
    scale: PerDraw


class Memory(abc.ABC):
    """A layer under the draws of a posterior, which carries a state along a path.

    A path starts from `init_state`, and alternates `predict` and `update`. Every array in a state
    has the draws along its last axis.
    """

    @abc.abstractmethod
    def init_state(self) -> Any:
        """The state before the first row."""

    @abc.abstractmethod
    def predict(self, state: Any, row: int, exog: Row) -> Step:
        """How the value in this row follows from the inner model's."""

    @abc.abstractmethod
    def update(self, state: Any, row: int, exog: Row, value: PerDraw | None) -> Any:
        """The state after this row. The value is None if it is missing and the layer `imputes`."""

    @abc.abstractmethod
    def error(self, state: Any) -> PerDraw:
        """The inner model's latest value."""

    @abc.abstractmethod
    def select(self, draws: Int[np.ndarray, " chosen"]) -> Self:
        """The memory under these draws, which are numbered across the chains."""

    @abc.abstractmethod
    def variables(self, shape: tuple[int, ...], names: tuple[str, ...]) -> dict[str, Variable]:
        """The layer's parameters as users see them, given the names of the covariates."""

    @property
    @abc.abstractmethod
    def drifts(self) -> bool:
        """Whether the series has no stationary law, whatever the inner model."""

    @property
    def warp(self) -> Power | None:
        """Any transform that the layer makes itself. Values then come and go in the units of y."""
        return None

    @property
    def shifts(self) -> tuple[int, ...]:
        """The rows at which the fit took the level to jump."""
        return ()

    @property
    def left_out(self) -> tuple[int, ...]:
        """The rows of the fitted series that have no term in the likelihood, for want of lags."""
        return ()

    @property
    def first_row(self) -> int:
        """The row at which paths start. Earlier ones leave no trace in the state."""
        return 0

    def on_calendar(self, timeline: Timeline) -> Self:
        """The memory of a series whose rows fall at these times."""
        return self

    def advance(
        self, state: Any, start: int, exog: Sequence[Row], values: Sequence[PerDraw | None]
    ) -> Any:
        """The state after several rows from `start` on, as `update` would give it."""
        for offset, (covariates, value) in enumerate(zip(exog, values, strict=True)):
            state = self.update(state, start + offset, covariates, value)
        return state

    def imputes(self, row: int) -> bool:
        """Whether the posterior holds the value in this row, which was a gap to the fit."""
        return False

    @property
    def hindsight(self) -> int:
        """How many of the latest rows `components` can describe from one state."""
        return 1

    def components(
        self, state: Any, rows: Int[np.ndarray, " rows"], exog: Exog, unwarp: Callable
    ) -> dict[str, Float[np.ndarray, "rows draws"]]:
        """The parts of the series at consecutive rows, from the state after the last. They are in
        the units of y, to which `unwarp` takes the warped series. `exog` is the whole series'."""
        return {}

    def holiday_at(self, rows: Int[np.ndarray, " rows"]) -> list[str] | None:
        """The name of the holiday in each of these rows, or "". None if the layer has none."""
        return None

    def holiday_effects(self, unwarp: Callable) -> dict[tuple[str, str], PerDraw]:
        """The change in y by holiday, on the day "before" it, "on" it and "after" it."""
        return {}

    def effect_curve(
        self, covariate: int, values: Float[np.ndarray, " points"], unwarp: Callable
    ) -> Float[np.ndarray, "points draws"]:
        """The change in y at these values of a covariate, where the layer gives it an effect."""
        raise NotImplementedError


class View(NamedTuple):
    """A posterior as predictions see it."""

    draws: Draws  # of the innermost model
    record: FittedObservation = FittedObservation()
    memory: Memory | None = None


@dataclass(frozen=True, kw_only=True)
class SeriesLayer(Wrapper):
    #: Whether a draw tells the density of further values, with no new parameter for each.
    can_reweight: ClassVar[bool] = False

    @property
    def innermost(self) -> Model:
        """The model that takes transitions, with any selection and rounding."""
        return self.model.innermost if isinstance(self.model, SeriesLayer) else self.model

    @property
    def structure(self) -> Structure | None:
        """The `structure` that was passed to `fit`."""
        return self.model.structure if isinstance(self.model, SeriesLayer) else None

    @abc.abstractmethod
    def basis(self, y: Values, exog: Exog) -> Transitions:
        """Rough transitions, from which the innermost model takes its working units."""

    @abc.abstractmethod
    def data(
        self,
        y: Values,
        exog: Exog,
        scaling: Scaling,
        constants: dict[str, Any],
        length: int | None = None,
    ) -> Data:
        """What the chains run on. `scaling` and `constants` are the innermost model's."""

    @abc.abstractmethod
    def view(self, draws: Draws, data: Data) -> View:
        """What predictions need of the posterior."""

    @abc.abstractmethod
    def example(self, points: int) -> Values:
        """A short series that suits the layer, for the joint-distribution test."""

    @property
    def borrows_strength(self) -> bool:
        """Whether its prior comes from other series, so that this one may be short or constant."""
        return False

    def restored(self, data: Data) -> "SeriesLayer":
        """The layer of a saved fit, with whatever it kept among the constants of its data."""
        return self

    def suited(self, y: Values) -> "SeriesLayer":
        """The layer with its defaults filled in from the series. InputError if they cannot be."""
        return self

    def placed(
        self, y: Values, exog: Exog, timeline: Timeline, shifts: tuple[int, ...]
    ) -> "SeriesLayer":
        """The layer for this warped series, at these times and with these level shifts."""
        if isinstance(self.model, SeriesLayer):
            return replace(self, model=self.model.placed(y, exog, timeline, shifts))
        return self

    def outliers(self, y: Values, exog: Exog, timeline: Timeline) -> tuple[int, ...]:
        """The rows that a fit should leave out as errors."""
        return ()

    def examined(self, y: Values, exog: Exog) -> tuple[Transitions, bool]:
        """The transitions that the data warnings are about, and whether a trend deserves one."""
        return self.basis(y, exog), True

    def inner_transitions(self, observed: Transitions, basis: Transitions) -> Transitions:
        """Which of the two stands for the innermost model's data, outside sampling."""
        return basis

    def counted(self, data: Data) -> Bool[np.ndarray, " times"]:
        """The times that have a term in `log_likelihood`."""
        return np.asarray(data.constants["row_modelled"])

    def unit(self, data: Data) -> float:
        """The unit of the warped series in which `log_likelihood` is a density."""
        return float(data.constants["scaling.y_scale"])


def view_of(model: Model, draws: Draws, data: Data) -> View:
    return model.view(draws, data) if isinstance(model, SeriesLayer) else View(draws)


def modelled_rows(data: Data) -> Bool[Array, " rows"]:
    """The rows that the innermost model has a transition for, with or without a layer."""
    return data.constants.get("row_modelled", data.mask)


def earlier(values: Shaped[Array, " times"], steps: int) -> Shaped[Array, " times"]:
    """At each time, the value `steps` before it, or zero. Negative steps look ahead."""
    size = len(values)
    return (
        jnp.pad(values, (steps, 0))[:size] if steps >= 0 else jnp.pad(values, (0, -steps))[-size:]
    )


def lagged(
    values: Float[Array, " times"], exog: Float[Array, "times q"], lags: Sequence[int], data: Data
) -> Data:
    """The transitions of these values, for a model whose constants `nested` put in `data`."""
    x = jnp.column_stack([*(earlier(values, lag) for lag in lags), exog])
    scaling, mask = Scaling(**prefixed(data.constants, "scaling.")), data.constants["row_modelled"]
    return Data(
        jnp.where(mask[:, None], scaling.inputs(x), 0.0),
        jnp.where(mask, scaling.targets(x, values), 0.0),
        mask,
        prefixed(data.constants, "model."),
    )


def nested(scaling: Scaling, constants: dict[str, Any]) -> dict[str, Any]:
    """An inner model's working units and constants, under names that clash with no layer's."""
    units = {f"scaling.{name}": value for name, value in scaling._asdict().items()}
    return units | {f"model.{name}": value for name, value in constants.items()}


def prefixed(constants: dict[str, Any], prefix: str) -> dict[str, Any]:
    """The entries whose names start with the prefix, without it."""
    return {k.removeprefix(prefix): v for k, v in constants.items() if k.startswith(prefix)}


def padded(values: np.ndarray, length: int) -> Any:
    """The values with zeros for gaps, and for the rows beyond the series."""
    return np.pad(np.nan_to_num(values), [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1))


def filled(values: np.ndarray) -> Any:
    """The values with straight lines across the gaps, in each column."""
    if values.ndim > 1:
        return np.reshape([filled(column) for column in values.T], values.T.shape).T
    seen = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), seen, values[seen])
