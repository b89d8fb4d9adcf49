"""One call that chooses among structures, models and lags."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxbnp.automatic import readings
from jaxbnp.automatic.candidates import Candidate, Candidates, are_small_counts
from jaxbnp.automatic.plain_fits import affordable_lags, name_of, plain_candidates
from jaxbnp.automatic.regular import regular_survey
from jaxbnp.automatic.shortlist import confirms_break, shortlist
from jaxbnp.automatic.survey import Survey, is_searched, power_for, surprises_in, survey
from jaxbnp.automatic.trial_runs import Group, weigh_by_trial_runs
from jaxbnp.data.series import Series, as_series
from jaxbnp.data.suitability import without
from jaxbnp.data.time.holidays import as_holidays
from jaxbnp.data.transforms import as_transform
from jaxbnp.errors import InputError, check_count, check_seed
from jaxbnp.fitting import warn_about_data
from jaxbnp.inference.options import FitOptions, Job
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.rounds import rounds, sample
from jaxbnp.inference.sampling.chain_layout import Devices, portable
from jaxbnp.inference.sampling.executors import as_executor
from jaxbnp.inference.sampling.runner import Run, Timing
from jaxbnp.layers.structure.surprises import Surprises
from jaxbnp.models.base import MOST_LAGS, as_plain
from jaxbnp.models.density_ar import DensityAR
from jaxbnp.observations.intervals import Censored, Counts
from jaxbnp.predictive.fitted import LONG
from jaxbnp.results.fit import Fit
from jaxbnp.results.result_base import warned
from jaxbnp.results.stack import Stack

# The share of the weight for fits to the values since a break. The rest is a hedge against the old
# behaviour returning.
_RECENT_SHARE = 0.8
_DRAWS = 2000  # over all chains. Half of them serve to weigh the candidates
# The block's draws are nearly independent, and a long series' are slow. So both start with fewer,
# and may make this many sweeps for each. Chains that need more are nearly always stuck.
_FEWER_DRAWS, _SWEEPS_A_DRAW = 1000, 8


def auto(
    y: Any,
    *,
    max_lags: int | Sequence[int] = 5,
    exog: Any = None,
    season: float | Sequence[float] | str | None = "auto",
    holidays: Any = None,
    horizon: int | None = None,
    chains: int = 4,
    budget: int | None = None,
    seed: int = 0,
    progress: bool = True,
    transform: str | None = None,
    observation: Counts | Censored | None = None,
    device: Devices = None,
    executor: Any = None,
) -> Stack:
    """Fit the structures, models and lags that suit a series, and blend them by how they predict.

    A first look finds any trend, season and changing scale, and a `Structure` with those parts is
    fitted. Where the lags hold more than that would catch, the four models are tried with no
    structure too: also on logs, and on the values since a lasting change if there is one. Quick
    optimised fits screen those, and only the best one or two are sampled.

    An hourly, daily or weekly series gets one regression, with its seasons, any holidays, smooth
    effects of any covariates, and long lags. Of a long one, only the recent past is fitted.

    Outliers are left out, and a level shift is followed. Where the last few values are a surprise,
    some forecast paths take them as passing, and the others as a new level.

    Args:
        y: One series: a list, a NumPy or JAX array, or a pandas or Polars series. NaN is a gap.
        max_lags: The longest memory to try, or a list of the lags. A short series gets fewer: each
            lag needs eight complete transitions.
        exog: Covariates, a row for each value of y. Row t must be known before y[t] is.
        season: A period or several. "auto" takes them from the dates, or else from the values, and
            None leaves seasons out.
        holidays: A country or region such as "US" or "AU-VIC", or a mapping from dates to names.
        horizon: Weigh the candidates by their forecasts up to this many steps ahead.
        chains: The number of independent chains.
        budget: The most sweeps that a chain may make after its first warm-up, as in `fit`.
        seed: The same seed gives the same result.
        progress: Show a bar in terminals and notebooks.
        transform: With one given, every candidate has it. "identity" leaves out logs, powers and
            counts.
        observation: `Counts()` or `Censored(...)`, for every candidate. Small whole numbers are
            taken as counts without it, so that all the scores compared are probabilities.
        device: Where the chains run: "cpu", "gpu", or JAX devices. None chooses by the work.
        executor: A `concurrent.futures` executor or a Dask client, to fit the candidates on.

    Returns:
        A `Stack`, which forecasts, scores and saves like a fit. Its `explanation` says what was
        chosen, and `choices` shows all that was tried.

    Example:
        >>> stack = jaxbnp.auto(jaxbnp.datasets.lynx()["lynx"])  # doctest: +SKIP
        >>> stack.forecast(10).to_frame()  # doctest: +SKIP
    """
    plan = Plan(
        max_lags, season, horizon, chains, budget, seed, transform, observation, device, holidays
    )
    series, executor = as_series(y, exog), as_executor(executor)
    return warned(choose(plan, series, progress, executor, warn_about_data))


@dataclass(frozen=True)
class Plan:
    """The options of `auto`, checked."""

    max_lags: Any = 5
    season: Any = "auto"
    horizon: int | None = None
    chains: int = 4
    budget: int | None = None
    seed: int = 0
    transform: str | None = None
    observation: Counts | Censored | None = None
    device: Devices = None
    holidays: Any = None

    def __post_init__(self) -> None:
        DensityAR(
            self.max_lags
            if np.ndim(self.max_lags)
            else check_count("max_lags", self.max_lags, 1, MOST_LAGS)
        )
        check_seed(self.seed)
        check_count("chains", self.chains)
        check_count("horizon", 1 if self.horizon is None else self.horizon)
        as_transform(self.transform, np.empty(0))
        if not isinstance(self.observation, Counts | Censored | None):
            raise InputError("auto takes only Counts() or Censored(...) as observation. Use fit.")
        object.__setattr__(self, "device", portable(self.device))
        object.__setattr__(self, "holidays", as_holidays(self.holidays))

    def candidate_names(self, series: Series) -> set[str]:
        """The names of the candidates that `auto` would try on this series. Nothing is sampled."""
        return set(propose(self, series).candidates)

    def choose(self, series: Series, progress: bool, device: Devices) -> Stack:
        """Run `auto` with these options on another series, without warnings."""
        return choose(replace(self, device=device), series, progress)

    def to_header(self) -> dict[str, Any]:
        """The options as JSON. The device is left out, since a file may open on another machine."""
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        del options["device"]
        return {
            name: as_plain(value.tolist() if hasattr(value, "tolist") else value)
            for name, value in (options | {"max_lags": np.array(self.max_lags)}).items()
        }

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> "Plan":
        """The plan that `to_header` wrote. An observation with no limits stands for `Counts()`."""
        if (limits := header.get("observation")) is not None:
            header = header | {"observation": Censored(**limits) if limits else Counts()}
        return cls(**header)


class Proposal(NamedTuple):
    """What a first look at a series finds worth trying."""

    whole: Candidates  # these take any late surprise as passing
    recent: Candidates  # and so do these, which see only the values since a break
    lasting: Candidates  # this takes a late surprise as a new level
    shift_chance: float  # the probability that it is one
    findings: list[str]  # phrases that complete "The series shows"
    never_negative: bool  # whether no value is negative, and `auto` was free to choose the scale
    in_block: bool  # whether the candidates are regression blocks

    @property
    def candidates(self) -> Candidates:
        return self.whole | self.recent | self.lasting


def propose(plan: Plan, series: Series) -> Proposal:
    """The candidates for this series. It takes NumPy alone, and is quick."""
    offered, lags_listed, season = DensityAR(plan.max_lags), np.ndim(plan.max_lags) > 0, plan.season
    free_scale = plan.transform is None and plan.observation is None
    counted = free_scale and are_small_counts(series.values[~np.isnan(series.values)])
    options = FitOptions(
        transform=plan.transform, observation=Counts() if counted else plan.observation
    )
    transform = options.transform_of(series)
    free_scale = free_scale and not counted
    lags = affordable_lags(series, transform, offered.lag_list)
    if not (transform.differenced or transform.warp == "sqrt"):
        regular = regular_survey(series, transform, lags, season, plan.holidays, free_scale)
        found = regular or survey(series, transform, lags, season, powers=free_scale)
    elif plan.holidays:
        raise InputError(f'Holidays do not go with transform="{transform.name}". Leave one out.')
    elif season is not None and not is_searched(season):
        raise InputError(f'A season does not go with transform="{transform.name}". Leave one out.')
    else:  # differences and roots take no structure, and only a structure can follow a shift
        found = Survey(
            [], True, [], surprises=Surprises(surprises_in(series, transform, season)[0].outliers)
        )
    surprises, series = found.surprises, series.since(found.first_row)
    omitted, suffix = surprises.outliers + surprises.late, readings.suffix(surprises, series)

    whole, recent, lasting = Candidates(), Candidates(), Candidates()
    in_block = any(structure.method == "block" for _, structure in found.structured)
    if lags_listed and in_block:
        model, structure = found.structured[0]
        found = found._replace(structured=[(replace(model, lags=plan.max_lags), structure)])
    elif found.plain or lags_listed:
        lags = affordable_lags(without(series, omitted), transform, lags)
        widest = Candidate(DensityAR(lags), series, transform, omitted)
        whole, recent = plain_candidates(widest, free_scale)
    if surprises.shifts:  # a plain fit across one would pull forecasts back to the old level
        whole = Candidates()
    for model, structure in found.structured:
        name = f"{name_of(model)} with {structure}{suffix}"
        whole[name] = Candidate(model, series, transform, omitted, structure, surprises.shifts)
    values = without(series, surprises.outliers).values
    if surprises.late:
        model, structure = found.structured[0]
        structure = replace(structure, power=power_for(values) if free_scale else None)
        suffix = readings.suffix(surprises, series, lasting=True)
        name = f"{name_of(model)} with {structure}{suffix}"
        shifts = surprises.shifts + surprises.late_shifts
        lasting[name] = Candidate(model, series, transform, surprises.outliers, structure, shifts)

    findings = ["small whole numbers, which are taken as counts"] * counted + found.findings
    return Proposal(
        whole,
        recent,
        lasting,
        readings.lasting_chance(surprises),
        findings + readings.findings(surprises, series),
        bool(free_scale and np.nanmin(values) >= 0),
        in_block,
    )


def choose(
    plan: Plan,
    series: Series,
    progress: bool = False,
    executor: Executor | None = None,
    review: Callable[[Problem], None] = lambda _: None,
) -> Stack:
    """Run `auto` without its warnings.

    `review` is called with the first candidate before any is sampled, so that it can warn early.
    """
    proposal, offered = propose(plan, series), DensityAR(plan.max_lags)
    candidates, (groups, shortfalls) = proposal.candidates, _shortlisted(proposal, plan.horizon)
    problems = {name: candidates[name].problem for group in groups for name in group.names}
    review(next(iter(problems.values())))
    fewer = proposal.in_block or max(candidates[name].values for name in problems) > LONG
    draws = 2 * -(-(_FEWER_DRAWS if fewer else _DRAWS) // (2 * plan.chains))
    budget = _SWEEPS_A_DRAW * draws if fewer and plan.budget is None else plan.budget
    options = FitOptions(plan.chains, draws, budget=budget, device=plan.device)
    jobs = {
        name: replace(options, seed=(plan.seed + i) % 2**63)
        .job(problem)
        ._replace(gives_up=plan.budget is None)
        for i, (name, problem) in enumerate(problems.items())
    }
    runs, sampled, spent = weigh_by_trial_runs(jobs, groups, plan.horizon, executor, progress)
    choices = _choices(candidates, sampled, shortfalls)
    settings = {
        "max_lags": list(offered.lag_list) if np.ndim(plan.max_lags) else offered.lags,
        "seed": int(plan.seed),
        "findings": proposal.findings,
        "horizon": int(plan.horizon or 1),
        "never_negative": proposal.never_negative,
    }

    def stack(fits: dict[str, Fit]) -> Stack:
        timing = np.sum([*spent, *(fit.timing for fit in fits.values())], axis=0)
        return Stack(series, dict(fits), choices, settings, Timing(*timing.tolist()), plan)

    return _run_until_blend_converges(
        {name: _continued(jobs[name], runs[name], progress) for name in runs}, stack
    )


def _shortlisted(proposal: Proposal, horizon: int | None) -> tuple[list[Group], pd.Series]:
    """The candidates to sample with their groups' shares, and how all their stand-ins scored."""
    whole, recent = (
        shortlist(rivals, keep_structures=(horizon or 1) > 1)
        for rivals in (proposal.whole, proposal.recent)
    )
    has_break = bool(recent.names) and confirms_break(whole, recent)
    passing, since_break = 1 - proposal.shift_chance, _RECENT_SHARE * has_break
    groups = [
        Group(whole.names, passing * (1 - since_break)),
        Group(recent.names * has_break, passing * since_break),
        Group([*proposal.lasting], proposal.shift_chance),
    ]
    return [group for group in groups if group.names], pd.Series(
        whole.shortfalls | recent.shortfalls
    )


def _choices(candidates: Candidates, sampled: pd.DataFrame, shortfalls: pd.Series) -> pd.DataFrame:
    """The table of `Stack.choices`, given that of the candidates that were sampled."""
    rows = [
        (type(each.model).__name__, each.model.lags, int(np.isnan(each.series.values).argmin()))
        for each in candidates.values()
    ]
    table = pd.DataFrame(rows, list(candidates), ["model", "lags", "first_row"]).join(sampled)
    table = table.fillna({"weight": 0.0, "unreliable": 0}).astype({"unreliable": int})
    table["screening"] = shortfalls.astype(float)
    return table.sort_values(["weight", "log_score", "screening"], ascending=False)


def _continued(job: Job, first: Run, progress: bool) -> Iterator[Fit]:
    """Add the second half of a job's draws to `first`, and yield the fit after each round."""
    rest = job._replace(settings=job.settings._replace(warmup=0), draws=job.draws // 2)
    return rounds(Fit, job, first.followed_by(sample(rest, progress, state=first.state)), progress)


def _run_until_blend_converges(
    updates: dict[str, Iterator[Fit]], stack: Callable[[dict[str, Fit]], Stack]
) -> Stack:
    """Sample further rounds until the blend converges, or the budget is spent."""
    fits = {name: next(update) for name, update in updates.items()}
    while not (result := stack(fits)).diagnostics.converged:
        unconverged = [name for name, fit in fits.items() if not fit.diagnostics.converged] or fits
        if not (
            longer := {name: fit for name in unconverged if (fit := next(updates[name], None))}
        ):
            break
        fits |= longer
    return result
