"""The summary, diagnostics and ArviZ export: what a single fit and a stack of fits both report."""

import abc
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.data.design import transitions
from jaxbnp.errors import InputError
from jaxbnp.models.base import Draws, Variable
from jaxbnp.results import export, posterior
from jaxbnp.results.diagnostics import Diagnostics, diagnose, summarise
from jaxbnp.results.forecaster import Forecaster
from jaxbnp.results.history import History
from jaxbnp.results.predictor import in_float64


class Inference(Forecaster, abc.ABC):
    @property
    def posterior(self) -> xr.Dataset:
        """The draws, with dimensions (chain, draw, ...)."""
        return self._posterior.copy(deep=True)

    def summary(self) -> pd.DataFrame:
        """Quantities that label switching cannot change, with 95% intervals, ESS and R-hat."""
        return self._summary.copy()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        acceptance = {
            name.removesuffix("_acceptance"): float(values.mean())
            for name, values in self._stats().items()
            if name.endswith("_acceptance")
        }
        chains, draws = self._predictor.shape
        return diagnose(self._summary, chains, draws, acceptance)

    def to_arviz(self, log_likelihood: bool = False, *, posterior_predictive: bool = False) -> Any:
        """An `InferenceData` on ArviZ 0.x, and a `DataTree` on 1.x.

        Args:
            log_likelihood: Add the log density of each transition under each draw, for `loo`.
            posterior_predictive: Add replicates under each draw: `y`, each value given its
                observed lags, and `series`, a whole new series from the same first values.
        """
        groups = self._groups()
        if log_likelihood:
            self._require_independent_terms()
            history, values = self._history(), self._series.values
            logs = [history.distribution(row).logpdf(values[row], True) for row in self._rows]
            groups["log_likelihood"] = self._by_time(y=logs)
        if posterior_predictive:
            groups["posterior_predictive"] = self._replicates()
        return export.to_arviz(groups)

    @abc.abstractmethod
    def _own_variables(self) -> dict[str, Variable]:
        """The posterior, apart from the transition at the reference points."""

    @abc.abstractmethod
    def _constant_rows(self) -> dict[str, float]:
        """Facts that the summary states beside the draws."""

    @abc.abstractmethod
    def _stats(self) -> Draws:
        """What the kernels reported."""

    @property
    @abc.abstractmethod
    def _left_out_scores(self) -> pd.DataFrame:
        """Leave-one-out `log_score`, `mean` and `pareto_k`, indexed by position in the series."""

    @cached_property
    @in_float64
    def _variables(self) -> dict[str, Variable]:
        transition = posterior.transition_variables(self._predictor, self._states)
        return self._own_variables() | transition

    @cached_property
    def _posterior(self) -> xr.Dataset:
        inputs = [f"lag {lag}" for lag in self._predictor.members[0].model.lag_list]
        # ArviZ keeps the plain name for the pointwise group.
        variables = {
            "total_log_likelihood" if name == "log_likelihood" else name: own
            for name, own in self._variables.items()
        }
        return posterior.as_dataset(variables, {"input": [*inputs, *self._series.exog_names]})

    @cached_property
    def _summary(self) -> pd.DataFrame:
        monitored = {name: own for name, own in self._variables.items() if own.monitored}
        rows = posterior.entries(monitored)
        left_out, constants = self._left_out, self._constant_rows()
        if left_out:
            constants["transitions_left_out"] = left_out
        rows |= {name: np.full(self._predictor.shape, float(c)) for name, c in constants.items()}
        table = summarise(rows)
        gaps = int(np.isnan(self._series.values).sum())
        table.attrs = {"transitions": self._fitted_count, "left_out": left_out, "gaps": gaps}
        return table

    @cached_property
    def _fitted_count(self) -> int:
        return len(transitions(self._states.values, self._states.exog, self.lags).rows)

    @property
    def _left_out(self) -> int:
        """How many transitions touch a gap that was not imputed."""
        return len(self._series.values) - max(self.lags) - self._fitted_count

    def _require_independent_terms(self) -> None:
        if self._predictor.observation or not len(self._rows):
            raise InputError(
                "The likelihood of a latent series is not a product over its values, so none can "
                "be left out. Score held-out values, with fit.score or compare(fits, y_next)."
            )

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = {"posterior": self.posterior}
        if stats := self._stats():
            variables = {name: Variable.plain(name, values) for name, values in stats.items()}
            groups["sample_stats"] = posterior.as_dataset(variables).copy(deep=True)
        return groups | {"observed_data": posterior.observed(self._series, self._rows)}

    def _replicates(self) -> xr.Dataset:
        rows, values, rng = self._rows, self._series.values, np.random.default_rng(0)
        if not len(rows):
            raise InputError("Every transition touches a gap, so there is nothing to replicate.")
        start = np.where(np.arange(len(values)) < rows[0], values, np.nan)
        given = History(self._predictor, self._series, values, self._series.exog, seed=0)
        free = History(self._predictor, self._series, start, self._series.exog, 1, until=rows[0])
        inverse = self._predictor.transform.inverse
        return self._by_time(
            y=[inverse(given.distribution(row).sample_warped(rng)) for row in rows],
            series=[free.observe(row) for row in rows],
        )

    def _by_time(self, **columns: list[np.ndarray]) -> xr.Dataset:
        variables = {
            name: Variable(np.stack(own, -1).reshape(*self._predictor.shape, -1), ("time",))
            for name, own in columns.items()
        }
        return posterior.as_dataset(variables, {"time": self._rows})
