"""Series in, `Fit` out."""

import hashlib
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxbnp.data.design import Data
from jaxbnp.data.series import as_series
from jaxbnp.data.suitability import doubts
from jaxbnp.data.transforms import as_transform
from jaxbnp.errors import DataWarning, InputError, check_count, check_seed, warn
from jaxbnp.kernels.base import Kernel, Params
from jaxbnp.models.base import Draws, Model
from jaxbnp.models.layers.choice import described, layered
from jaxbnp.models.layers.latent.observations import Observed
from jaxbnp.numerics.keys import make_key
from jaxbnp.numerics.platform import in_float64
from jaxbnp.problem import Problem, check_model, pose
from jaxbnp.results.fit import MOST_DRAWS, Fit
from jaxbnp.results.result import warned
from jaxbnp.sampling.checkpoint import Checkpoint
from jaxbnp.sampling.layout import Layout, cores
from jaxbnp.sampling.programs import compiled, resolve
from jaxbnp.sampling.runner import Run, run_chains
from jaxbnp.storage.records import Settings, describe
from jaxbnp.version import __version__

_MOST_CHAINS = 4096
_MOST_BYTES = 8e9
_USUAL_DRAWS = 10_000  # up to here the memory is not worth a trace to measure
_MOST_SWEEPS = 10**9  # a chain; each sweep's key comes from its 32-bit number


def fit(
    model: Model,
    y: Any,
    *,
    exog: Any = None,
    chains: int = 4,
    draws: int | None = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    sampler: str | Kernel = "auto",
    progress: bool = True,
    transform: str | None = None,
    observation: Observed | None = None,
    missing: str = "drop",
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Draw from the posterior of a model given a series.

    Args:
        model: Such as `DensityAR(lags=2)`.
        y: A list, a NumPy or JAX array, or a pandas or Polars series. NaN is a gap.
        exog: Covariates, a row for each value of y. Row t must be known before y[t] is.
        chains: Independent chains, from dispersed starts.
        draws: Kept draws for each chain.
        warmup: Sweeps that tune the kernels and are discarded. None is the model's default.
        thin: Sweeps for each kept draw. None is the model's default.
        seed: The same seed gives the same draws.
        sampler: "auto" for the most efficient sweep, "gibbs" for the paper's, or a `Sweep`.
        progress: Show a bar in terminals and notebooks.
        transform: "log", "log1p", "sqrt", "diff", or a pair such as "log-diff". The model
            describes the transformed series, and results come back on the original scale.
        observation: `MeasurementError()`, `Ordinal()` or an `Observation`. The model then
            describes a latent series, of which y is a noisy or coarse record.
        missing: "drop" leaves out the transitions that touch a gap, and "impute" samples the
            gaps. With an `observation` they are always sampled.
        checkpoint: A file that records progress. Repeat the call to resume a run that was killed.

    Raises:
        InputError: For unusable input, before anything compiles.
    """
    series = as_series(y, exog)
    own = as_transform(transform, series.values)
    problem = pose(model, series, own, layer=layered(check_model(model), own, observation, missing))
    chains, draws, settings = plan(problem, chains, draws, warmup, thin, seed, sampler)
    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, _about(problem, settings, chains, draws))
    warn_of_doubts(problem)
    return warned(
        Fit(problem, settings, sample(problem, settings, chains, draws, progress, None, file))
    )


def plan(
    problem: Problem,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    seed: int = 0,
    sampler: str | Kernel = "auto",
) -> tuple[int, int, Settings]:
    """Check the size of a run and fill in the model's defaults: (chains, draws, settings)."""
    model, data = problem.sampled
    resolve(model, sampler)
    name = sampler if isinstance(sampler, str) else "auto"
    usual_warmup, usual_thin = model.schedule(name, int(data.mask.sum()))
    chains = check_count("chains", chains, 1, _MOST_CHAINS)
    draws = check_count("draws", 1000 if draws is None else draws, 1, MOST_DRAWS // chains)
    warmup = check_count("warmup", usual_warmup if warmup is None else warmup, 0, _MOST_SWEEPS)
    thin = check_count("thin", usual_thin if thin is None else thin, 1, _MOST_SWEEPS // draws)
    large = chains * draws > _USUAL_DRAWS or problem.layered is not None
    if large and (size := chains * draws * _bytes_a_draw(model, data)) > _MOST_BYTES:
        raise InputError(
            f"{chains * draws:,} draws of this model need {size / 1e9:.0f} GB, and the limit is "
            f"{_MOST_BYTES / 1e9:.0f}. Keep fewer, and raise thin instead."
        )
    return chains, draws, Settings(sampler, warmup, thin, check_seed(seed))


@in_float64
def _bytes_a_draw(model: Model, data: Data) -> int:
    def one_draw(data: Data) -> Params:
        return model.record(model.sample_prior(make_key(0), data), data)

    return sum(8 * leaf.size for leaf in jax.eval_shape(one_draw, data).values())


def warn_of_doubts(problem: Problem) -> None:
    for message in doubts(problem.basis, problem.series.exog_names):
        warn(message, DataWarning)


def sample(
    problem: Problem,
    settings: Settings,
    chains: int,
    draws: int,
    progress: bool = False,
    params: Draws | None = None,
    checkpoint: Checkpoint | None = None,
) -> Run:
    """Run the chains, from `params` if given. Arguments and result can pass between processes."""
    assert settings.sampler is not None
    model, data = problem.sampled
    run = run_chains(
        model,
        settings.sampler,
        data,
        chains=chains,
        draws=draws,
        warmup=settings.warmup,
        thin=settings.thin,
        seed=settings.seed,
        progress=progress,
        params=params,
        checkpoint=checkpoint,
    )
    if not np.isfinite(run.stats["log_likelihood"]).all():
        raise InputError(
            "The sampler reached parameters at which the likelihood is not finite. Use "
            'prior="default" and a built-in sampler, or look for wild values in the series.'
        )
    return run


def compile_ahead(problems: Sequence[Problem], chains: int) -> None:
    """Compile several models side by side: one alone leaves the other cores idle."""

    def build(problem: Problem) -> None:
        model, data = problem.sampled
        compiled(model, "auto", data, Layout.choose(chains))

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(build, problems))


def _about(problem: Problem, settings: Settings, chains: int, draws: int) -> dict[str, Any]:
    """Everything that decides the draws."""
    series, sampler, layout = problem.series, settings.sampler, Layout.choose(chains)
    if not isinstance(sampler, str):
        sampler = f"your own {getattr(sampler, 'names', 'kernel')}"
    return settings._asdict() | {
        "sampler": sampler,
        "model": describe(problem.model),
        "y": hashlib.sha256(series.values.tobytes()).hexdigest(),
        "exog": hashlib.sha256(series.exog.tobytes()).hexdigest(),
        "transform": problem.transform.name,
        "observation or missing": problem.layered and described(problem.layered.model),
        "chains": chains,
        "draws": draws,
        "devices": [jax.process_count(), len(layout.devices), layout.width],
        "jaxbnp version": __version__,
    }
