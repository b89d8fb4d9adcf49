"""Fitting and forecasting many series in one call."""

import functools
from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import pandas as pd

from jaxbnp.automatic.choosing import Plan
from jaxbnp.errors import ConvergenceWarning, InputError, check_choice, check_count, warn
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.problem import check_model
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.inference.sampling.executors import as_executor
from jaxbnp.kernels.base import Kernel
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.observations.base import ObservationModel
from jaxbnp.panels.fits import Fits, gathered, keep_result, pooling_in_words, tidy
from jaxbnp.panels.inputs import Named, by_name, exog_by_series
from jaxbnp.panels.recipes import Recipe
from jaxbnp.panels.running import Workers
from jaxbnp.panels.verdicts import report
from jaxbnp.results.result import Result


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
    pool: bool = False,
) -> Fits:
    """Fit the model to each series. Series of like length run in one program.

    A series that cannot be fitted goes to the result's `errors`, with a warning, and the rest carry
    on.

    Args:
        model: Such as `DensityAR(lags=2)`.
        series: A DataFrame with a column for each, or in long form as `unique_id, ds, y`; a pandas
            object indexed by names and times; or a mapping from names to series.
        exog: Covariates that all share; or those of each series, in a mapping from their names or
            indexed by names and times. A long frame's further columns are covariates, and a list of
            their names picks some.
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
        pool: Let the series learn from each other. They are clustered, and each cluster shares a
            seasonal shape and the numbers of its prior. With no `structure`, each has a level.

    Returns:
        `Fits`, a mapping from the name of each series to its `Fit`.

    Example:
        >>> fits = jaxbnp.fit_many(jaxbnp.DensityAR(1), jaxbnp.datasets.geyser())  # doctest: +SKIP
        >>> fits["waiting"].forecast(3)  # doctest: +SKIP
    """
    options = FitOptions.among(locals())
    workers = Workers(keep_result, progress, as_executor(executor))
    return Fits(
        *_fit_each(Recipe(check_model(model), options), *by_name(series, exog), workers, pool)
    )


def auto_many(
    series: Any,
    *,
    exog: Any = None,
    progress: bool = True,
    executor: Any = None,
    pool: bool = False,
    **options: Any,
) -> Fits:
    """Run `auto` on each series.

    Args:
        series: The series, as in `fit_many`.
        exog: Their covariates, as in `fit_many`.
        progress: Show a bar in terminals and notebooks.
        executor: A `concurrent.futures` executor or a Dask client, to share out the series.
        pool: Let the series learn from each other, in one structure that is chosen for them all.
            A series of 200 values or more informs the others, and is itself fitted as without.
        **options: Other options of `auto`, such as `season` and `holidays`, for every series.

    Returns:
        `Fits`, a mapping from the name of each series to its `Stack`, or if pooled to its `Fit`.
    """
    workers = Workers(keep_result, progress, as_executor(executor))
    return Fits(
        *_fit_each(Recipe(None, _checked(Plan, options)), *by_name(series, exog), workers, pool)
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
    pool: bool = False,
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
        pool: Let the series learn from each other, as in `auto_many` and `fit_many`.
        **options: Other options of `auto`, or with a model those of `fit_many`.

    Returns:
        The table of `Fits.forecast`. Its `attrs["summary"]` holds the rows of `Fits.summary`, as a
        dict by series. For a pool, `attrs["pooling"]` says how it was made and how it went.
    """
    settings = _checked(Plan if model is None else FitOptions, options)
    named, covariates = by_name(series, exog)
    future = exog_by_series(future_exog, named)
    keep = functools.partial(
        _keep_forecast, check_count("steps", steps), future, settings.seed, prob
    )
    recipe = Recipe(model and check_model(model), settings)
    workers = Workers(keep, progress, as_executor(executor))
    tables, verdicts, _, recipe = _fit_each(recipe, named, covariates, workers, pool)
    result = tidy(tables)
    result.attrs["summary"] = {name: verdict._asdict() for name, verdict in verdicts.items()}
    if pool:
        result.attrs["pooling"] = pooling_in_words(recipe, len(tables))
    return result


def _fit_each(recipe: Recipe, named: Named, exog: Named, workers: Workers, pool: bool) -> tuple:
    """Fit every series, and warn of any trouble. Gives the arguments of `Fits`."""
    check_choice("pool", pool, (False, True))
    recipe, outcomes = (recipe.fit_pooled if pool else recipe.fit)(named, exog, workers)
    kept, verdicts, errors = gathered(list(named), outcomes)
    report(verdicts, errors)
    if recipe.shared and not (shared := recipe.shared.diagnostics).converged:
        warn(f"In what the series share: {shared}", ConvergenceWarning)
    return kept, verdicts, errors, recipe


def _keep_forecast(
    steps: int, exog: Named, seed: int, prob: Any, name: Hashable, result: Result
) -> Any:
    """Keep only the forecast table of a series."""
    return result.forecast(steps, exog[name], seed).to_frame(prob)


def _checked(kind: Any, options: dict[str, Any]) -> Any:
    """Build `kind`, a dataclass of options, with a clear error for an option that it lacks."""
    known = [field.name for field in fields(kind)]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"There is no option {unknown[0]} here. The options are {known}.")
    return kind(**options)
