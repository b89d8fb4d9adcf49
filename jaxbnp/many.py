"""One model fitted to each of many series."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.data.columns import split_frame
from jaxbnp.data.series import as_series
from jaxbnp.data.transforms import as_transform
from jaxbnp.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxbnp.fitting import settle
from jaxbnp.kernels.base import Kernel
from jaxbnp.models.base import Model
from jaxbnp.models.layers.structure.parts import Structure
from jaxbnp.options import AnyObservation, Options
from jaxbnp.problem import Problem, check_model
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import inside
from jaxbnp.sampling.executors import as_executor, submitted
from jaxbnp.sampling.layout import Devices
from jaxbnp.sampling.progress import progress_bar

_MOST_NAMED = 3


class Fits(Mapping[Hashable, Fit]):
    """The fit of each series, by name.

    Attributes:
        errors: For each series that has no fit, the exception that says why.
    """

    def __init__(self, fits: dict[Hashable, Fit], errors: dict[Hashable, Exception]) -> None:
        self._fits, self.errors = fits, errors

    def summary(self) -> pd.DataFrame:
        """A row for each series: `converged`, `max_r_hat`, `min_ess`, and `notes` on its data or
        its `error`."""
        rows = [
            [
                own.converged,
                own.max_r_hat,
                own.min_ess,
                " ".join(inside(fit).parts[0].problem.doubts),
                "",
            ]
            for fit in self.values()
            for own in [fit.diagnostics]
        ]
        rows += [[False, np.nan, np.nan, "", str(error)] for error in self.errors.values()]
        names = pd.Index([*self, *self.errors], name="series", tupleize_cols=False)
        return pd.DataFrame(rows, names, ["converged", "max_r_hat", "min_ess", "notes", "error"])

    def __getitem__(self, name: Hashable) -> Fit:
        if name in self.errors:
            raise KeyError(f"{name!r} has no fit: {self.errors[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"Fits of {len(self)} series, and {len(self.errors)} that failed"


def fit_many(
    model: Model,
    series: Any,
    *,
    exog: Any = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    sampler: str | Kernel = "auto",
    progress: bool = True,
    transform: str | None = None,
    observation: AnyObservation | None = None,
    missing: str = "drop",
    structure: Structure | None = None,
    device: Devices = None,
    executor: Any = None,
) -> Fits:
    """Fit the model to each series by itself. Series of similar length share compiled code.

    A series that cannot be fitted goes to the result's `errors`, with a warning, and the rest
    carry on. The other arguments are those of `fit`.

    Args:
        series: A DataFrame with a column for each, or in long form as `unique_id, ds, y`; or a
            mapping from names to series.
        exog: Covariates that all share, or a mapping from the series' names to their own.
        executor: A `concurrent.futures` executor or a Dask client, to run the fits on.
    """
    options = Options.among(locals())
    named, executor = _by_name(series), as_executor(executor)
    check_model(model)
    as_transform(transform, np.empty(0))
    own_exog = isinstance(exog, Mapping) and bool(exog.keys() & named.keys())
    problems: dict[Hashable, Problem] = {}
    errors: dict[Hashable, Exception] = {}
    for name, y in named.items():
        try:
            own = as_series(y, exog.get(name) if own_exog else exog)
            problems[name] = options.posed(model, own)
        except InputError as error:
            errors[name] = error

    lengths = _shared_lengths(map(_length, problems.values()))
    tasks = [
        (options.job(options.posed(model, alone.series, lengths[_length(alone)])),)
        for alone in problems.values()
    ]
    fits = {}
    with (
        progress_bar(len(tasks), progress, "fitting", " series") as bar,
        submitted(executor, settle, tasks) as runs,
    ):
        for name, run in zip(problems, runs, strict=True):
            try:
                fits[name] = run()
            except Exception as error:  # a lost worker, say, which must not cost the other fits
                errors[name] = error
            bar.update()
    _report(result := Fits(fits, errors))
    return result


def _by_name(series: Any) -> dict[Hashable, Any]:
    if hasattr(series, "columns") and not isinstance(series, Mapping):
        series = split_frame(series)
    if not isinstance(series, Mapping) or not series:
        raise InputError(
            "fit_many takes a DataFrame with a column for each series, or a mapping from names to "
            "series, and at least one."
        )
    return dict(series)


def _length(problem: Problem) -> int:
    return len(problem.sampled[1].y)


def _shared_lengths(lengths: Iterable[int]) -> dict[int, int]:
    """Pad each length to the longest within half as much again, which saves its compilation."""
    shared, longest = {}, 0
    for length in sorted(set(lengths), reverse=True):
        shared[length] = longest = longest if length <= longest <= 1.5 * length else length
    return shared


def _report(result: Fits) -> None:
    """One warning of each kind for the whole batch."""
    table = result.summary()
    if result.errors:
        first = next(iter(result.errors.values()))
        if not result:
            raise InputError(f"No series could be fitted. For the first: {first}") from first
        warn(f"{_names(result.errors)} could not be fitted. See errors. {first}", DataWarning)
    if len(doubtful := table.index[table["notes"] != ""]):
        warn(f"{_names(doubtful)} may not suit the model. See summary().", DataWarning)
    if len(short := table.index[~table["converged"] & (table["error"] == "")]):
        warn(f"{_names(short)} did not converge. See their diagnostics.", ConvergenceWarning)


def _names(names: Iterable[Hashable]) -> str:
    listed = [repr(name) for name in names]
    more = ", ..." * (len(listed) > _MOST_NAMED)
    return f"{len(listed)} series ({', '.join(listed[:_MOST_NAMED])}{more})"
