"""The results of many series."""

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.errors import InputError, check_count, check_seed
from jaxbnp.inference.convergence.verdict import Diagnostics
from jaxbnp.inference.sampling.executors import as_executor
from jaxbnp.panels import saving
from jaxbnp.panels.clustering import Shared
from jaxbnp.panels.inputs import Named, by_name, exog_by_series
from jaxbnp.panels.recipes import Recipe
from jaxbnp.panels.running import Done, Workers, attempt, finished
from jaxbnp.panels.shapes import seasonal_shapes
from jaxbnp.panels.totals import Totals
from jaxbnp.panels.verdicts import Verdict, report, some_names
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import Result, posterior_of
from jaxbnp.results.result_base import quietly_updated, with_new_rows


class Fits(Mapping[Hashable, Any]):
    """The `Fit` or `Stack` of each series, by name.

    Attributes:
        errors: For each series that has no fit, the exception that says why.
    """

    def __init__(
        self,
        fits: dict[Hashable, Result],
        verdicts: dict[Hashable, Verdict],
        errors: dict[Hashable, Exception],
        recipe: Recipe,
    ) -> None:
        self._fits, self._verdicts, self.errors, self._recipe = fits, verdicts, errors, recipe

    def summary(self) -> pd.DataFrame:
        """Tell how the fit of each series went.

        Returns:
            A row for each series: `converged`, `max_r_hat`, `min_ess`, `notes` on its data or its
            `error`, and whether its truncation is `saturated`.
        """
        return pd.DataFrame(list(self._verdicts.values()), _index(self._verdicts))

    def forecast(
        self, steps: int, exog: Any = None, seed: int = 0, *, prob: Any = 0.95
    ) -> pd.DataFrame:
        """Forecast every series that has a fit.

        Args:
            steps: How many steps ahead to forecast.
            exog: The covariates of the coming steps: one set that all share, a mapping from the
                name of each series to its covariates, or a long frame with `unique_id`.
            seed: The same seed gives the same forecasts.
            prob: The probability of the interval, as in `Forecast.to_frame`.

        Returns:
            A row for each `series` and `step`, with its `time` and the columns of
            `Forecast.to_frame(prob)`.
        """
        future = exog_by_series(exog, self)
        forecasts = ((name, fit.forecast(steps, future[name], seed)) for name, fit in self.items())
        return tidy({name: forecast.to_frame(prob) for name, forecast in forecasts})

    def total(self, steps: int, by: Any = None, *, exog: Any = None, seed: int = 0) -> Any:
        """Forecast the sum of the series, with shocks that are correlated as the errors were.

        Args:
            steps: How many steps to forecast, after the latest time of any series.
            by: A mapping or a pandas series from each name to its group. It must name every series.
                The group None leaves one out.
            exog: The covariates of the coming steps, as for `forecast`.
            seed: The same seed gives the same paths, so that groups add up to the whole.

        Returns:
            A `Total`, or with `by` a dict from each group to its `Total`.

        Raises:
            InputError: If a series that the sum needs has no fit, or no group.
        """
        if not isinstance(by, Mapping | pd.Series | None):
            raise InputError(f"by must map each series' name to its group, not {by!r:.80}.")
        given = dict.fromkeys(self._verdicts, "total") if by is None else dict(by.items())
        groups = {name: group for name, group in given.items() if group is not None}
        if failed := [name for name in self.errors if given.get(name, name) is not None]:
            raise InputError(
                f"{some_names(failed)} could not be fitted, so the sum would lack them. Mend them, "
                "or leave them out with the group None in by."
            )
        if ungrouped := [name for name in self if _is_blank(given.get(name, np.nan))]:
            raise InputError(f"by has no group for {some_names(ungrouped)}. None leaves one out.")
        if unknown := [name for name in groups if name not in self._fits]:
            raise InputError(f"by names {some_names(unknown)} that this panel does not have.")
        steps, future = check_count("steps", steps), exog_by_series(exog, self)
        totals = self._totals.forecast(steps, groups, future, check_seed(seed))
        return totals["total"] if by is None else totals

    def clusters(self) -> pd.Series:
        """Say which series of a pool go together.

        Returns:
            The cluster of each series, numbered from 1 by size. It is 0 for a series that was not
            among those from which the clusters were learned, and joins none of them.
        """
        self._shared()
        labels = [self._recipe.labels.get(name, 0) for name in self]
        return pd.Series(labels, _index(self._fits), name="cluster")

    def plot_clusters(self, axes: Any = None) -> np.ndarray:
        """Draw the seasonal shapes of the series in each cluster of a pool.

        Args:
            axes: One Matplotlib axes for each cluster, up to nine. None makes a new figure.

        Returns:
            An array of the axes.
        """
        from jaxbnp import plots

        clusters, pool = self.clusters(), self._recipe.pool
        assert pool is not None
        pooled = {name: fit for name, fit in self.items() if isinstance(fit, Fit)}
        if not pooled:
            raise InputError("Every series is long, and has a fit of its own. Draw its components.")
        shown = clusters[[name in pooled for name in self]]
        return plots.cluster_shapes(seasonal_shapes(pool, pooled), shown, axes)

    def shared_summary(self) -> pd.DataFrame:
        """Summarise the posterior of what the series of a pool share.

        Returns:
            The table of `Fit.summary`, for the `concentration`, `n_clusters`, and the mean over the
            series of each number and each wave that their clusters give them.
        """
        return self._shared().summary.copy()

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the chains of a pool's shared parameters converged."""
        return self._shared().diagnostics

    def update(
        self, series: Any, exog: Any = None, *, progress: bool = True, executor: Any = None
    ) -> "Fits":
        """Take new or corrected rows, and fit any series that is new.

        A new series is fitted as the others were, and in a pool given its clusters. Those stay as
        they are, and so does every series that has no new row.

        Args:
            series: The rows, in any form that `fit_many` takes. They are matched as in
                `Fit.update`. For a series in `errors`, pass all its rows again.
            exog: Their covariates, as in `fit_many`.
            progress: Show a bar in terminals and notebooks.
            executor: A `concurrent.futures` executor or a Dask client, to run the fits on.

        Returns:
            New `Fits`. These stay as they are.

        Raises:
            InputError: If the rows of a fitted series cannot be matched, or none can be fitted.
        """
        named, covariates = by_name(series, exog)
        workers, recipe = Workers(keep_result, progress, as_executor(executor)), self._recipe
        known = {name: name for name in named if name in self._fits}
        longer, refused = attempt(
            lambda name: with_new_rows(self[name], named[name], covariates[name]), known
        )
        for name, error in refused.items():
            raise InputError(f"The rows of {name!r} cannot be taken. {error}") from None
        outcomes = workers.run(_update, [({name: self[name]}, longer[name]) for name in known])
        for name, outcome in outcomes.items():
            if isinstance(outcome, Exception):
                raise InputError(f"{name!r} cannot be updated. {outcome}") from outcome
        if recipe.pool and longer:
            recipe = replace(recipe, pool=recipe.pool.moved_on(longer.values()))
        new = {name: y for name, y in named.items() if name not in known}
        recipe, added = recipe.fit(new, covariates, workers)
        before = {name: Done(self._fits[name], self._verdicts[name]) for name in self} | self.errors
        order, changed = [*self._verdicts, *new], outcomes | added
        report(*gathered(list(named), changed)[1:])
        return Fits(*gathered(order, before | changed), recipe)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits to one file, which `jaxbnp.load` opens.

        Args:
            path: Where to write. A file that is already there is replaced.
        """
        saving.write(path, self._fits, self._verdicts, self._recipe)

    def __getitem__(self, name: Hashable) -> Any:
        if name in self.errors:
            raise KeyError(f"{name!r} has no fit: {self.errors[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        title = f"Fits of {len(self)} series, and {len(self.errors)} that failed"
        return (
            f"{title}.\n{pooling_in_words(self._recipe, len(self))}"
            if self._recipe.shared
            else title
        )

    def _shared(self) -> Shared:
        if self._recipe.shared is None:
            raise InputError("These series were fitted apart. Fit them with pool=True.")
        return self._recipe.shared

    @cached_property
    def _totals(self) -> Totals:
        return Totals({name: posterior_of(fit) for name, fit in self.items()})


def gathered(
    order: list[Hashable], outcomes: Named
) -> tuple[Named, dict[Hashable, Verdict], dict[Hashable, Exception]]:
    """What was kept of each result, the verdicts and the errors, in the given order."""
    done = {name: outcome for name in order if isinstance(outcome := outcomes[name], Done)}
    errors = {name: outcomes[name] for name in order if name not in done}
    verdicts = {name: outcome.verdict for name, outcome in done.items()}
    verdicts |= {name: Verdict(error=str(error)) for name, error in errors.items()}
    return {name: outcome.kept for name, outcome in done.items()}, verdicts, errors


def pooling_in_words(recipe: Recipe, count: int) -> str:
    """How a pool of so many fitted series was made, and whether its shared parameters converged."""
    assert recipe.shared is not None
    clusters, sample = len(set(recipe.labels.values()) - {0}), recipe.shared.sample
    others = f", learned from {sample} of them. The rest were fitted given those" * (sample < count)
    return f"They are pooled in {clusters} cluster(s){others}. {recipe.shared.diagnostics}"


def keep_result(name: Hashable, result: Result) -> Result:
    """Keep the whole result of a series."""
    return result


def tidy(forecasts: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Join the forecasts into one long table, with the `series`, `step` and `time` in front."""
    tables = []
    for name, table in forecasts.items():
        keys = {
            "series": [name] * len(table),
            "step": 1 + np.arange(len(table)),
            "time": table.index,
        }
        tables.append(pd.DataFrame(keys).join(table.reset_index(drop=True)))
    return pd.concat(tables, ignore_index=True)


def _update(batch: dict[Hashable, Result], series: Any) -> Named:
    return finished(
        keep_result, {name: quietly_updated(fit, series) for name, fit in batch.items()}
    )


def _is_blank(group: Any) -> bool:
    """Whether this is pandas' mark for a missing entry, which unlike None was not meant."""
    return group is not None and pd.api.types.is_scalar(group) and bool(pd.isna(group))


def _index(names: Mapping[Hashable, Any]) -> pd.Index:
    return pd.Index(list(names), name="series", tupleize_cols=False)
