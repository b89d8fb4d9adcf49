"""The fits of many series: in batches of one shape, here or on an executor."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbnp.automatic.choosing import Plan, choose
from jaxbnp.data.series import Series
from jaxbnp.errors import InputError
from jaxbnp.inference.batches import run_together
from jaxbnp.inference.options import FitOptions, Job
from jaxbnp.inference.placement import FEW_CHAINS, choose_device
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.sampling.chain_layout import ChainLayout, portable
from jaxbnp.inference.sampling.executors import submitted
from jaxbnp.inference.sampling.progress import progress_bar
from jaxbnp.panels.inputs import Named
from jaxbnp.panels.verdicts import Verdict
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import Result

# The most chains in one run on a CPU. It runs one chain on each core, so a larger batch would only
# make the progress bar move less often.
_TOGETHER_ON_CPU = 16
_TOGETHER = 4096  # the most chains in one run on an accelerator, which runs them all at once
_MOST_PADDING = 1.5  # a series is padded to at most this multiple of its length to share a program

Keep = Callable[[Hashable, Result], Any]  # what to keep of a series' result
Pose = Callable[[Series, int | None], Problem]  # from a series and its padded length


class Done(NamedTuple):
    """The outcome for a series that was fitted: what the caller keeps of it, and how it went."""

    kept: Any
    verdict: Verdict


class Workers(NamedTuple):
    """How the work is done. Each method gives a `Done` or an exception for every series."""

    keep: Keep
    progress: bool
    executor: Any

    def fit(self, pose: Pose, options: FitOptions, series: dict[Hashable, Series]) -> Named:
        """Fit one model to each series."""
        problems, refused = attempt(lambda each: pose(each, None), series)
        tasks = [(jobs, self.keep, width) for jobs, width in batches(pose, options, problems)]
        return refused | self.run(_fit, tasks)

    def choose(self, plan: Plan, series: dict[Hashable, Series]) -> Named:
        """Run `auto` on each, by length, so that one compiled program is in use at a time."""
        order = sorted(series, key=lambda name: len(series[name].values))
        return self.run(_choose, [({name: series[name]}, self.keep, plan) for name in order])

    def run(self, work: Callable[..., Named], tasks: list[tuple]) -> Named:
        """Do the tasks, each of which starts with a mapping from the names of its series."""
        outcomes, count = Named(), sum(len(task[0]) for task in tasks)
        with (
            progress_bar(count, self.progress, "fitting", " series") as bar,
            submitted(self.executor, work, tasks) as results,
        ):
            for task, result in zip(tasks, results, strict=True):
                try:
                    outcomes |= result()
                except Exception as error:  # a lost worker, say, which must not cost the other fits
                    outcomes |= dict.fromkeys(task[0], error)
                bar.update(len(task[0]))
        return outcomes


def attempt(function: Callable[[Any], Any], named: Named) -> tuple[Named, Named]:
    """The function of each value, and the `InputError` of those that it refuses."""
    results, errors = Named(), Named()
    for name, value in named.items():
        try:
            results[name] = function(value)
        except InputError as error:
            errors[name] = error.with_traceback(None)  # which would hold the whole batch
    return results, errors


def finished(keep: Keep, results: Named) -> Named:
    """The outcome for each result, or for each error that stands in the place of one."""
    fitted = {name: (name, each) for name, each in results.items() if isinstance(each, Result)}
    done, errors = attempt(lambda pair: Done(keep(*pair), Verdict.of(pair[1])), fitted)
    return results | done | errors


def batches(
    pose: Pose, options: FitOptions, problems: dict[Hashable, Problem]
) -> Iterable[tuple[dict[Hashable, Job], int | None]]:
    """Yield batches of jobs with the same shapes and settings, which can run in one program.

    Each comes with the chain width that like batches share on an accelerator, or None on a CPU.
    """
    lengths, groups = _shared_lengths(map(_length, problems.values())), defaultdict(list)
    options = replace(options, chains=FEW_CHAINS) if options.chains is None else options
    for name, problem in problems.items():
        if (length := lengths[_length(problem)]) != _length(problem):
            problem = pose(problem.series, length)
        job, (sampled, data) = options.job(problem), problem.sampled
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


def _fit(jobs: dict[Hashable, Job], keep: Keep, width: int | None) -> Named:
    return finished(keep, run_together(Fit, jobs, width))


def _choose(batch: dict[Hashable, Series], keep: Keep, plan: Plan) -> Named:
    return finished(keep, {name: choose(plan, series) for name, series in batch.items()})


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
