"""Fitting and forecasting many series in one call."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxbnp.automatic.choosing import Plan, choose
from jaxbnp.data.panels import names_series, split_frame
from jaxbnp.data.series import Series, as_series
from jaxbnp.data.transforms import as_transform
from jaxbnp.errors import InputError, check_count
from jaxbnp.inference.batches import run_together
from jaxbnp.inference.options import FitOptions, Job
from jaxbnp.inference.placement import FEW_CHAINS, choose_device
from jaxbnp.inference.problem import Problem, check_model
from jaxbnp.inference.sampling.chain_layout import ChainLayout, Devices, portable
from jaxbnp.inference.sampling.executors import as_executor, submitted
from jaxbnp.inference.sampling.progress import progress_bar
from jaxbnp.kernels.base import Kernel
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.observations.base import ObservationModel
from jaxbnp.panels.fits import Fits, Verdict, exog_by_series, report, tidy
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import Result

# The most chains in one run on a CPU. It runs one chain on each core, so a larger batch would only
# make the progress bar move less often.
_TOGETHER_ON_CPU = 16
_TOGETHER = 4096  # the most chains in one run on an accelerator, which runs them all at once
_MOST_PADDING = 1.5  # a series is padded to at most this multiple of its length to share a program

_Named = dict[Hashable, Any]
_Keep = Callable[[Hashable, Result], Any]  # what to keep of a series' result


class _Done(NamedTuple):
    """The outcome for a series that was fitted: what the caller keeps of it, and how it went."""

    kept: Any
    verdict: Verdict


def fit_many(
    model: Model,
    series: Any,
    *,
    exog: Any = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    sampler: str | Kernel = "auto",
    progress: bool = True,
    transform: str | None = None,
    observation: ObservationModel | None = None,
    missing: str = "drop",
    structure: Structure | None = None,
    device: Devices = None,
    executor: Any = None,
) -> Fits:
    """Fit the model to each series by itself. Series of like length run in one program.

    A series that cannot be fitted goes to the result's `errors`, with a warning, and the rest carry
    on.

    Args:
        model: Such as `DensityAR(lags=2)`.
        series: A DataFrame with a column for each, or in long form as `unique_id, ds, y`; a pandas
            object indexed by names and times; or a mapping from names to series.
        exog: Covariates that all share; or those of each series, in a mapping from their names or
            indexed by names and times.
        chains: The number of independent chains. None is 4.
        draws: Kept draws for each chain, as in `fit`.
        warmup: Sweeps that tune the kernels and are discarded, as in `fit`.
        thin: Sweeps for each kept draw, as in `fit`.
        budget: The most sweeps that a chain may make after its first warm-up, as in `fit`.
        seed: The same seed gives the same result.
        sampler: "auto", "gibbs" or a `Sweep`, as in `fit`.
        progress: Show a bar in terminals and notebooks.
        transform: The scale on which the series is modelled, such as "log", as in `fit`.
        observation: How y records the modelled values, such as `Counts()`, as in `fit`.
        missing: "drop" or "impute", as in `fit`.
        structure: A `Structure` for trend, seasons, holidays and effects, as in `fit`.
        device: Where the chains run: "cpu", "gpu", or JAX devices. None chooses by the work.
        executor: A `concurrent.futures` executor or a Dask client, to run the fits on.

    Returns:
        `Fits`, a mapping from the name of each series to its `Fit`.

    Example:
        >>> fits = jaxbnp.fit_many(jaxbnp.DensityAR(1), jaxbnp.datasets.geyser())  # doctest: +SKIP
        >>> fits["waiting"].forecast(3)  # doctest: +SKIP
    """
    options = FitOptions.among(locals())
    return Fits(
        *_fit_each(check_model(model), options, series, exog, _keep_result, progress, executor)
    )


def auto_many(
    series: Any, *, exog: Any = None, progress: bool = True, executor: Any = None, **options: Any
) -> Fits:
    """Run `auto` on each series by itself.

    Args:
        series: The series, as in `fit_many`.
        exog: Their covariates, as in `fit_many`.
        progress: Show a bar in terminals and notebooks.
        executor: A `concurrent.futures` executor or a Dask client, to share out the series.
        **options: Other options of `auto`, such as `season` and `holidays`, for every series.

    Returns:
        `Fits`, a mapping from the name of each series to its `Stack`.
    """
    return Fits(
        *_fit_each(None, _checked(Plan, options), series, exog, _keep_result, progress, executor)
    )


def forecast_many(
    series: Any,
    steps: int,
    *,
    model: Model | None = None,
    prob: Any = 0.95,
    exog: Any = None,
    future_exog: Any = None,
    progress: bool = True,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit and forecast many series, and keep only the forecasts.

    Each fit is dropped as soon as it has forecast, so the fits do not pile up in memory.

    Args:
        series: The series, as in `fit_many`.
        steps: How many steps ahead to forecast.
        model: The model for every series. None lets `auto` choose for each.
        prob: The probability of the interval, as in `Forecast.to_frame`.
        exog: The covariates of the series, as in `fit_many`.
        future_exog: The covariates of the coming steps, given as `exog` is.
        progress: Show a bar in terminals and notebooks.
        executor: A `concurrent.futures` executor or a Dask client, to run the fits on.
        **options: Other options of `auto`, or with a model those of `fit_many`.

    Returns:
        The table of `Fits.forecast`. Its `attrs["summary"]` holds the rows of `Fits.summary`, as a
        dict by series.
    """
    settings = _checked(Plan if model is None else FitOptions, options)
    named = _by_name(series)
    future = exog_by_series(future_exog, named)
    forecast_table = functools.partial(
        _keep_forecast, check_count("steps", steps), future, settings.seed, prob
    )
    tables, verdicts, _ = _fit_each(
        model and check_model(model), settings, named, exog, forecast_table, progress, executor
    )
    result = tidy(tables)
    result.attrs["summary"] = {name: verdict._asdict() for name, verdict in verdicts.items()}
    return result


def _fit_each(
    model: Model | None,
    options: Any,
    series: Any,
    exog: Any,
    keep: _Keep,
    progress: bool,
    executor: Any,
) -> tuple[_Named, dict[Hashable, Verdict], dict[Hashable, Exception]]:
    """Fit every series with the model, or with `auto` if it is None, and warn of any trouble.

    Returns three dicts by name: what `keep` makes of each result, the verdicts, and the errors.
    """
    named, executor, outcomes = _by_name(series), as_executor(executor), _Named()
    as_transform(options.transform, np.empty(0))
    checked, covariates = _Named(), exog_by_series(exog, named)
    for name, y in named.items():
        try:
            parsed = as_series(y, covariates[name])
            checked[name] = parsed if model is None else options.posed(model, parsed)
        except InputError as error:
            outcomes[name] = error
    work: Callable[..., _Named] = _choose if model is None else _fit
    if model is None:  # by length, so that each compiled program is done with before the next
        order = sorted(checked, key=lambda name: len(checked[name].values))
        tasks: list[Any] = [({name: checked[name]}, keep, options) for name in order]
    else:
        tasks = [(jobs, keep, width) for jobs, width in _batches(model, options, checked)]
    with (
        progress_bar(len(checked), progress, "fitting", " series") as bar,
        submitted(executor, work, tasks) as results,
    ):
        for task, result in zip(tasks, results, strict=True):
            try:
                outcomes |= result()
            except Exception as error:  # a lost worker, say, which must not cost the other fits
                outcomes |= dict.fromkeys(task[0], error)
            bar.update(len(task[0]))
    done = {name: outcome for name in named if isinstance(outcome := outcomes[name], _Done)}
    errors = {name: outcomes[name] for name in named if name not in done}
    verdicts = {name: outcome.verdict for name, outcome in done.items()}
    verdicts |= {name: Verdict(error=str(error)) for name, error in errors.items()}
    report(verdicts, errors)
    return {name: outcome.kept for name, outcome in done.items()}, verdicts, errors


def _batches(
    model: Model, options: FitOptions, problems: dict[Hashable, Problem]
) -> Iterable[tuple[dict[Hashable, Job], int | None]]:
    """Yield batches of jobs with the same shapes and settings, which can run in one program.

    Each comes with the chain width that like batches share on an accelerator, or None on a CPU.
    """
    lengths, groups = _shared_lengths(map(_length, problems.values())), defaultdict(list)
    options = replace(options, chains=FEW_CHAINS) if options.chains is None else options
    for name, problem in problems.items():
        job = options.job(options.posed(model, problem.series, lengths[_length(problem)]))
        sampled, data = job.problem.sampled
        shapes = jax.tree.structure(data), *map(np.shape, jax.tree.leaves(data))
        groups[sampled, job.settings, shapes].append((name, job))
    for group in groups.values():
        problem, (_, warmup, thin, _), chains, draws, *_ = group[0][1]
        device = portable(options.device)
        device = choose_device(device, problem, len(group) * chains, warmup + draws * thin)
        on_cpu = ChainLayout.choose(chains, device=device).on_cpu
        size = max((_TOGETHER_ON_CPU if on_cpu else _TOGETHER) // chains, 1)
        width = ChainLayout.choose(min(size, len(group)) * chains, device=device).width
        for start in range(0, len(group), size):
            jobs = {name: job._replace(device=device) for name, job in group[start : start + size]}
            yield jobs, None if on_cpu else width


def _fit(jobs: dict[Hashable, Job], keep: _Keep, width: int | None) -> _Named:
    """Fit a batch of series together."""
    outcomes = _Named(run_together(Fit, jobs, width))
    for name, fit in outcomes.items():
        if isinstance(fit, Fit):
            try:
                outcomes[name] = _Done(keep(name, fit), Verdict.of(fit))
            except InputError as error:
                outcomes[name] = error.with_traceback(None)  # which would hold the whole batch
    return outcomes


def _choose(batch: dict[Hashable, Series], keep: _Keep, plan: Plan) -> _Named:
    """Run `auto` on a batch of one series."""
    [(name, series)] = batch.items()
    return {name: _Done(keep(name, stack := choose(plan, series)), Verdict.of(stack))}


def _keep_result(name: Hashable, result: Result) -> Result:
    """Keep the whole result of a series."""
    return result


def _keep_forecast(
    steps: int, exog: _Named, seed: int, prob: Any, name: Hashable, result: Result
) -> Any:
    """Keep only the forecast table of a series."""
    return result.forecast(steps, exog[name], seed).to_frame(prob)


def _checked(kind: Any, options: dict[str, Any]) -> Any:
    """Build `kind`, a dataclass of options, with a clear error for an option that it lacks."""
    known = [field.name for field in fields(kind)]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"There is no option {unknown[0]} here. The options are {known}.")
    return kind(**options)


def _by_name(series: Any) -> _Named:
    """The series as a dict by name, from any of the forms that `fit_many` takes."""
    if names_series(series) or (hasattr(series, "columns") and not isinstance(series, Mapping)):
        series = split_frame(series)
    if not isinstance(series, Mapping) or not series:
        raise InputError(
            "Many series come as a DataFrame with a column for each, or as a mapping from names to "
            "series, with at least one."
        )
    return dict(series)


def _length(problem: Problem) -> int:
    """The number of transitions that the sampler sees, padding included."""
    return len(problem.sampled[1].y)


def _shared_lengths(lengths: Iterable[int]) -> dict[int, int]:
    """Map each length to the length it is padded to, so that similar series compile only once."""
    shared, longest = {}, 0
    for length in sorted(set(lengths), reverse=True):
        shared[length] = longest = (
            longest if length <= longest <= _MOST_PADDING * length else length
        )
    return shared
