"""How the series of one call are fitted, which is kept so that more can be added later."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxbnp.data.series import Series, as_series
from jaxbnp.data.transforms import as_transform
from jaxbnp.errors import InputError
from jaxbnp.inference.options import Job
from jaxbnp.inference.placement import FEW_CHAINS
from jaxbnp.inference.rounds import run_until_converged
from jaxbnp.inference.sampling.runner import Run
from jaxbnp.layers.choice import FEWEST_FOR_BLOCK
from jaxbnp.layers.pooling.readings import Outline, usual_scales
from jaxbnp.layers.structure.options import as_periods
from jaxbnp.models.base import Model
from jaxbnp.panels.alignment import shared_calendar
from jaxbnp.panels.clustering import Clustering, Shared, label_of
from jaxbnp.panels.inputs import Named
from jaxbnp.panels.pool import Pool
from jaxbnp.panels.running import Done, Keep, Workers, attempt, finished
from jaxbnp.results.fit import Fit, sampled_draws
from jaxbnp.results.result import Result

MOST_SAMPLED = 200  # series that the joint model takes. Any others are fitted given its clusters
_WINDOW, _WINDOW_CYCLES = 256, 2.5  # it sees the latest rows of each: this many, or so many seasons
_MOST_GAPS = 24  # in a series that it takes, since every series needs room for as many
_ROWS = 8  # its series are padded to a multiple of this


class Pooled(NamedTuple):
    """What is kept of a pooled series' result, and its cluster."""

    kept: Any
    label: int


@dataclass(frozen=True)
class Recipe:
    """A model with its `FitOptions`, or no model and the `Plan` of `auto`.

    With a `pool`, it also holds the posterior of what is `shared`, and each series' cluster.
    """

    model: Model | None
    options: Any
    pool: Pool | None = None
    shared: Shared | None = None
    labels: dict[Hashable, int] = field(default_factory=dict)

    def fit(self, named: Named, exog: Named, workers: Workers) -> tuple["Recipe", Named]:
        """Fit each series, given any pool. Gives the recipe with their labels, and the outcomes."""
        as_transform(self.options.transform, np.empty(0))
        calendar = self.pool and self.pool.anchor.period
        series, refused = _read(named, exog, calendar)
        return self._fit(series, refused, workers)

    def fit_pooled(self, named: Named, exog: Named, workers: Workers) -> tuple["Recipe", Named]:
        """Learn the clusters from a sample of the series, and fit all of them."""
        as_transform(self.options.transform, np.empty(0))
        series, refused = _read(named, exog, shared_calendar(named))
        if not series:
            return self, refused
        pool = Pool.of(self.model, self.options, series.values())
        windows, unfit = attempt(lambda each: pool.posed(_latest(each, pool)), series)
        if not windows:
            return self, refused | unfit
        outlines = {name: Outline.of(each.sampled[1]) for name, each in windows.items()}
        sample = _sample(outlines)
        pool = pool.with_prior(**usual_scales([windows[name].sampled[1] for name in sample]))
        rows, gaps, _ = map(max, zip(*(outlines[name] for name in sample), strict=True))
        length = -(-rows // _ROWS) * _ROWS
        options = replace(pool.options, chains=pool.options.chains or FEW_CHAINS)
        problems = [pool.with_prior(gaps=gaps).posed(windows[k].series, length) for k in sample]
        job = options.job(problems[0])
        joint = Clustering.of(job, problems, workers.progress)

        pool, tasks = pool.with_prior(**joint.atoms()), []
        labels = dict(zip(sample, joint.labels.tolist(), strict=True))
        recipe = replace(self, pool=pool, shared=joint.shared, labels=labels)
        for position, name in enumerate(sample):
            if windows[name].series is series[name] and not recipe._goes_alone(series[name]):
                problem = pool.with_prior(gaps=gaps).posed(series.pop(name), length)
                own = job._replace(problem=problem, settings=joint.settings)
                tasks.append(({name: (own, joint.of_series(position))}, workers.keep))
        return recipe._fit(series, refused | workers.run(_carry_on, tasks), workers)

    def _fit(self, series: Named, outcomes: Named, workers: Workers) -> tuple["Recipe", Named]:
        if self.pool is None and self.model is not None:
            pose = functools.partial(self.options.posed, self.model)
            return self, outcomes | workers.fit(pose, self.options, series)
        alone = {name: each for name, each in series.items() if self._goes_alone(each)}
        outcomes, labels = outcomes | workers.choose(self.options, alone), dict(self.labels)
        if self.pool is not None:
            rest = {name: each for name, each in series.items() if name not in alone}
            keep = functools.partial(_with_label, workers.keep, self.pool.prior["labels"])
            pooled = workers._replace(keep=keep).fit(self.pool.posed, self.pool.options, rest)
            for name, outcome in pooled.items():
                if isinstance(outcome, Done):
                    labels.setdefault(name, outcome.kept.label)
                    outcome = outcome._replace(kept=outcome.kept.kept)
                outcomes[name] = outcome
        return replace(self, labels=labels), outcomes

    def _goes_alone(self, series: Series) -> bool:
        """Whether `auto` chooses for the series by itself. A long one has little to borrow, and may
        be better served by another model than the pool's."""
        is_long = np.isfinite(series.values).sum() >= FEWEST_FOR_BLOCK
        return self.model is None and (self.pool is None or bool(is_long))


def _read(named: Named, exog: Named, calendar: Any) -> tuple[Named, Named]:
    """The checked series, and the errors of those that cannot be read."""
    return attempt(lambda name: as_series(named[name], exog[name], calendar), {k: k for k in named})


def _latest(series: Series, pool: Pool) -> Series:
    """The rows of a series that the joint model would see."""
    longest = max(as_periods(pool.structure.season), default=0)
    first = len(series.values) - max(_WINDOW, int(_WINDOW_CYCLES * longest))
    if first <= 0:
        return series
    if np.isnan(series.values[first:]).all():
        raise InputError("y has no recent value.")
    return series.since(first)


def _sample(outlines: dict[Hashable, Outline]) -> list[Hashable]:
    """The series for the joint model: at random, but those with few gaps and two seasons first."""
    most_gaps = max(_MOST_GAPS, min(outline.gaps for outline in outlines.values()))
    names = [name for name, outline in outlines.items() if outline.gaps <= most_gaps]
    order = np.random.default_rng(0).permutation(len(names)).tolist()
    chosen = sorted(order, key=lambda number: outlines[names[number]].young)
    return [names[number] for number in sorted(chosen[:MOST_SAMPLED])]


def _carry_on(batch: dict[Hashable, tuple[Job, Run]], keep: Keep) -> Named:
    """The fit of a series' part of the joint run, with any further rounds that it needs alone."""
    fits = {name: run_until_converged(Fit, job, first=run) for name, (job, run) in batch.items()}
    return finished(keep, fits)


def _with_label(keep: Keep, labels: np.ndarray, name: Hashable, result: Result) -> Pooled:
    assert isinstance(result, Fit)
    return Pooled(keep(name, result), label_of(sampled_draws(result), labels))
