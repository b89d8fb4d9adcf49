"""A posterior beside the series that it was fitted to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.special import logsumexp

from jaxbnp.data.design import transitions
from jaxbnp.data.matching import Match
from jaxbnp.data.series import Series
from jaxbnp.data.transforms import Transform
from jaxbnp.errors import InputError
from jaxbnp.inference.problem import Problem, working
from jaxbnp.inference.sampling.progress import watched
from jaxbnp.layers.base import view_of
from jaxbnp.models.base import Draws, Variable
from jaxbnp.numerics.precision import in_float64
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.history import History
from jaxbnp.predictive.particle_filter import ParticleFilter
from jaxbnp.predictive.predictor import Member, Predictor
from jaxbnp.storage.export import leave_out_weights

SCORES = ["log_score", "crps", "pit", "mean"]
LONG = 1000  # transitions, beyond which the posterior is narrow
_FEW_DRAWS = 400  # enough to stand for such a posterior, in a result that has a row for each time


class Posterior:
    """What a single fit and a stack of fits have in common."""

    parts: Sequence["SinglePosterior"]  # the heaviest first

    def __init__(self, predictor: Predictor, series: Series) -> None:
        self.predictor, self.series = predictor, series

    @property
    def y(self) -> pd.Series:
        return pd.Series(self.series.values.copy(), self.series.index, name=self.series.name)

    @property
    def input_names(self) -> list[str]:
        member = self.predictor.members[0]
        lags = member.model.lag_list
        return [*(f"lag {lag}" for lag in lags), *self.series.exog_names][
            : len(member.scaling.x_scale)
        ]

    @cached_property
    def states(self) -> Series:
        """The series that the model describes: its posterior mean, where y does not tell it."""
        if not (known := self.predictor.record.known).size:
            return self.series
        return replace(self.series, values=self.predictor.transform.inverse(known.mean(axis=0)))

    @cached_property
    def rows(self) -> Int[np.ndarray, " transitions"]:
        """The rows that `fitted` scores."""
        if self.predictor.memories:  # a layer's state stands in for lags that were not seen
            seen = transitions(self.series.values, self.series.exog, ()).rows
            return (
                seen[1:] if self.predictor.record.exact else seen[seen >= max(self.predictor.lags)]
            )
        known = self.series if self.predictor.record.exact else self.states
        rows = transitions(known.values, known.exog, self.predictor.lags).rows
        return rows[~np.isnan(self.series.values[rows])]

    @cached_property
    def count(self) -> int:
        """How many transitions were fitted."""
        if self.predictor.memories:
            left_out = [row for each in self.predictor.memories.values() for row in each.left_out]
            return int((~np.isnan(np.delete(self.series.values, left_out))).sum())
        return len(transitions(self.states.values, self.states.exog, self.predictor.lags).rows)

    @property
    def left_out(self) -> int:
        """How many transitions touch a gap that was not imputed."""
        if self.predictor.memories:
            return 0
        return len(self.series.values) - max(self.predictor.lags) - self.count

    def history(self, series: Series | None = None, seed: int = 0, ahead: bool = False) -> History:
        """The fitted series, or one that continues it. Ask for its rows in order. `ahead` is for
        forecasts rather than scores."""
        series = series or self.series
        if self.predictor.record.exact:
            predictor = self.forecaster() if ahead else self.predictor
            return History(predictor, self.series, series.values, series.exog, seed)
        start = max(self.predictor.lags) if series is self.series else len(self.series.values)
        return ParticleFilter(self.predictor, self.series, series.values, series.exog, start)

    @cached_property
    def reviewed(self) -> "Posterior":
        """The posterior for results that cover every fitted row. A long series gets fewer draws."""
        size = self.predictor.size
        if len(self.rows) <= LONG or size <= _FEW_DRAWS or not self.predictor.record.exact:
            return self
        evenly = np.arange(_FEW_DRAWS)[None] * size // _FEW_DRAWS
        return Posterior(self.predictor.select(evenly), self.series)

    def held_out(self, matched: Match) -> tuple[Series, Int[np.ndarray, " m"]]:
        """The series with some matched rows, and those of the rows that the fit has not seen."""
        matched = matched.on_the_old_rows("y_next")
        if not len(matched.unseen_rows):
            raise InputError(
                "The fit has seen every row of y_next, so none is held out. Pass later values, or "
                "call fitted() for the scores of these."
            )
        if self.predictor.record.known.size and not matched.series.starts_with(self.series):
            raise InputError(
                "y_next changes rows of the fitted series, whose latent values the posterior "
                "holds. Update the fit with those rows first."
            )
        return matched.series, matched.unseen_rows

    def scores(self, series: Series, rows: Int[np.ndarray, " m"]) -> pd.DataFrame:
        history, each = self.history(series), watched(rows, "scoring")
        table = [score_row(history.distribution(row), series.values[row]) for row in each]
        return pd.DataFrame(table, series.index[rows], SCORES, dtype=float)

    @cached_property
    def volatility(self) -> pd.Series:
        """The standard deviation of each fitted row's one-step prediction."""
        history, rows = self.reviewed.history(), watched(self.rows, "evaluating")
        deviations = [history.distribution(row).std() for row in rows]
        return pd.Series(deviations, self.series.index[self.rows], float, "std")

    @cached_property
    def left_out_scores(self) -> pd.DataFrame:
        """Leave-one-out `log_score`, `mean` and `pareto_k`, indexed by position in the series."""
        self.require_independent_terms()
        return self.leave_out(self.rows)

    def leave_out(self, rows: Int[np.ndarray, " m"], means: bool = True) -> pd.DataFrame:
        history, table = self.history(), []
        for row in rows:
            distribution = history.distribution(row)
            logs = distribution.logpdf(self.series.values[row], per_draw=True)
            log_weights, pareto_k = leave_out_weights(logs)
            mean = np.exp(log_weights) @ distribution.mean(per_draw=True) if means else np.nan
            table.append([logsumexp(log_weights + logs), mean, pareto_k])
        return pd.DataFrame(table, rows, ["log_score", "mean", "pareto_k"])

    @property
    def structured(self) -> "SinglePosterior":
        """The heaviest fit that has a structure."""
        for part in self.parts:
            if part.problem.structure:
                return part
        raise InputError("This result has no structure. Fit with structure=jaxbnp.Structure(...).")

    @property
    def steady(self) -> "Posterior":
        """The posterior from which stationary results are computed."""
        return self

    def require_transitions(self) -> None:
        if self.predictor.record.exact and not len(self.rows):
            raise InputError(
                "This fit has no value that earlier ones predict, so it has nothing to check or "
                "to report on. It can still forecast."
            )

    def require_independent_terms(self) -> None:
        self.require_transitions()
        if not self.predictor.record.exact or not len(self.rows):
            raise InputError(
                "The likelihood of a latent series is not a product over its values, so none can "
                "be left out. Score held-out values, with fit.score or compare(fits, y_next)."
            )

    def forecaster(self, stable: bool = False) -> Predictor:
        """The predictor for forecasts. With `stable` it has only draws that cannot explode."""
        if not stable:
            return self.predictor
        each = [m.model.stable(m.draws, m.scaling) for m in self.predictor.members]
        chosen = np.flatnonzero(np.all(each, axis=0))
        if not chosen.size:
            raise InputError("No posterior draw is stable. Forecast with stable=False.")
        size, shape = self.predictor.size, self.predictor.shape
        return self.predictor.select(chosen[np.arange(size).reshape(shape) * len(chosen) // size])


class SinglePosterior(Posterior):
    """The posterior of one model. `draws` are those of the model itself, without its layers."""

    def __init__(self, problem: Problem, draws: Draws) -> None:
        sampled, data = problem.sampled
        view = view_of(sampled, draws, data)
        self.problem, self.model, self.draws = problem, problem.model, view.draws
        memory = view.memory and view.memory.on_calendar(problem.series.timeline)
        member = Member(problem.model, view.draws, problem.scaling, memory=memory)
        member = member._replace(outliers=problem.outliers)
        super().__init__(Predictor([member], problem.transform, view.record), problem.series)

    @property
    def parts(self) -> Sequence["SinglePosterior"]:  # type: ignore[override]
        return [self]

    @cached_property
    def rows(self) -> Int[np.ndarray, " transitions"]:
        problem = self.problem
        if memory := self.predictor.memories.get(0):
            # The first value at a new level has a parameter to itself, so it is not scored.
            unscored = problem.outliers + memory.shifts + memory.left_out
            return np.setdiff1d(super().rows, np.array(unscored, int))
        return problem.transitions.rows if problem.outliers else super().rows

    @cached_property
    def count(self) -> int:
        return len(self.problem.transitions.rows) if self.problem.outliers else super().count

    @cached_property
    @in_float64
    def described(self) -> dict[str, Variable]:
        """The variables that the model, its layer and its observation model report."""
        record, shape = self.predictor.record, self.predictor.shape
        variables = self.model.describe(self.draws, self.problem.scaling)
        for memory in self.predictor.memories.values():
            variables = memory.variables(shape, self.series.exog_names) | variables
        return variables | record.variables(shape, self.problem.transform.inverse)

    @cached_property
    def core(self) -> "SinglePosterior":
        """The inner model's posterior. Inside a filter, its series is the mean of the errors."""
        if not (memory := self.predictor.memories.get(0)):
            return self
        series, problem, rows = self.series, self.problem, range(len(self.series.values))
        history = History(self.predictor, series, series.values, series.exog, seed=0)
        errors = np.array([memory.error(history.state(0, row + 1)).mean() for row in rows])
        errors[: np.isnan(series.values).argmin()] = np.nan
        inputs = len(problem.scaling.x_scale) - len(self.model.lag_list)
        exog = {"exog": series.exog[:, :inputs], "exog_names": series.exog_names[:inputs]}
        series = replace(series, values=errors, name=f"remainder of {series.name}", **exog)  # type: ignore[arg-type]
        pairs, scaling = transitions(errors, series.exog, self.model.lag_list), problem.scaling
        data = working(scaling, pairs, {})
        return SinglePosterior(Problem(self.model, series, Transform(), scaling, data), self.draws)


class StackedPosterior(Posterior):
    """Posteriors whose transition densities are averaged with fixed weights."""

    def __init__(
        self, series: Series, weights: dict[SinglePosterior, float], never_negative: bool
    ) -> None:
        self._never_negative = never_negative
        self._weights, self.parts = weights, sorted(weights, key=lambda part: -weights[part])
        # Fits on logs may stand beside fits with no transform, and the stack then has none.
        shared = min((part.problem.transform for part in weights), key=lambda t: t.name is not None)
        members = [
            part.predictor.members[0]._replace(
                weight=weight, logged=part.problem.transform.warp != shared.warp
            )
            for part, weight in weights.items()
        ]
        super().__init__(Predictor(members, shared), series)

    def forecaster(self, stable: bool = False) -> Predictor:
        """A fit on y itself may reach below zero. Of a series that cannot, that mass is at zero."""
        predictor, values = super().forecaster(stable), self.series.values
        near = self._never_negative and np.nanmin(values) <= np.nanmedian(values) / 2
        return (
            Predictor(predictor.members, predictor.transform, floored=True) if near else predictor
        )

    @cached_property
    def rows(self) -> Int[np.ndarray, " transitions"]:
        return shared_rows(self.parts)

    @property
    def steady(self) -> Posterior:
        """The fits that have no trend or season, if they hold half the weight."""
        kept = {fit: weight for fit, weight in self._weights.items() if not fit.predictor.drifts}
        enough = self.predictor.drifts and sum(kept.values()) >= 0.5
        return StackedPosterior(self.series, kept, self._never_negative) if enough else self

    @cached_property
    def left_out_scores(self) -> pd.DataFrame:
        tables = [part.left_out_scores.loc[self.rows] for part in self._weights]
        logs, means, pareto_k = np.stack(tables).transpose(2, 1, 0)
        weights = np.array(list(self._weights.values()))
        columns = [logsumexp(logs, axis=1, b=weights), means @ weights, pareto_k.max(axis=1)]
        return pd.DataFrame(np.column_stack(columns), self.rows, tables[0].columns)


def shared_rows(fits: Iterable[Posterior]) -> Int[np.ndarray, " transitions"]:
    """The rows that every fit saw. After a break, a stack describes the series since then."""
    return reduce(np.intersect1d, (fit.rows for fit in fits))


def score_row(distribution: Distribution, y: float) -> list[Any]:
    """The `SCORES` of one value. A gap has only a mean."""
    if np.isnan(y):
        return [np.nan, np.nan, np.nan, distribution.mean()]
    return [distribution.logpdf(y), distribution.crps(y), distribution.pit(y), distribution.mean()]
