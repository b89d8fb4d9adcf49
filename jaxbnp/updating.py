"""From the posterior of a series to that of a longer one (Chopin 2002).

Each draw is weighted by the likelihood of the new values. The draws as sampled are kept with their
weights, and resampled anew each time, so that many updates lose no more than one. When the weights
grow too uneven, the chains move on instead.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from jaxbnp.data.series import Series
from jaxbnp.models.base import Draws
from jaxbnp.options import Job, usual_budget
from jaxbnp.predictive.fitted import Single
from jaxbnp.problem import Problem, pose
from jaxbnp.sampling.layout import Devices
from jaxbnp.sampling.runner import Run
from jaxbnp.storage.records import Settings

_Logs = Float[np.ndarray, "chain draw"]

_USABLE = 0.5  # the effective share of each chain's draws that the weights must leave
_SURPRISING = 0.1  # below this share, the chains start afresh: a new mode may have appeared
_MOST_GROWTH = 0.25  # of the series: a default prior takes its units from all of it


class Later(NamedTuple):
    """A series that goes on beyond the sampled one, and the log-likelihood of what follows."""

    series: Series
    log_weights: _Logs

    @property
    def share(self) -> float:
        """The effective sample size of the worst chain's weights, over its length."""
        with np.errstate(invalid="ignore"):
            squares = (softmax(self.log_weights, axis=1) ** 2).sum(axis=1).max()
        return float(np.nan_to_num(1 / squares / self.log_weights.shape[1]))

    @property
    def usable(self) -> bool:
        return self.share >= _USABLE


def weighed(problem: Problem, run: Run, series: Series, earlier: Later | None = None) -> Later:
    """Add the values since the `earlier` weights, or since the sampled series."""
    start, logs = earlier or (problem.series, np.zeros_like(run.stats["log_likelihood"]))
    fit = Single(problem.continued(series), run.draws)
    history = fit.history()
    for row in fit.rows[fit.rows >= len(start.values)]:
        logs = logs + history.distribution(row).logpdf(series.values[row], True).reshape(logs.shape)
    return Later(series, logs)


def can_weigh(problem: Problem, series: Series) -> bool:
    """Whether the longer series has the same parameters, and much the same prior."""
    sampled = len(problem.series.values)
    if len(series.values) > (1 + _MOST_GROWTH) * sampled:
        return False
    if problem.layered is not None:  # a latent value or a gap is a further parameter
        gaps = np.isnan(series.values[sampled:]).any() or np.isnan(series.exog[sampled:]).any()
        return problem.layered.model.takes_more and not gaps
    own = problem.continued(series).transitions
    limit = problem.data.constants.get("reach", problem.scaling.limit)  # selection holds its own
    return not problem.scaling._replace(limit=limit).cuts(own.x[own.rows >= sampled]).any()


def resampled(run: Run, later: Later) -> Run:
    """Systematically, within each chain and in order. So chains stay independent, and a repeated
    draw lowers the effective sample size as autocorrelation does."""
    weights = softmax(later.log_weights, axis=1).cumsum(axis=1)
    levels = (np.arange(weights.shape[1]) + 0.5) / weights.shape[1]
    chosen = np.arange(len(weights))[:, None], np.stack([w.searchsorted(levels) for w in weights])
    totals = {
        k: v + later.log_weights for k, v in run.stats.items() if k in ("log_likelihood", "lp")
    }
    draws, stats = jax.tree.map(lambda values: values[chosen], (run.draws, run.stats | totals))
    return run._replace(draws=draws, stats=stats)


def job_for(
    problem: Problem, settings: Settings, run: Run, series: Series, rounds: bool, device: Devices
) -> Job:
    """The job that samples the longer series as the shorter one was."""
    layer, rows = problem.layered and problem.layered.model, len(problem.sampled[1].y)
    new = pose(problem.model, series, problem.transform, None, layer or None)
    if len(new.sampled[1].y) < rows:  # keep the shapes, and so the compiled code
        new = pose(problem.model, series, problem.transform, rows, layer or None)
    (model, data), (chains, draws) = new.sampled, run.stats["log_likelihood"].shape
    name = settings.sampler if isinstance(settings.sampler, str) else "auto"
    usual, thin = model.schedule(name, count := int(data.mask.sum()))[1], settings.thin
    budget = draws * (max(thin, usual_budget(usual, count)) if rounds else thin)
    # Halved, or chance alone would raise it over many updates.
    thin = min(thin, max(thin // 2, usual)) if rounds else thin
    return Job(new, settings._replace(thin=thin), chains, draws, budget, device)


def starts(problem: Problem, run: Run, earlier: Later | None, new: Problem) -> Draws | None:
    """Where the chains of the longer problem start, if not afresh."""
    if new.layered or len(new.data.y) != len(problem.data.y):
        return None
    if weighed(problem, run, new.series, earlier).share < _SURPRISING:
        return None
    # A parameter that only copies a constant takes the new value.
    return {k: np.asarray(v) for k, v in run.state.params.items() if k not in new.data.constants}
