"""Sampling in rounds, until the chains converge or the budget is spent."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from jaxbnp.errors import InputError
from jaxbnp.inference.convergence.verdict import APART, LEAST_ESS, Diagnostics, too_divergent
from jaxbnp.inference.options import Job, Settings
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.sampling.chain_layout import ChainLayout, cores
from jaxbnp.inference.sampling.checkpoint import Checkpoint
from jaxbnp.inference.sampling.programs import compiled
from jaxbnp.inference.sampling.runner import Run, Timing
from jaxbnp.inference.sampling.shared_warmup import run_with_shared_warmup
from jaxbnp.inference.saturation import larger_truncation
from jaxbnp.kernels.base import State
from jaxbnp.models.base import Draws

_R_HAT_TO_RETUNE = 1.1  # chains that lie further apart than this are warmed up again
# With fewer draws than this over all chains, no thinning is likely to reach the required ESS.
_FEWEST_TO_CONTINUE = 2 * LEAST_ESS
_LEAST_PROGRESS = 0.6  # a round should cut the excess of R-hat over one to this share
_LONG = 1000  # transitions, beyond which a round may take minutes
_TRIES_IF_SHORT = 3  # further rounds for chains that lie apart. A long series gets one
_FEWEST_SWEEPS_TO_GROW = 400  # a shorter chain's weights may still be those that it started with


class _HasVerdict(Protocol):
    @property
    def diagnostics(self) -> Diagnostics: ...


Judged = TypeVar("Judged", bound=_HasVerdict)
Kind = Callable[[Problem, Settings, Run], Judged]  # the class of the fits
Enough = Callable[[Diagnostics], bool]
converged: Enough = attrgetter("converged")


def run_until_converged(
    kind: Kind[Judged],
    job: Job,
    progress: bool = False,
    *,
    first: Run | None = None,
    params: Draws | None = None,
    checkpoint: Checkpoint | None = None,
    enough: Enough = converged,
) -> Judged:
    """Run rounds until the diagnostics are good `enough` or the budget ends, and give the last fit.

    `first` is a first round that has been run already. Otherwise one is run, from any `params`.
    """
    first = finite(first) if first else sample(job, progress, params=params, checkpoint=checkpoint)
    for result in rounds(kind, job, first, progress, checkpoint):
        if enough(result.diagnostics):
            break
    return result


def rounds(
    kind: Kind[Judged],
    job: Job,
    run: Run,
    progress: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Iterator[Judged]:
    """The fit of this run, and then the fit after each further round of its `Course`."""
    course = Course(kind, job, run)
    while True:
        if not course.needed_components:
            yield course.fit
        if not (asked := course.next_round()):
            return
        more = {"state": asked.state, "params": asked.params, "label": asked.label}
        stage = checkpoint and checkpoint.stage(course.stage)
        course.add(asked, sample(asked.job, progress, checkpoint=stage, **more))


class Round(NamedTuple):
    """A run that a fit asks for. It carries on from a `state`, starts at `params`, or is new."""

    job: Job
    label: str = ""  # for the progress bar
    state: State | None = None
    params: dict[str, Any] | None = None


class Course(Generic[Judged]):
    """The rounds of one fit, each twice the work of the last, until the budget is spent.

    A round thins the draws so far by two and carries the chains on, so no sweep is wasted and the
    memory stays the same. Chains that lie far apart or diverge are tuned again instead, where they
    stand, and under the default budget they stop once that brings them no nearer. A round that
    saturates a default truncation is run again with a larger one.
    """

    def __init__(self, kind: Kind[Judged], job: Job, first: Run) -> None:
        self._kind, self._job, self._run, self.stage = kind, job, first, 1
        self._spent = job.draws * job.settings.thin  # sweeps a chain, after the first warm-up
        self._r_hats: list[float] = []  # the worst of each round
        self._is_long = job.problem.data.mask.sum() > _LONG

    @cached_property
    def fit(self) -> Judged:
        """The fit of the draws so far."""
        return self._kind(self._job.problem, self._job.settings, self._run)

    @property
    def needed_components(self) -> int | None:
        """A larger truncation, if the run calls for one. A user's sweep is built for one size."""
        long_enough = self._run.state.clock.iteration.min() >= _FEWEST_SWEEPS_TO_GROW
        if not isinstance(self._job.settings.sampler, str) or not long_enough:
            return None
        return larger_truncation(self._job.problem.model, self._run.draws)

    def next_round(self) -> Round | None:
        """The round to make now, or None if the fit should end. Ask once for each."""
        job, run = self._job, self._run
        if components := self.needed_components:
            if self._is_long:  # then more components are the one thing tried before giving up
                self._r_hats.append(self.fit.diagnostics.max_r_hat)
            larger = job._replace(problem=job.problem.with_truncation(components))
            return Round(larger, f"{components} components")
        settings = job.settings._replace(thin=2 * job.settings.thin)
        new_draws, sweeps_left = job.draws - job.draws // 2, job.budget - self._spent
        if job.chains * job.draws < _FEWEST_TO_CONTINUE or sweeps_left < new_draws * settings.thin:
            return None
        self._r_hats.append((verdict := self.fit.diagnostics).max_r_hat)
        if job.gives_up and _is_futile(self._r_hats, 1 if self._is_long else _TRIES_IF_SHORT):
            return None
        label = f"round {self.stage + 1}, R-hat {verdict.max_r_hat:.2f}, ESS {verdict.min_ess:.0f}"
        diverges = too_divergent(run.stats) is not None
        # Only early on: later the draws thrown away would be most of the budget.
        warmup = max(2 * settings.warmup, job.draws * settings.thin // 2)
        early = sweeps_left >= 3 * (warmup + job.draws * settings.thin)
        if early and (diverges or verdict.max_r_hat > _R_HAT_TO_RETUNE):
            settings = settings._replace(warmup=warmup, seed=(settings.seed + self.stage) % 2**63)
            return Round(job._replace(settings=settings), label, params=run.state.params)
        if diverges and len(verdict.reasons) == 1:  # which more of the same cannot cure
            return None
        carried_on = job._replace(settings=settings._replace(warmup=0), draws=new_draws)
        return Round(carried_on, label, state=run.state)

    def add(self, made: Round, new: Run) -> None:
        """Take the draws of the round that `next_round` asked for."""
        job, (_, warmup, thin, _) = self._job, made.job.settings
        if made.job.problem is job.problem:
            self._run = _every_other(self._run, job.draws - made.job.draws).followed_by(new)
        else:
            self._run = new._replace(timing=Timing(*np.add(self._run.timing, new.timing).tolist()))
        self._job = job._replace(
            problem=made.job.problem, settings=job.settings._replace(thin=thin)
        )
        self._spent += warmup + made.job.draws * thin
        self.stage += 1
        vars(self).pop("fit", None)


def sample(job: Job, progress: bool = False, **more: Any) -> Run:
    """Run one round. `more` goes to `run_chains`."""
    return finite(run_job(job, job.problem.sampled[1], progress=progress, **more))


def compile_ahead(jobs: Iterable[Job]) -> None:
    """Compile several models side by side: one alone leaves the other cores idle."""

    def build(job: Job) -> None:
        model, data = job.problem.sampled
        compiled(model, "auto", data, ChainLayout.choose(job.chains, None, job.device))

    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(build, jobs))


def _is_futile(r_hats: list[float], tries: int) -> bool:
    """Whether the chains sit in different modes, and `tries` rounds have brought them no nearer.

    Chains that merely mix slowly halve their excess R-hat with each doubling.
    """
    if len(r_hats) <= tries or r_hats[-1] <= APART:
        return False
    return r_hats[-1] - 1 >= _LEAST_PROGRESS**tries * (r_hats[-1 - tries] - 1)


def run_job(job: Job, data: Any, **more: Any) -> Run:
    """Run the job's chains on these data, or on each of a list of them."""
    sampler, (_, warmup, thin, seed) = job.settings.usable_sampler(), job.settings
    more |= {"chains": job.chains, "draws": job.draws, "warmup": warmup, "thin": thin}
    model = job.problem.sampled[0]
    return run_with_shared_warmup(model, sampler, data, seed=seed, device=job.device, **more)


def finite(run: Run) -> Run:
    """The run, once its log likelihood is checked to be finite at every draw."""
    if not np.isfinite(run.stats["log_likelihood"]).all():
        raise InputError(
            "The sampler reached parameters at which the likelihood is not finite. Use "
            'prior="default" and a built-in sampler, or look for wild values in the series.'
        )
    return run


def _every_other(run: Run, kept: int) -> Run:
    """The run thinned by two: `kept` draws of each chain, ending with the last."""
    rows = run.stats["log_likelihood"].shape[1] - 1 - 2 * np.arange(kept)[::-1]
    draws, stats = jax.tree.map(lambda values: values[:, rows], run[:2])
    return run._replace(draws=draws, stats=stats)
