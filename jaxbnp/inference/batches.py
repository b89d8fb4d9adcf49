"""Several series of one shape, whose chains go through their rounds together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import jax
import numpy as np

from jaxbnp.errors import InputError
from jaxbnp.inference.options import Job
from jaxbnp.inference.rounds import Course, Judged, Kind, Round, finite, run_job
from jaxbnp.inference.sampling.runner import Run, Timing


def run_together(
    kind: Kind[Judged], jobs: dict[Hashable, Job], width: int | None
) -> dict[Hashable, Judged | InputError]:
    """Run each job until it converges or its budget ends. Those that ask for the same round make
    it in one run, with the same `width`, so that nothing compiles again."""
    asked = {name: Round(job) for name, job in jobs.items()}
    courses: dict[Hashable, Course] = {}
    outcomes: dict[Hashable, Judged | InputError] = {}
    while asked:
        alike = defaultdict(list)
        for name, each in asked.items():
            alike[_likeness(each)].append(name)
        for names in alike.values():
            runs = sample_together([asked[name] for name in names], width)
            for name, run in zip(names, runs, strict=True):
                made = asked.pop(name)
                try:
                    if name in courses:
                        courses[name].add(made, finite(run))
                    else:
                        courses[name] = Course(kind, made.job, finite(run))
                    course = courses[name]
                    is_done = not course.needed_components and course.fit.diagnostics.converged
                    if not is_done and (further := course.next_round()):
                        asked[name] = further
                    else:
                        outcomes[name] = course.fit
                except InputError as error:
                    outcomes[name] = error.with_traceback(None)  # which would hold the whole batch
    return outcomes


def sample_together(rounds: Sequence[Round], width: int | None) -> list[Run]:
    """One run for rounds that differ only in their series' values, and in where they start."""
    job, data = rounds[0].job, [each.job.problem.sampled[1] for each in rounds]
    starts = [{"state": each.state, "params": each.params} for each in rounds]
    joined = jax.tree.map(lambda *parts: np.concatenate(parts), *starts)
    run = run_job(job, data, width=width, **joined)
    timing = Timing(*(seconds / len(rounds) for seconds in run.timing))

    def of_series(first: int) -> Run:
        draws, stats, state = jax.tree.map(lambda a: a[first : first + job.chains].copy(), run[:3])
        return Run(draws, stats, state, timing, run.device)

    return [of_series(first) for first in range(0, len(rounds) * job.chains, job.chains)]


def _likeness(asked: Round) -> Hashable:
    """What rounds must have in common to share a run. Its chains keep one clock."""
    job, state = asked.job, asked.state
    clock = state and tuple(int(count[0]) for count in state.clock)
    return job.problem.sampled[0], job.settings, job.draws, clock, asked.params is None
