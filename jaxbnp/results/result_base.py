"""The methods that a fit, a stack of fits and a joint fit all offer."""

import abc
import os
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jaxbnp.data.series import Series
from jaxbnp.data.suitability import OutlierMessage
from jaxbnp.diagnostics.groups import common_rows
from jaxbnp.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxbnp.inference.convergence.verdict import Diagnostics
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.inference.saturation import warn_if_saturated
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.results.arviz_groups import ExportOptions, Groups
from jaxbnp.storage import export, netcdf, records

_Result = TypeVar("_Result", bound="ResultBase")


class FileContents(NamedTuple):
    """What a saved file holds, in the order in which `netcdf.write` takes it."""

    header: dict[str, Any]
    parts: dict[str, records.Arrays]
    series: Series
    groups: Groups


class ResultBase(abc.ABC):
    """The base of `Fit`, `Stack` and `JointFit`, which fill in its abstract methods."""

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, with dimensions (chain, draw, ...).

        A joint fit adds the dimension `series`, with NaN for an input that a series lacks.
        """
        return self._posterior.copy(deep=True)

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior of the quantities that label switching cannot change.

        Returns:
            A row for each quantity, with its 95% interval, effective sample sizes and R-hat. For
            a joint fit, the first level of the index is the `series`.
        """
        return self._summary.copy()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the chains converged and, if they did not, the reasons and what to try."""
        return self._diagnose()

    def to_arviz(
        self,
        log_likelihood: bool = False,
        *,
        posterior_predictive: bool = False,
        prior: bool = False,
        log_prior: bool = False,
        compact: bool = False,
        shared_with: "Iterable[ResultBase]" = (),
    ) -> Any:
        """Export the draws, the sampler's statistics and the data to ArviZ.

        A mixture that has `regimes` adds a group of that name.

        Args:
            log_likelihood: Add the log density of each transition under each draw, for `loo`. In
                a joint fit a term is that of one series given those before it, so the sum over
                `series` is the joint log density.
            posterior_predictive: Add replicates under each draw: `y`, each value given its
                observed lags, and `series`, a whole new series from the same first values. A
                joint fit gives only `y`.
            prior: Add the groups `prior` and `prior_predictive`. A stack has no single prior.
            log_prior: Add the log prior density of each draw, for power-scaling.
            compact: Make coordinates of the parameters that would crowd a figure. They are still
                there by name, and ArviZ passes over them.
            shared_with: Other fits of the same series. Only the times that they all predict are
                kept, as ArviZ's `compare` needs when lags differ.

        Returns:
            An `InferenceData` on ArviZ 0.x, and a `DataTree` on 1.x.

        Example:
            >>> arviz.loo(fit.to_arviz(log_likelihood=True))  # doctest: +SKIP
        """
        others = list(shared_with) if isinstance(shared_with, Iterable) else [shared_with]
        if not all(isinstance(other, ResultBase) for other in others):
            raise InputError("shared_with takes a list of fits.")
        if any(len(other._posteriors) != len(self._posteriors) for other in others):
            raise InputError("shared_with takes fits of the same series as this one.")
        by_series = zip(*(result._posteriors for result in (self, *others)), strict=True)
        rows = [common_rows(fits) if others else fits[0].rows for fits in by_series]
        options = ExportOptions(log_likelihood, posterior_predictive, prior, log_prior, compact)
        return export.to_arviz(self._arviz_groups(options, reduce(np.intersect1d, rows)))

    def update(
        self, y_new: Any, exog: Any = None, *, progress: bool = True, device: Devices = None
    ) -> Self:
        """Condition the posterior on new or corrected rows.

        The draws are reweighted, which takes no sampling. When that would leave too few, or a
        value was revised, the chains run again. A stack then chooses its fits again too.

        Args:
            y_new: Rows that are matched to the series by their labels, where the newest value
                wins. Plain values follow the end of the series, unless they clearly repeat it.
                A joint fit takes a frame, with a column for each series.
            exog: The covariates of the new rows.
            progress: Show a bar in terminals and notebooks.
            device: Where any chains run, as for `jaxbnp.fit`.

        Returns:
            A result of the same kind. This one stays as it is.

        Raises:
            InputError: If the rows cannot be matched, or seem to be mistyped.

        Example:
            >>> fit = jaxbnp.fit(model, y[:100]).update(y[100:])  # doctest: +SKIP
        """
        return updated(self, self._with_new_rows(y_new, exog), progress, device)

    def extend(self, draws: int, *, progress: bool = True, device: Devices = None) -> Self:
        """Run every chain for longer, as if it had run that long at first.

        Args:
            draws: How many more draws to keep from each chain.
            progress: Show a bar in terminals and notebooks.
            device: Where the chains run, as for `jaxbnp.fit`.

        Returns:
            A result of the same kind, with the old draws and the new. A stack keeps its weights.
            This result stays as it is.
        """
        return warned(self._extended(draws, progress, device))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxbnp.load` and ArviZ both open.

        Args:
            path: Where to write. A file that is already there is replaced.
        """
        netcdf.write(path, *self._file_contents())

    @property
    @abc.abstractmethod
    def _posteriors(self) -> list[Posterior]:
        """One posterior for each series that is described."""

    @cached_property
    @abc.abstractmethod
    def _posterior(self) -> xr.Dataset:
        """The dataset of which `posterior` gives a copy."""

    @cached_property
    @abc.abstractmethod
    def _summary(self) -> pd.DataFrame:
        """The table of which `summary` gives a copy."""

    @abc.abstractmethod
    def _diagnose(self) -> Diagnostics:
        """Judge convergence from the summary and the sampler's statistics."""

    @abc.abstractmethod
    def _arviz_groups(self, options: ExportOptions, rows: np.ndarray) -> Groups:
        """The groups of the export, with their `time` limited to these rows of the series."""

    @abc.abstractmethod
    def _with_new_rows(self, y_new: Any, exog: Any) -> Any:
        """The whole series with checked new rows merged in, or for a joint fit a list of them."""

    @abc.abstractmethod
    def _updated(self, series: Any, progress: bool, device: Devices = None) -> Self:
        """The result for what `_with_new_rows` gave, without the warnings of `update`."""

    @abc.abstractmethod
    def _extended(self, draws: int, progress: bool, device: Devices = None) -> Self:
        """The result of `extend`, without its warnings."""

    @abc.abstractmethod
    def _file_contents(self) -> FileContents:
        """What `save` writes."""


def file_contents(result: ResultBase) -> FileContents:
    """What `save` writes, for a file that holds several results."""
    return result._file_contents()


def with_new_rows(result: ResultBase, y_new: Any, exog: Any) -> Any:
    """The whole series with checked new rows merged in, as `updated` takes it."""
    return result._with_new_rows(y_new, exog)


def quietly_updated(result: _Result, series: Any) -> _Result:
    """As `updated`, with no progress bar and no warning."""
    return result._updated(series, False)


def updated(result: _Result, series: Any, progress: bool, device: Devices = None) -> _Result:
    """Do as `update` does, given the whole of the new series rather than its new rows.

    Of the warnings about the data, only those of new outliers are given.
    """
    later = result._updated(series, progress, device)
    for before, after in zip(result._posteriors, later._posteriors, strict=True):
        already_given = before.parts[0].problem.data_warnings
        for message in after.parts[0].problem.data_warnings:
            if isinstance(message, OutlierMessage) and message not in already_given:
                warn(message, DataWarning)
    return warned(later)


def warned(result: _Result) -> _Result:
    """Return the result, after a warning if it has not converged or has too few components."""
    if not result.diagnostics.converged:
        warn(str(result.diagnostics), ConvergenceWarning)
    for posterior in result._posteriors:
        for part in posterior.parts:
            warn_if_saturated(part.model, part.draws)
    return result
