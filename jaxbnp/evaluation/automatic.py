"""One call that chooses among the models and lags."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.data.design import transitions
from jaxbnp.data.series import Series, as_series
from jaxbnp.data.times import show
from jaxbnp.data.transforms import Transform, as_transform
from jaxbnp.errors import InputError, check_count, check_seed
from jaxbnp.evaluation.breaks import find_break
from jaxbnp.evaluation.candidates import TRANSITIONS_AN_INPUT, candidates, linear_order, suits_logs
from jaxbnp.evaluation.stacking import stacking_weights
from jaxbnp.fitting import compile_ahead, sample, warn_of_doubts
from jaxbnp.models.base import MOST_LAGS, Model
from jaxbnp.models.density_ar import DensityAR
from jaxbnp.options import Options
from jaxbnp.predictive.fitted import shared_rows
from jaxbnp.problem import Problem, pose
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import inside, warned
from jaxbnp.results.stack import Stack, extended, total_timing
from jaxbnp.sampling.executors import as_executor, submitted
from jaxbnp.sampling.progress import progress_bar

# Of the weight, for fits since a break. The rest is a hedge against the old behaviour returning.
_RECENT_SHARE = 0.8
_PLAIN_SHARE = 0.03  # kept from the fits on logs, to which a value of zero or less is impossible
_SHORT = 512  # transitions
_CHAINS = 4
_DRAWS = 250  # a chain, to weigh the candidates
_MOST_DRAWS = 1000  # a chain, for those that carry weight


def auto(
    y: Any,
    *,
    max_lags: int = 5,
    exog: Any = None,
    seed: int = 0,
    progress: bool = True,
    transform: str | None = None,
    executor: Any = None,
) -> Stack:
    """Fit several models and lags, and blend them by their leave-one-out predictive density.

    A positive series is tried on logs as well. If the series shows a lasting change of level or
    spread, the search is repeated on the values since then, and those fits get most of the weight.

    The result forecasts, scores and saves like a fit. Its `choices` table shows what was tried and
    the weight that each candidate got. The other arguments are those of `fit`.

    Args:
        max_lags: The longest memory to try. A short series gets fewer: each lag needs eight
            complete transitions.
        transform: With one given, every candidate has it. "identity" leaves out the logs.
        executor: A `concurrent.futures` executor or a Dask client, to fit the candidates on.
    """
    max_lags, seed = check_count("max_lags", max_lags, 1, MOST_LAGS), check_seed(seed)
    series, executor = as_series(y, exog), as_executor(executor)
    own = as_transform(transform, series.values)
    widest = pose(DensityAR(_affordable_lags(series, own, max_lags)), series, own)
    problems = {_name(model): pose(model, series, own) for model in candidates(widest.transitions)}
    logs = None
    if transform is None and suits_logs(series.values[~np.isnan(series.values)]):
        logs = as_transform("log", series.values)
    start = _lasting_change(widest, logs)
    recent = {} if start is None else _after_break(widest, start)
    if logs:
        problems, recent = (each | _on_logs(each, logs) for each in (problems, recent))
    warn_of_doubts(widest)

    fits = _screen(problems | recent, seed, executor, progress)
    share = _RECENT_SHARE if recent else 0.0
    tables = [_weigh({name: fits[name] for name in problems}, 1 - share)]
    if recent:
        tables.append(_weigh({name: fits[name] for name in recent}, share))
    choices = pd.concat(tables).sort_values(["weight", "log_score"], ascending=False)
    chosen = {name: fits[name] for name in choices.index[choices["weight"] > 0]}
    settings = {"max_lags": max_lags, "seed": seed}
    stack = Stack(series, chosen, choices, settings, total_timing(fits.values()))
    while not stack.diagnostics.converged and (draws := stack.settings["draws"]) < _MOST_DRAWS:
        stack = extended(stack, draws, progress)
    return warned(stack)


def _affordable_lags(series: Series, transform: Transform, max_lags: int) -> int:
    values = transform.modelled(series.values)
    for lags in range(max_lags, 1, -1):
        complete = transitions(values, series.exog, tuple(range(1, lags + 1))).y
        if len(complete) >= TRANSITIONS_AN_INPUT * (lags + series.exog.shape[1]):
            return lags
    return 1


def _name(model: Model) -> str:
    linear = getattr(model, "submodels", None) == 1
    return f"{type(model).__name__}(lags={model.lags}{', submodels=1' * linear})"


def _lasting_change(widest: Problem, logs: Transform | None) -> int | None:
    """A change that logs remove is no more than a spread that follows the level."""
    model = DensityAR(linear_order(widest.transitions))
    if logs and find_break(pose(model, widest.series, logs).transitions) is None:
        return None
    return find_break(pose(model, widest.series, widest.transform).transitions)


def _after_break(widest: Problem, start: int) -> dict[str, Problem]:
    """The candidates afresh: across a break, a series seems to have a longer memory than it has."""
    series, transform = widest.series, widest.transform

    def recent(model: Model) -> Problem:
        own = series.since(start - max(transform.needs(model.lag_list)))
        # Sharing the compiled code of the whole series is quicker, unless that is long.
        length = len(pose(model, series, transform).data.y)
        return pose(model, own, transform, length if length <= _SHORT else None)

    lags = _affordable_lags(series.since(start), transform, len(widest.model.lag_list))
    try:
        models = candidates(recent(DensityAR(lags)).transitions)
        return {f"{_name(m)} from {show(series.index[start])}": recent(m) for m in models}
    except InputError:  # the recent values are constant
        return {}


def _on_logs(problems: dict[str, Problem], logs: Transform) -> dict[str, Problem]:
    """The same models and shapes, so nothing more is compiled."""
    return {
        f"{name} on logs": pose(own.model, own.series, logs, len(own.data.y))
        for name, own in problems.items()
    }


def _screen(
    problems: dict[str, Problem], seed: int, executor: Executor | None, progress: bool
) -> dict[str, Fit]:
    """Short runs: predictions settle long before the concentration does."""
    tasks = [
        (Options(_CHAINS, _DRAWS, seed=(seed + i) % 2**63).job(problem),)
        for i, problem in enumerate(problems.values())
    ]
    fits = {}
    with progress_bar(len(tasks), progress, "compiling", " models") as bar:
        if executor is None:
            compile_ahead(list(problems.values()), _CHAINS)
        with submitted(executor, sample, tasks) as runs:
            for name, task, run in zip(problems, tasks, runs, strict=True):
                bar.set_description(name)
                fits[name] = Fit(*task[0][:2], run())
                bar.update()
    return fits


def _weigh(fits: dict[str, Fit], total: float) -> pd.DataFrame:
    rows = shared_rows(map(inside, fits.values()))
    logs = np.column_stack(
        [inside(fit).left_out_scores.loc[rows, "log_score"] for fit in fits.values()]
    )
    weights = stacking_weights(logs, total)
    plain = np.array([fit.transform is None for fit in fits.values()])
    if plain.any() and not weights[plain].any():
        weights *= 1 - _PLAIN_SHARE
        weights[np.where(plain, logs.mean(axis=0), -np.inf).argmax()] = _PLAIN_SHARE * total
    table = {
        "model": [type(fit.model).__name__ for fit in fits.values()],
        "lags": [fit.model.lags for fit in fits.values()],
        "first_row": [int(np.isnan(inside(f).series.values).argmin()) for f in fits.values()],
        "weight": weights,
        "log_score": logs.mean(axis=0),
    }
    return pd.DataFrame(table, list(fits))
