"""Short runs that tell which of the candidates on `auto`'s shortlist carry weight.

Short runs suffice because predictions converge long before the Dirichlet concentration does.
"""

import time
from concurrent.futures import Executor
from typing import NamedTuple

import pandas as pd

from jaxbnp.automatic.weighing import weighed
from jaxbnp.inference.options import Job
from jaxbnp.inference.rounds import compile_ahead, sample
from jaxbnp.inference.sampling.executors import submitted
from jaxbnp.inference.sampling.progress import progress_bar
from jaxbnp.inference.sampling.runner import Run, Timing
from jaxbnp.predictive.fitted import SinglePosterior, shared_rows


class Group(NamedTuple):
    """Candidates that compete for a share of the weight."""

    names: list[str]
    share: float


def weigh_by_trial_runs(
    jobs: dict[str, Job],
    groups: list[Group],
    horizon: int | None,
    executor: Executor | None,
    progress: bool,
) -> tuple[dict[str, Run], pd.DataFrame, list[Timing]]:
    """Sample half of each candidate's draws, weigh the candidates, and drop those with no weight.

    Returns:
        The runs of the candidates that have weight, the table of all that were sampled, and the
        timings of compiling and of the runs that were discarded.
    """
    halves = {name: job._replace(draws=job.draws // 2) for name, job in jobs.items()}
    (runs, compiling), tables = _sample(halves, executor, progress), []
    for names, share in groups:
        fits = {name: SinglePosterior(jobs[name].problem, runs[name].draws) for name in names}
        tables.append(weighed(fits, shared_rows(fits.values()), share, horizon))
    table = pd.concat(tables).sort_values(["weight", "log_score"], ascending=False)
    spent = [compiling, *(runs[name].timing for name in table.index[table["weight"] == 0])]
    return {name: runs[name] for name in table.index[table["weight"] > 0]}, table, spent


def _sample(
    jobs: dict[str, Job], executor: Executor | None, progress: bool
) -> tuple[dict[str, Run], Timing]:
    """Run each job once, on the executor if there is one. The timing is of compiling beforehand."""
    runs, began = {}, time.perf_counter()
    with progress_bar(len(jobs), progress, "compiling", " models") as bar:
        if executor is None:
            compile_ahead(jobs.values())
        compiling = Timing(time.perf_counter() - began, 0.0, 0.0)
        with submitted(executor, sample, [(job,) for job in jobs.values()]) as results:
            for name, result in zip(jobs, results, strict=True):
                bar.set_description(name)
                runs[name] = result()
                bar.update()
    return runs, compiling
