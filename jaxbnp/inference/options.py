"""The options of a fit, which every entry point that fits takes. `jaxbnp.fit` explains them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbnp.data.design import Data
from jaxbnp.data.series import Series
from jaxbnp.data.transforms import Transform, as_transform
from jaxbnp.errors import InputError, check_count, check_seed
from jaxbnp.inference.placement import FEW_CHAINS, choose_device, usual_chains
from jaxbnp.inference.problem import Problem, check_model, pose
from jaxbnp.inference.sampling.chain_layout import Devices, portable
from jaxbnp.inference.sampling.programs import resolve
from jaxbnp.kernels.base import Kernel, Params
from jaxbnp.layers.choice import layered
from jaxbnp.layers.structure.options import Structure
from jaxbnp.layers.wrapper import bare
from jaxbnp.models.base import Model
from jaxbnp.models.contract import check_predictable
from jaxbnp.numerics.precision import in_float64
from jaxbnp.observations.base import ObservationModel, with_observation

MOST_DRAWS = 1_000_000  # over all chains
_MOST_CHAINS = 4096
_DRAWS_EACH, _SHARED_DRAWS = 1000, 32_000  # the most by default: of one chain, and of them all
_MOST_BYTES = 8e9
_USUAL_DRAWS = 10_000  # up to here the memory is not worth a trace to measure
_FULL_BUDGET = 10_000  # transitions
_MOST_SWEEPS = 10**9  # a chain; each sweep's key comes from its 32-bit number

EXTERNAL = "external"  # the name of the sampler of a fit that `Target.to_fit` made


class Settings(NamedTuple):
    sampler: str | Kernel | None  # None: a custom sweep that a file could not hold
    warmup: int
    thin: int
    seed: int

    def usable_sampler(self) -> str | Kernel:
        """The sampler with which the fit can go on. InputError if it has none."""
        if self.sampler is None:
            raise InputError(
                "This fit was made with a custom sweep, which a file cannot hold. To sample on, "
                "open it with jaxbnp.load(path, sampler=sweep)."
            )
        if self.sampler == EXTERNAL:
            raise InputError(
                "This fit holds the draws of your own sampler, which jaxbnp cannot run. Sample "
                "again, on a new Target if the series has changed, and call to_fit."
            )
        return self.sampler


class Job(NamedTuple):
    """All that decides a fit's draws. It can pass between processes."""

    problem: Problem
    settings: Settings
    chains: int
    draws: int
    budget: int  # the most sweeps a chain after warm-up
    device: Devices = None
    gives_up: bool = True  # before its budget is spent, if more rounds would be futile


@dataclass(frozen=True)
class FitOptions:
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None
    budget: int | None = None
    seed: int = 0
    sampler: str | Kernel = "auto"
    transform: str | None = None
    observation: ObservationModel | None = None
    missing: str = "drop"
    structure: Structure | None = None
    device: Devices = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "FitOptions":
        """Pick the options out of a function's arguments, which must hold them all."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def transform_of(self, series: Series) -> Transform:
        transform = as_transform(self.transform, series.values)
        return with_observation(transform, self.observation, series.values)

    def posed(self, model: Model, series: Series, length: int | None = None) -> Problem:
        """Pose a problem with these options, padded to `length` transitions."""
        transform = self.transform_of(series)
        options = self.observation, self.missing, self.structure
        covariates, values = bool(series.exog_names), int((~np.isnan(series.values)).sum())
        layer = layered(check_model(model), transform, *options, covariates, values)
        return pose(model, series, transform, length, layer)

    def job(self, problem: Problem) -> Job:
        """Check the size of the run, and fill in the model's defaults."""
        model, data = problem.sampled
        resolve(model, self.sampler)
        name = self.sampler if isinstance(self.sampler, str) else "auto"
        warmup, thin = model.schedule(name, rows := int(data.mask.sum()))
        chains = check_count("chains", _or(self.chains, FEW_CHAINS), 1, _MOST_CHAINS)
        draws = check_count("draws", _or(self.draws, _usual_draws(chains)), 1, MOST_DRAWS // chains)
        warmup = check_count("warmup", _or(self.warmup, warmup), 0, _MOST_SWEEPS)
        thin = check_count("thin", _or(self.thin, thin), 1, _MOST_SWEEPS // draws)
        device = choose_device(portable(self.device), problem, chains, warmup + draws * thin)
        if self.chains is None and self.draws is None:
            draws = _usual_draws(chains := usual_chains(device))
        if self.thin is not None and self.budget is not None:
            raise InputError("With thin given the length of the run is fixed. Leave budget out.")
        usual = draws * (usual_budget(thin, rows) if self.thin is None else thin)
        budget = _or(self.budget, min(usual, _MOST_SWEEPS))
        budget = check_count("budget", budget, draws, _MOST_SWEEPS)
        large = chains * draws > _USUAL_DRAWS or problem.layered is not None
        if large and (size := chains * draws * _bytes_a_draw(model, data)) > _MOST_BYTES:
            raise InputError(
                f"{chains * draws:,} draws of this model need {size / 1e9:.0f} GB, and the limit "
                f"is {_MOST_BYTES / 1e9:.0f}. Keep fewer, and raise thin instead."
            )
        settings = Settings(self.sampler, warmup, min(thin, budget // draws), check_seed(self.seed))
        check_predictable(bare(problem.model), problem.data)
        return Job(problem, settings, chains, draws, budget, device, self.budget is None)


def usual_budget(thin: int, transitions: int) -> int:
    """The default budget, in sweeps for each draw. It allows two more warm-ups, and for `thin` to
    double five times, or six times from a `thin` of one.

    A very long series gets fewer, or a fit that cannot converge would run for days.
    """
    return min(max(40 * _FULL_BUDGET // transitions, 4), 40) * max(thin, 2)


def _usual_draws(chains: int) -> int:
    return min(_DRAWS_EACH, _SHARED_DRAWS // chains)


def _or(given: int | None, usual: int) -> int:
    return usual if given is None else given


@in_float64
def _bytes_a_draw(model: Model, data: Data) -> int:
    def one_draw(data: Data) -> Params:
        return model.record(model.initial(jax.random.key(0), data), data)

    return sum(8 * leaf.size for leaf in jax.eval_shape(one_draw, data).values())
