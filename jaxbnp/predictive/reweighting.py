"""From the posterior of a series to that of a longer one (Chopin 2002).

Each draw is weighted by the likelihood of the new values. The draws as sampled are kept with their
weights, and resampled anew each time, so that many updates lose no more than one. When the weights
grow too uneven, the chains move on instead.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from jaxbnp.data.series import Series
from jaxbnp.inference.options import Job, Settings, usual_budget
from jaxbnp.inference.placement import choose_device
from jaxbnp.inference.problem import Problem, find_outliers, pose
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.inference.sampling.runner import Run
from jaxbnp.inference.sampling.starts import STARTS
from jaxbnp.layers.wrapper import input_limit
from jaxbnp.models.base import Draws
from jaxbnp.predictive.fitted import SinglePosterior

_PerDraw = Float[np.ndarray, "chain draw"]

_USABLE = 0.5  # the effective share of the draws that the weights must leave
_SURPRISING = 0.1  # below this share, the chains start afresh: a new mode may have appeared
_MOST_GROWTH = 0.25  # of the series: a default prior takes its units from all of it


class Reweighting(NamedTuple):
    """A series that goes on beyond the sampled one, and the draws that stand for its posterior."""

    series: Series
    log_weights: _PerDraw  # the log-likelihood of the further values
    chosen: Int[np.ndarray, "chain draw"]  # the draw in each place, numbered across the chains

    @property
    def share(self) -> float:
        """The share of the draws that the weights leave: their effective number or, if that is
        less, the weight of the lightest superchain against its due."""
        with np.errstate(invalid="ignore"):
            weights = softmax(self.log_weights) * self.log_weights.size
        lightest = min(weights[first::STARTS].mean() for first in range(len(weights[:STARTS])))
        return float(np.nan_to_num(np.minimum(1 / (weights**2).mean(), lightest)))

    @property
    def usable(self) -> bool:
        return self.share >= _USABLE


def reweight(
    problem: Problem, run: Run, series: Series, earlier: Reweighting | None = None
) -> Reweighting:
    """Add the values since the `earlier` weights, or since the sampled series."""
    start = len((earlier or problem).series.values)
    log_weights = earlier.log_weights if earlier else np.zeros_like(run.stats["log_likelihood"])
    fit = SinglePosterior(problem.continued(series), run.draws)
    history = fit.history()
    for row in fit.rows[fit.rows >= start]:
        log_density = history.distribution(row).logpdf(series.values[row], True)
        log_weights = log_weights + log_density.reshape(log_weights.shape)
    offset = np.random.default_rng(len(series.values)).random()
    return Reweighting(series, log_weights, resample(log_weights, offset))


def resample(log_weights: _PerDraw, offset: float) -> Int[np.ndarray, "chain draw"]:
    """Systematic resampling of all the chains together, from an `offset` between 0 and 1.

    Weights that were normalised within short chains would hardly move the posterior. The draws
    keep their order, superchain by superchain, so R-hat still compares unlike starts and a repeated
    draw lowers the effective sample size as autocorrelation does.
    """
    numbers = np.arange(log_weights.size).reshape(log_weights.shape)
    order = numbers[np.argsort(np.arange(len(numbers)) % STARTS, kind="stable")].ravel()
    with np.errstate(invalid="ignore"):  # if no draw allows the values, `usable` is false
        totals = softmax(log_weights.ravel()[order]).cumsum()
    chosen = np.empty_like(order)
    chosen[order] = order[totals[:-1].searchsorted((np.arange(len(order)) + offset) / len(order))]
    return chosen.reshape(numbers.shape)


def can_weigh(problem: Problem, series: Series) -> bool:
    """Whether the longer series has the same parameters, and much the same prior."""
    sampled = len(problem.series.values)
    if len(series.values) > (1 + _MOST_GROWTH) * sampled:
        return False
    if problem.layered is not None:  # a latent value or a gap is a further parameter
        gaps = np.isnan(series.values[sampled:]).any() or np.isnan(series.exog[sampled:]).any()
        wild = set(find_outliers(problem.layered.model, series, problem.transform))
        return problem.layered.model.can_reweight and not gaps and wild <= set(problem.outliers)
    longer = problem.continued(series).transitions
    limit = input_limit(problem.model, problem.scaling, problem.data)
    return not problem.scaling._replace(limit=limit).cuts(longer.x[longer.rows >= sampled]).any()


def resampled(run: Run, reweighting: Reweighting) -> Run:
    """The run with the chosen draws in the place of its own."""
    chosen = np.unravel_index(reweighting.chosen, reweighting.chosen.shape)
    totals = {
        name: values + reweighting.log_weights
        for name, values in run.stats.items()
        if name in ("log_likelihood", "lp")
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
    device = choose_device(device, new, chains, settings.warmup + draws * thin)
    return Job(new, settings._replace(thin=thin), chains, draws, budget, device)


def starts(problem: Problem, run: Run, earlier: Reweighting | None, new: Problem) -> Draws | None:
    """Where the chains of the longer problem start, if not afresh."""
    if new.layered or len(new.data.y) != len(problem.data.y):
        return None
    if not new.series.starts_with((earlier or problem).series):  # the past was revised
        return None
    if reweight(problem, run, new.series, earlier).share < _SURPRISING:
        return None
    # A parameter that only copies a constant takes the new value.
    return {k: np.asarray(v) for k, v in run.state.params.items() if k not in new.data.constants}
