"""What the series of a pooled panel have in common, and the problem that this poses for each."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxbnp.automatic.candidates import are_small_counts
from jaxbnp.automatic.choosing import Plan
from jaxbnp.automatic.survey import has_slope, is_searched, power_for, seasons_of
from jaxbnp.data.series import Series
from jaxbnp.errors import InputError
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.problem import Problem, pose
from jaxbnp.layers.choice import pooled
from jaxbnp.layers.structure.options import Structure, as_periods
from jaxbnp.layers.structure.preparation import harmonics
from jaxbnp.models.base import Model
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.observations.intervals import Counts
from jaxbnp.observations.latent import latent_part
from jaxbnp.panels.alignment import first_tick

_DRAWS = 500  # of each chain, as `auto` keeps
_SURVEYED, _FEWEST_SURVEYED = 40, 8  # the longest series that show the seasons, and their values
_LEAST_SEASONAL = 0.25  # the share of those in which a season must be found
_LEAST_SLOPING = 2 / 3  # and a slope, for young series to be given one
_FEWEST_FOR_TREND = 24  # values, below which a series is young
_LONGEST_SEASON = 400  # periods. The filter has too few harmonics for a longer one
_USUAL_SIZE = 0.3  # of a series' changes over its magnitude, if no series is long enough to show it


@dataclass(frozen=True)
class Pool:
    """The model of every series, and their shared prior.

    Attributes:
        options: Those of the fits. They always have a structure.
        free_power: Whether each series has the power that `auto` would give it.
        young_trend: The trend of a series that is too young to show its own.
        anchor: The series from whose first row the seasons are measured.
        prior: The fields of `Member.pool` that are the same for all.
    """

    model: Model
    options: FitOptions
    free_power: bool
    young_trend: bool | str
    anchor: Series
    prior: dict[str, Any]

    @classmethod
    def of(cls, model: Model | None, options: Any, series: Collection[Series]) -> Self:
        """The pool for the options of `fit_many`, or with no model for those of `auto`.

        It has no clusters yet, and the scales of its prior are only guesses.
        """
        anchor, free_power = max(series, key=lambda each: len(each.values)), False
        if automatic := model is None:
            model, options, free_power = _automatic(options, series)
        if latent_part(options.observation):
            raise InputError("A pool takes only Counts() or Censored(...) as observation.")
        covariates = bool(anchor.exog_names)
        structure = options.structure or Structure(trend=False, regression=covariates)
        waves = len(harmonics(as_periods(structure.season))["pull"])
        prior = {"relative_size": _USUAL_SIZE, "wave_sd": np.ones(waves), "gaps": 0}
        prior["logged"] = options.transform_of(anchor).logged
        options = replace(options, structure=structure)
        young_trend = "level" if automatic and not _mostly_slope(series) else structure.trend
        return cls(model, options, free_power, young_trend, anchor, prior)

    @property
    def structure(self) -> Structure:
        assert self.options.structure is not None
        return self.options.structure

    def posed(self, series: Series, length: int | None = None) -> Problem:
        """The problem of one series, padded to `length`."""
        if series.exog_names != self.anchor.exog_names:
            raise InputError(
                f"The series of a pool have the same covariates, {list(self.anchor.exog_names)}, "
                f"but this one has {list(series.exog_names)}."
            )
        transform, structure = self.options.transform_of(series), self.structure
        if not np.nan_to_num(transform.forward(series.values)).any() and not transform.logged:
            raise InputError("y is always zero, so it has no scale. For counts, use Counts().")
        if self.free_power:
            structure = replace(structure, power=power_for(series.values))
        if np.isfinite(series.values).sum() < _FEWEST_FOR_TREND:
            structure = replace(structure, trend=self.young_trend)
        prior = self.prior | {"offset": first_tick(series, self.anchor)}
        layer = pooled(self.model, transform, structure, bool(series.exog_names), prior)
        return pose(self.model, series, transform, length, layer)

    def moved_on(self, series: Collection[Series]) -> Self:
        """The pool once its series have grown to these. Those with no times are aligned by their
        ends, so the anchor must keep up with the longest."""
        growth = max(len(each.values) for each in series) - len(self.anchor.values)
        if growth <= 0 or self.anchor.period.unit != "row":
            return self
        unknown = np.full((growth, len(self.anchor.exog_names)), np.nan)
        return replace(self, anchor=self.anchor.followed_by(growth, unknown))

    def with_prior(self, **fields: Any) -> Self:
        return replace(self, prior=self.prior | fields)


def _automatic(plan: Plan, series: Collection[Series]) -> tuple[Model, FitOptions, bool]:
    """The model and the options of `auto` for a whole panel, and whether powers are free."""
    if plan.holidays:
        raise InputError("A pool takes no holidays. Give them as a covariate, or leave pool out.")
    values = [each.values[~np.isnan(each.values)] for each in series]
    free_scale = plan.transform is None and plan.observation is None
    are_counts = all((each % 1 == 0).all() and each.min() >= 0 for each in values)
    counted = free_scale and are_counts and np.mean([*map(are_small_counts, values)]) >= 0.5
    season = _common_seasons(series) if is_searched(plan.season) else plan.season
    covariates = any(each.exog_names for each in series)
    options = FitOptions(
        chains=plan.chains,
        draws=_DRAWS,
        budget=plan.budget,
        seed=plan.seed,
        transform=plan.transform,
        observation=Counts() if counted else plan.observation,
        structure=Structure(season=season, regression=covariates),
        device=plan.device,
    )
    model = LinearAR(plan.max_lags if np.ndim(plan.max_lags) else 1)
    return model, options, free_scale and not counted


def _telling(series: Collection[Series]) -> list[Series]:
    """The longest series, which show what the panel is like."""
    longest = sorted(series, key=lambda each: np.isfinite(each.values).sum())[-_SURVEYED:]
    fewest = max(np.isfinite(longest[-1].values).sum() / 2, _FEWEST_SURVEYED)
    enough = [each for each in longest if np.isfinite(each.values).sum() >= fewest]
    return [each for each in enough if np.nanmax(each.values) > np.nanmin(each.values)]


def _common_seasons(series: Collection[Series]) -> list[float]:
    """The periods that `auto` would fit to a fair share of the longest series."""
    seasons = [seasons_of(each, each.values, "auto")[0] for each in _telling(series)]
    found = Counter(period for periods in seasons for period in periods).most_common(2)
    common = [period for period, count in found if count >= _LEAST_SEASONAL * len(seasons)]
    return [period for period in common if period <= _LONGEST_SEASON]


def _mostly_slope(series: Collection[Series]) -> bool:
    slopes = [has_slope(each.values[np.isfinite(each.values)]) for each in _telling(series)]
    return sum(slopes) > _LEAST_SLOPING * len(slopes)
