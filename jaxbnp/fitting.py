"""`fit`, which samples the posterior of a model given a series."""

import contextlib
import hashlib
import os
from dataclasses import replace
from typing import Any

import jax

from jaxbnp.data.series import Series, as_series
from jaxbnp.errors import DataWarning, InputError, check_path, check_seed, warn
from jaxbnp.inference.options import FitOptions, Job
from jaxbnp.inference.problem import Problem, check_model
from jaxbnp.inference.rounds import run_until_converged
from jaxbnp.inference.sampling.chain_layout import ChainLayout, Devices
from jaxbnp.inference.sampling.checkpoint import Checkpoint
from jaxbnp.inference.vector import as_vector, conditional, is_vector
from jaxbnp.kernels.base import Kernel
from jaxbnp.layers.choice import described
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.observations.base import ObservationModel
from jaxbnp.observations.latent import latent_part
from jaxbnp.results.fit import Fit
from jaxbnp.results.joint import JointFit
from jaxbnp.results.result_base import warned
from jaxbnp.storage.records import describe
from jaxbnp.version import __version__


def fit(
    model: Model,
    y: Any,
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
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """Draw from the posterior of a model given a series.

    Args:
        model: Such as `DensityAR(lags=2)`.
        y: A list, a NumPy or JAX array, or a pandas or Polars series. NaN is a gap. A frame
            with several columns gives a joint model: each column given the lags of all, and the
            present values of the columns before it.
        exog: Covariates, a row for each value of y. Row t must be known before y[t] is.
        chains: Independent chains, from dispersed starts. None is 4, but 1,024 on an accelerator
            unless `draws` is given. From 32 on, they share their warm-up.
        draws: Kept draws for each chain. None is 1,000, but over 32 chains share 32,000.
        warmup: Sweeps that tune the kernels and are discarded. None is the model's default.
        thin: Sweeps for each kept draw. None starts from the model's default, and doubles it until
            the chains converge or the budget is spent.
        budget: The most sweeps that a chain may make after its first warm-up. None is 40 times
            those of the first round, and at least 80 a draw. Beyond 10,000 transitions it is less.
        seed: The same seed gives the same draws.
        sampler: "auto" for the most efficient sweep, "gibbs" for the paper's, or a `Sweep`.
        progress: Show a bar in terminals and notebooks.
        transform: "log", "log1p", "sqrt", "diff", or a pair such as "log-diff". The model
            describes the transformed series, and results come back on the original scale.
        observation: `Counts()`, `Censored(...)`, `MeasurementError()`, `Ordinal()` or an
            `Observation`. The model then describes a latent value, of which y is a record.
        missing: "drop" leaves out the transitions that touch a gap, and "impute" samples the
            gaps. Where the lags are latent too, they are always sampled.
        structure: A `Structure`, which takes a trend, seasons, a changing scale and linear effects
            out of the series. The model then describes what is left.
        device: Where the chains run: "cpu", "gpu", or JAX devices. None chooses by the work.
        checkpoint: A file that records progress. Repeat the call to resume a run that was killed.

    Returns:
        A `Fit`, or a `JointFit` if y has several columns.

    Raises:
        InputError: For unusable input, before anything compiles.

    Example:
        >>> y = jaxbnp.datasets.faithful()["waiting"]
        >>> fit = jaxbnp.fit(jaxbnp.DensityAR(lags=1), y)  # doctest: +SKIP
        >>> fit.forecast(3).to_frame()  # doctest: +SKIP
    """
    options = FitOptions.among(locals())
    if is_vector(y):
        return warned(_joint(model, as_vector(y, exog), options, progress, checkpoint))
    return warned(_fit(options.job(options.posed(model, as_series(y, exog))), progress, checkpoint))


def warn_about_data(problem: Problem) -> None:
    """Give a `DataWarning` for each way in which the series may not suit the model."""
    for message in problem.data_warnings:
        warn(message, DataWarning)


def _joint(
    model: Model, series: list[Series], options: FitOptions, progress: bool, checkpoint: Any
) -> JointFit:
    """Fit each column given the lags of all, and the present values of the columns before it."""
    if options.missing == "impute" or latent_part(options.observation):
        raise InputError(
            'A joint model takes neither missing="impute" nor an observation other than Counts '
            "and Censored. Fit one column, with the others as exog."
        )
    transform, *_ = map(options.transform_of, series)  # which checks them all
    lags, fits = check_model(model).lag_list, []
    problems = [
        options.posed(model, conditional(i, series, lags, transform)) for i in range(len(series))
    ]
    for i, problem in enumerate(problems):
        seed = (check_seed(options.seed) + i) % 2**63
        file = None if checkpoint is None else f"{check_path('checkpoint', checkpoint)}.{i + 1}"
        fits.append(_fit(replace(options, seed=seed).job(problem), progress, file))
    return JointFit(fits)


def _fit(job: Job, progress: bool, checkpoint: Any) -> Fit:
    """Warn about the data, and sample until the chains converge or the budget is spent."""
    file = None if checkpoint is None else Checkpoint(checkpoint, _run_identity(job))
    warn_about_data(job.problem)
    with file or contextlib.nullcontext():
        return run_until_converged(Fit, job, progress, checkpoint=file)


def _run_identity(job: Job) -> dict[str, Any]:
    """Everything that decides the draws, so that a checkpoint resumes only the same run."""
    problem, settings, chains, draws, budget, device, _ = job
    series, sampler, layout = (
        problem.series,
        settings.sampler,
        ChainLayout.choose(chains, None, device),
    )
    if not isinstance(sampler, str):
        sampler = f"your own {getattr(sampler, 'names', 'kernel')}"
    return settings._asdict() | {
        "sampler": sampler,
        "model": describe(problem.model),
        "y": hashlib.sha256(series.values.tobytes()).hexdigest(),
        "exog": hashlib.sha256(series.exog.tobytes()).hexdigest(),
        "transform": repr(problem.transform),
        "structure, observation or missing": problem.layered and described(problem.layered.model),
        "chains": chains,
        "draws": draws,
        "budget": budget,
        "devices": [jax.process_count(), len(layout.devices), layout.width, layout.on_cpu],
        "jaxbnp version": __version__,
    }
