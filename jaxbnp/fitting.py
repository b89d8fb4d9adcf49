"""Series in, `Fit` out."""

import contextlib
import hashlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from typing import Any

import jax
import numpy as np

from jaxbnp.data.series import as_series
from jaxbnp.diagnostics.convergence import LEAST_ESS, Diagnostics
from jaxbnp.errors import DataWarning, InputError, warn
from jaxbnp.kernels.base import Kernel
from jaxbnp.models.base import Draws, Model
from jaxbnp.models.layers.choice import described
from jaxbnp.models.layers.structure.parts import Structure
from jaxbnp.options import AnyObservation, Job, Options
from jaxbnp.problem import Problem
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import warned
from jaxbnp.sampling.checkpoint import Checkpoint
from jaxbnp.sampling.layout import Devices, Layout, cores
from jaxbnp.sampling.programs import compiled
from jaxbnp.sampling.runner import Run, run_chains
from jaxbnp.storage.records import describe
from jaxbnp.version import __version__

_APART = 1.1  # the R-hat above which chains are warmed up again
_FEWEST_TO_SETTLE = 2 * LEAST_ESS  # draws in all: with fewer, no thinning is likely to pass


def fit(
    model: Model,
    y: Any,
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
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Draw from the posterior of a model given a series.

    Args:
        model: Such as `DensityAR(lags=2)`.
        y: A list, a NumPy or JAX array, or a pandas or Polars series. NaN is a gap.
        exog: Covariates, a row for each value of y. Row t must be known before y[t] is.
        chains: Independent chains, from dispersed starts.
        draws: Kept draws for each chain. None is 1,000, but over 1,000 chains share 32,000.
        warmup: Sweeps that tune the kernels and are discarded. None is the model's default.
        thin: Sweeps for each kept draw. None starts from the model's default, and doubles it until
            the chains converge or the budget is spent.
        budget: The most sweeps that a chain may make after its first warm-up. None is 16 times
            those of the first round.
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
        device: Where the chains run: "cpu", "gpu", or JAX devices. None is JAX's default.
        checkpoint: A file that records progress. Repeat the call to resume a run that was killed.

    Raises:
        InputError: For unusable input, before anything compiles.
    """
    options = Options.among(locals())
    job = options.job(options.posed(model, as_series(y, exog)))
    file = None if checkpoint is None else Checkpoint(checkpoint, _about(job))
    warn_of_doubts(job.problem)
    with file or contextlib.nullcontext():
        return warned(settle(job, progress, checkpoint=file))


def warn_of_doubts(problem: Problem) -> None:
    for message in problem.doubts:
        warn(message, DataWarning)


def settle(
    job: Job,
    progress: bool = False,
    *,
    params: Draws | None = None,
    checkpoint: Checkpoint | None = None,
    enough: Callable[[Diagnostics], bool] = attrgetter("converged"),
) -> Fit:
    """Run rounds until the diagnostics are good `enough`. Chains start at any `params`."""
    first = sample(job, progress, params=params, checkpoint=checkpoint)
    for result in rounds(job, first, progress, checkpoint):
        if enough(result.diagnostics):
            break
    return result


def rounds(
    job: Job, run: Run, progress: bool = False, checkpoint: Checkpoint | None = None
) -> Iterator[Fit]:
    """The fit of this run, and then fits of twice the work each, until the budget is spent.

    A round thins the draws so far by two and carries the chains on, so no sweep is wasted and the
    memory stays the same. Chains that lie far apart are tuned again instead, where they stand.
    """
    spent, warmup = job.draws * job.settings.thin, job.settings.warmup
    for stage in itertools.count(1):
        yield (result := Fit(job.problem, settings := job.settings, run))
        settings = settings._replace(thin=2 * settings.thin)
        kept, room = job.draws // 2, job.budget - spent
        if job.chains * job.draws < _FEWEST_TO_SETTLE or room < (job.draws - kept) * settings.thin:
            return
        verdict = result.diagnostics
        label = f"round {stage + 1}, R-hat {verdict.max_r_hat:.2f}, ESS {verdict.min_ess:.0f}"
        more: dict[str, Any] = {
            "checkpoint": checkpoint and checkpoint.stage(stage),
            "label": label,
        }
        # Only early on: later the draws thrown away would be most of the budget.
        if verdict.max_r_hat > _APART and room >= 4 * (warmup + job.draws * settings.thin):
            kept, more["params"] = 0, run.state.params
            own = settings._replace(warmup=2 * warmup, seed=(settings.seed + stage) % 2**63)
        else:
            own, more["state"] = settings._replace(warmup=0), run.state
        new = sample(job._replace(settings=own, draws=job.draws - kept), progress, **more)
        spent += own.warmup + (job.draws - kept) * own.thin
        job, run = job._replace(settings=settings), _every_other(run, kept).followed_by(new)


def sample(job: Job, progress: bool = False, **more: Any) -> Run:
    """One round. `more` goes to `run_chains`."""
    (model, data), (sampler, warmup, thin, seed) = job.problem.sampled, job.settings
    assert sampler is not None
    more |= {"chains": job.chains, "draws": job.draws, "warmup": warmup, "thin": thin}
    run = run_chains(model, sampler, data, seed=seed, progress=progress, device=job.device, **more)
    if not np.isfinite(run.stats["log_likelihood"]).all():
        raise InputError(
            "The sampler reached parameters at which the likelihood is not finite. Use "
            'prior="default" and a built-in sampler, or look for wild values in the series.'
        )
    return run


def _every_other(run: Run, kept: int) -> Run:
    """That many draws a chain, ending with the last."""
    rows = run.stats["log_likelihood"].shape[1] - 1 - 2 * np.arange(kept)[::-1]
    draws, stats = jax.tree.map(lambda values: values[:, rows], run[:2])
    return run._replace(draws=draws, stats=stats)


def compile_ahead(jobs: Iterable[Job]) -> None:
    """Compile several models side by side: one alone leaves the other cores idle."""

    def build(job: Job) -> None:
        model, data = job.problem.sampled
        compiled(model, "auto", data, Layout.choose(job.chains, None, job.device))

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(build, jobs))


def _about(job: Job) -> dict[str, Any]:
    """Everything that decides the draws."""
    problem, settings, chains, draws, budget, device = job
    series, sampler, layout = problem.series, settings.sampler, Layout.choose(chains, None, device)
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
