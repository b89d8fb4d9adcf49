"""Sampling in rounds, until the chains converge or the budget is spent."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter
from typing import Any, Protocol, TypeVar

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
from jaxbnp.inference.sampling.subsample_warmup import run_with_subsample_warmup
from jaxbnp.inference.saturation import larger_truncation
from jaxbnp.models.base import Draws

_R_HAT_TO_RETUNE = 1.1  # chains that lie further apart than this are warmed up again
# With fewer draws than this over all chains, no thinning is likely to reach the required ESS.
_FEWEST_TO_CONTINUE = 2 * LEAST_ESS
_LEAST_PROGRESS = 0.6  # a round should cut the excess of R-hat over one to this share
_LONG = 1000  # transitions, beyond which a round may take minutes
_TRIES_IF_SHORT = 3  # further rounds for chains that lie apart. A long series gets one
_FEWEST_SWEEPS_TO_GROW = 400  # a shorter chain's weights may still be those that it started with


class _Judged(Protocol):
    @property
    def diagnostics(self) -> Diagnostics: ...


_F = TypeVar("_F", bound=_Judged)
Kind = Callable[[Problem, Settings, Run], _F]  # the class of the fits
Enough = Callable[[Diagnostics], bool]
converged: Enough = attrgetter("converged")


def run_until_converged(
    kind: Kind[_F],
    job: Job,
    progress: bool = False,
    *,
    first: Run | None = None,
    params: Draws | None = None,
    checkpoint: Checkpoint | None = None,
    enough: Enough = converged,
) -> _F:
    """Run rounds until the diagnostics are good `enough` or the budget ends, and give the last fit.

    `first` is a first round that has been run already. Otherwise one is run, from any `params`.
    """
    first = _finite(first) if first else sample(job, progress, params=params, checkpoint=checkpoint)
    for result in rounds(kind, job, first, progress, checkpoint):
        if enough(result.diagnostics):
            break
    return result


def rounds(
    kind: Kind[_F], job: Job, run: Run, progress: bool = False, checkpoint: Checkpoint | None = None
) -> Iterator[_F]:
    """The fit of this run, and then fits of twice the work each, until the budget is spent.

    A round thins the draws so far by two and carries the chains on, so no sweep is wasted and the
    memory stays the same. Chains that lie far apart or diverge are tuned again instead, where they
    stand, and under the default budget they stop once that brings them no nearer. A round that
    saturates a default truncation is run again with a larger one.
    """
    spent, warmup = job.draws * job.settings.thin, job.settings.warmup
    r_hats: list[float] = []  # the worst of each round
    is_long = job.problem.data.mask.sum() > _LONG
    for stage in itertools.count(1):
        stage_checkpoint = checkpoint and checkpoint.stage(stage)
        if components := _needed_components(job, run):
            if is_long:  # then more components are the one thing that is tried before giving up
                r_hats.append(kind(job.problem, job.settings, run).diagnostics.max_r_hat)
            job = job._replace(problem=job.problem.with_truncation(components))
            new = sample(
                job, progress, checkpoint=stage_checkpoint, label=f"{components} components"
            )
            run = new._replace(timing=Timing(*np.add(run.timing, new.timing).tolist()))
            spent += warmup + job.draws * job.settings.thin
            continue
        yield (result := kind(job.problem, settings := job.settings, run))
        settings = settings._replace(thin=2 * settings.thin)
        kept, sweeps_left = job.draws // 2, job.budget - spent
        if (
            job.chains * job.draws < _FEWEST_TO_CONTINUE
            or sweeps_left < (job.draws - kept) * settings.thin
        ):
            return
        r_hats.append((verdict := result.diagnostics).max_r_hat)
        if job.gives_up and _is_futile(r_hats, tries=1 if is_long else _TRIES_IF_SHORT):
            return
        label = f"round {stage + 1}, R-hat {verdict.max_r_hat:.2f}, ESS {verdict.min_ess:.0f}"
        more: dict[str, Any] = {"checkpoint": stage_checkpoint, "label": label}
        diverges = too_divergent(run.stats) is not None
        # Only early on: later the draws thrown away would be most of the budget.
        longer_warmup = max(2 * warmup, job.draws * settings.thin // 2)
        early = sweeps_left >= 3 * (longer_warmup + job.draws * settings.thin)
        if early and (diverges or verdict.max_r_hat > _R_HAT_TO_RETUNE):
            kept, more["params"] = 0, run.state.params
            next_round = settings._replace(
                warmup=longer_warmup, seed=(settings.seed + stage) % 2**63
            )
        elif diverges and len(verdict.reasons) == 1:  # which more of the same cannot cure
            return
        else:
            next_round, more["state"] = settings._replace(warmup=0), run.state
        new = sample(job._replace(settings=next_round, draws=job.draws - kept), progress, **more)
        spent += next_round.warmup + (job.draws - kept) * next_round.thin
        job, run = job._replace(settings=settings), _every_other(run, kept).followed_by(new)


def sample(job: Job, progress: bool = False, **more: Any) -> Run:
    """Run one round. `more` goes to `run_chains`."""
    return _finite(_run(job, job.problem.sampled[1], progress=progress, **more))


def sample_together(jobs: Sequence[Job], width: int | None) -> list[Run]:
    """The first round of jobs that differ only in their series' values, in one run."""
    run, chains = (
        _run(jobs[0], [job.problem.sampled[1] for job in jobs], width=width),
        jobs[0].chains,
    )
    timing = Timing(*(seconds / len(jobs) for seconds in run.timing))
    return [
        Run(*jax.tree.map(lambda a, i=i: a[i : i + chains].copy(), run[:3]), timing)  # type: ignore[call-arg]
        for i in range(0, len(jobs) * chains, chains)
    ]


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


def _needed_components(job: Job, run: Run) -> int | None:
    """A larger truncation, if the run calls for one. A user's sweep is built for one size."""
    long_enough = run.state.clock.iteration.min() >= _FEWEST_SWEEPS_TO_GROW
    if not isinstance(job.settings.sampler, str) or not long_enough:
        return None
    return larger_truncation(job.problem.model, run.draws)


def _run(job: Job, data: Any, **more: Any) -> Run:
    sampler, (_, warmup, thin, seed) = job.settings.usable_sampler(), job.settings
    more |= {"chains": job.chains, "draws": job.draws, "warmup": warmup, "thin": thin}
    model = job.problem.sampled[0]
    return run_with_subsample_warmup(model, sampler, data, seed=seed, device=job.device, **more)


def _finite(run: Run) -> Run:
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
