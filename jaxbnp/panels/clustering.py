"""The joint fit of a pool's sample, and what the other series and the user take from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxbnp.diagnostics.variables import entries
from jaxbnp.inference.convergence.verdict import Diagnostics, diagnose, summarise
from jaxbnp.inference.options import Job, Settings
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.rounds import run_until_converged
from jaxbnp.inference.sampling.runner import Run, Timing
from jaxbnp.kernels.base import State
from jaxbnp.layers.pooling.panel import SHARED, Panel
from jaxbnp.layers.pooling.readings import shared_variables
from jaxbnp.models.base import Draws
from jaxbnp.numerics import partitions

_ATOMS = 64  # draws of a new series' center, which stand for their posterior
_PARTITION_DRAWS = 400
_BUDGET = 2  # times the first round, by default. Each round costs as much as fitting every series


class Shared(NamedTuple):
    """The posterior of what the series share, as a `Fits` reports it."""

    summary: pd.DataFrame
    diagnostics: Diagnostics
    sample: int  # how many series it was learned from


@dataclass(frozen=True, eq=False)
class Clustering:
    """A run of the joint model. Its `diagnostics` are those of the shared parameters."""

    problem: Problem
    settings: Settings
    run: Run

    @classmethod
    def of(cls, job: Job, problems: list[Problem], progress: bool) -> "Clustering":
        """Sample these series together, as `job` would sample one of them alone."""
        panel, data = Panel.of([problem.sampled for problem in problems])
        joint = replace(problems[0], model=panel, data=data, layered=None)
        if job.gives_up:  # as it does under the default budget
            job = job._replace(budget=min(job.budget, _BUDGET * job.draws * job.settings.thin))
        return run_until_converged(cls, job._replace(problem=joint), progress)

    @cached_property
    def shared(self) -> Shared:
        summary = summarise(entries(shared_variables(self.run.draws, self.problem.data)))
        chains, draws, sample = self.run.draws["pool_cluster"].shape
        stats = {k.removeprefix("series_"): v for k, v in self.run.stats.items() if v.ndim == 2}
        verdict = diagnose(summary, chains, draws, stats, automatic=True)
        if verdict.cure:
            verdict = replace(verdict, cure="Fit again with a larger budget.")
        return Shared(summary, verdict, sample)

    @property
    def diagnostics(self) -> Diagnostics:
        return self.shared.diagnostics

    @cached_property
    def labels(self) -> Int[np.ndarray, " series"]:
        """The cluster of each series, from 1, in the partition that is nearest to all the draws."""
        return 1 + partitions.central_partition(self._some("pool_cluster", _PARTITION_DRAWS))

    def atoms(self) -> dict[str, np.ndarray]:
        """The prior of a further series: evenly weighted centers, each from a draw of its own.

        Their `labels` are those of the clusters that they stand for, and 0 for an empty one.
        """
        cluster, rows = self._some("pool_cluster", _ATOMS), np.arange(_ATOMS)
        tails = np.exp(self._some("panel_sticks", _ATOMS).cumsum(axis=1))
        levels = np.random.default_rng(0).permutation(rows + 0.5) / _ATOMS
        chosen = (tails > levels[:, None]).sum(axis=1)
        members = [self.labels[draw == k] for draw, k in zip(cluster, chosen, strict=True)]
        return {
            "centers": self._some("panel_centers", _ATOMS)[rows, chosen],
            "log_weights": np.full(_ATOMS, -np.log(_ATOMS)),
            "labels": np.array([np.bincount(each, minlength=1).argmax() for each in members]),
        }

    def of_series(self, position: int) -> Run:
        """One series' part of the run, as if it had been sampled given the `atoms`."""
        draws, stats, (params, tuning, clock), timing, device = self.run

        def own(arrays: dict[str, Any], axis: int) -> dict[str, Any]:
            theirs = {k: v for k, v in arrays.items() if k not in (*SHARED, "panel_means")}
            return jax.tree.map(lambda values: values.take(position, axis), theirs)

        draws = own(draws, 2)
        of_kernels = {k: v for k, v in stats.items() if v.ndim > 2}
        stats = {k.removeprefix("series_"): v for k, v in own(of_kernels, 2).items()}
        stats |= {name: draws.pop(f"series_{name}") for name in ("log_likelihood", "log_prior")}
        stats["lp"] = stats["log_likelihood"] + stats["log_prior"]
        # The joint model's labels are not those of the atoms. A further sweep draws one afresh.
        draws["pool_cluster"] = np.zeros_like(draws["pool_cluster"])
        state = State(own(params, 1), own(tuning["series"]["series"], 1), clock)
        share = Timing(*(seconds / len(self.labels) for seconds in timing))
        return Run(draws, stats, state, share, device)

    def _some(self, name: str, count: int) -> Float[np.ndarray, "count *shape"]:
        values = self.run.draws[name]
        values = values.reshape(-1, *values.shape[2:])
        return values[np.arange(count) * len(values) // count]


def label_of(draws: Draws, labels: Int[np.ndarray, " atoms"]) -> int:
    """The likeliest cluster of a series that was fitted given the atoms."""
    return int(np.bincount(labels[draws["pool_cluster"].ravel()]).argmax())
