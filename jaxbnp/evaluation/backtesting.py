"""Rolling-origin evaluation."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxbnp.data.design import padded_length
from jaxbnp.data.series import Series, as_series
from jaxbnp.diagnostics.advice import Advice
from jaxbnp.diagnostics.checks import Check, check_table
from jaxbnp.errors import ConvergenceWarning, InputError, check_count, check_probability, warn
from jaxbnp.evaluation.uncertainty import standard_error
from jaxbnp.fitting import warn_about_data
from jaxbnp.inference.convergence.verdict import Diagnostics
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.rounds import run_until_converged
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.inference.sampling.executors import as_executor, submitted
from jaxbnp.inference.sampling.progress import progress_bar
from jaxbnp.kernels.base import Kernel
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Model
from jaxbnp.observations.base import ObservationModel
from jaxbnp.predictive.fitted import SCORES, score_row
from jaxbnp.results.fit import Fit, refitted
from jaxbnp.results.result import posterior_of

_REFITS = 10  # the default number of fits over the test stretch, which bounds the cost
_MOST_R_HAT = 1.1  # scores average over many forecasts, so they need less than a single fit does


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from many origins, each scored against what then happened.

    Attributes:
        table: A row for each `origin` (the last time known) and `horizon`: the `time` forecast,
            its `actual` value, `log_score`, `crps`, `pit`, `mean`, `squared_error`, and whether
            the central interval of probability `prob` `covered` it. For counts that goes by the
            randomised PIT, since an interval of whole numbers holds more than `prob`.
    """

    table: pd.DataFrame
    prob: float
    _advice: Advice = field(default_factory=Advice)

    def summary(self) -> pd.DataFrame:
        """Mean scores for each horizon, with standard errors that allow for overlap.

        Returns:
            A row for each horizon: the number of `forecasts`, and the mean `log_score`, `crps`,
            `coverage` and `squared_error`, each with its standard error, as in `crps_se`.
        """
        rows: dict[int, dict[str, float]] = {}
        for horizon, forecasts in self.table.rename(columns={"covered": "coverage"}).groupby(
            "horizon"
        ):
            rows[horizon] = {"forecasts": len(forecasts)}
            for name in ("log_score", "crps", "coverage", "squared_error"):
                values = forecasts[name].to_numpy(dtype=float)
                rows[horizon] |= {
                    name: values.mean(),
                    f"{name}_se": standard_error(values, horizon),
                }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("horizon")

    def breaches(self, q: float = 0.05) -> pd.DataFrame:
        """Count how often a quantile of the forecasts was breached, and test that rate.

        The test is the exact form of Kupiec's (1995). Forecasts h steps ahead overlap, so it takes
        every h-th of them, in each of the h ways, with Bonferroni's correction.

        Args:
            q: The quantile. Up to 0.5 a breach is a value below it, and otherwise one above it.

        Returns:
            A row for each horizon: the number of `forecasts` and of `breaches`, their `rate`, the
            `expected` rate, and the `p_value` of the difference.
        """
        from scipy.stats import binomtest

        q, rows = check_probability("q", q), {}
        expected = min(q, 1 - q)
        for horizon, pit in self.table.groupby("horizon")["pit"]:
            breached = (pit < q if q <= 0.5 else pit > q).to_numpy()
            apart = [breached[first::horizon] for first in range(min(horizon, len(breached)))]
            least = min(binomtest(each.sum(), len(each), expected).pvalue for each in apart)
            counts = len(breached), breached.sum(), breached.mean()
            rows[horizon] = *counts, expected, min(len(apart) * least, 1.0)
        columns = ["forecasts", "breaches", "rate", "expected", "p_value"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("horizon")

    def check(self, horizon: int = 1) -> Check:
        """Test the calibration of the forecasts at one horizon.

        Forecasts more than one step ahead overlap, so their errors are correlated even if the model
        is right. The tests allow for that.

        Args:
            horizon: How many steps ahead the forecasts to check were made.

        Returns:
            A `Check`. Print it for a reading in plain words.
        """
        forecasts = self.table[self.table["horizon"] == horizon]
        if forecasts.empty:
            raise InputError(f"The backtest has no forecasts at horizon {horizon!r}.")
        return check_table(forecasts.set_index("time"), None, None, self._advice)

    def __repr__(self) -> str:
        return f"Backtest, with coverage of {self.prob:.0%} intervals\n{self.summary()}"


def backtest(
    model: Model,
    y: Any,
    *,
    exog: Any = None,
    horizon: int = 1,
    start: int | float = 0.75,
    refit_every: int | None = None,
    prob: float = 0.9,
    chains: int | None = None,
    draws: int = 250,
    warmup: int | None = None,
    thin: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    sampler: str | Kernel = "auto",
    progress: bool = True,
    transform: str | None = None,
    observation: ObservationModel | None = None,
    missing: str = "drop",
    structure: Structure | None = None,
    device: Devices = None,
    executor: Any = None,
) -> Backtest:
    """Forecast 1 to `horizon` steps ahead from every period after `start`, and score the forecasts.

    This is time-series cross-validation with a rolling origin. No value after an origin reaches the
    fit, scaling or prior behind its forecasts.

    Args:
        model: Such as `DensityAR(lags=2)`.
        y: One series, as in `fit`.
        exog: Covariates, a row for each value of y. They are taken to be known in advance.
        horizon: The most steps ahead to forecast from each origin.
        start: The length of the first training stretch, as a count or a share of the series.
        refit_every: Periods between updates of the fit, by default a tenth of the test stretch. In
            between, forecasts start from the latest values and use the latest fit.
        prob: The probability of the interval whose coverage is reported.
        chains: The number of independent chains. None is 4.
        draws: Kept draws for each chain, as in `fit`.
        warmup: Sweeps that tune the kernels and are discarded, as in `fit`.
        thin: Sweeps for each kept draw, as in `fit`.
        budget: The most sweeps that a chain may make after its first warm-up, as in `fit`.
        seed: The same seed gives the same result.
        sampler: "auto", "gibbs" or a `Sweep`, as in `fit`.
        progress: Show a bar in terminals and notebooks.
        transform: The scale on which the series is modelled, such as "log", as in `fit`.
        observation: How y records the modelled values, such as `Counts()`, as in `fit`.
        missing: "drop" or "impute", as in `fit`.
        structure: A `Structure` for trend, seasons, holidays and effects, as in `fit`.
        device: Where the chains run: "cpu", "gpu", or JAX devices. None chooses by the work.
        executor: A `concurrent.futures` executor or a Dask client, to run the refits on.

    Returns:
        A `Backtest`, with the scores of every forecast.

    Example:
        >>> y = jaxbnp.datasets.faithful()["waiting"]
        >>> jaxbnp.backtest(jaxbnp.DensityAR(lags=1), y, horizon=3).summary()  # doctest: +SKIP
    """
    options = FitOptions.among(locals())
    series, prob = as_series(y, exog), check_probability("prob", prob)
    total, first = len(series.values), _first_origin(start, series)
    horizon = check_count("horizon", horizon, 1, total - first)
    default_every = -(-(total - first) // _REFITS)
    every = check_count("refit_every", default_every if refit_every is None else refit_every)
    executor = as_executor(executor)
    options.transform_of(series)
    # Padded for the whole series, so that every origin shares one compilation.
    job = options.job(options.posed(model, series.head(first), padded_length(total)))
    warn_about_data(job.problem)
    earliest = run_until_converged(Fit, job, progress, enough=_chains_agree)
    blocks = [range(origin, min(origin + every, total)) for origin in range(first, total, every)]
    options = replace(options, device=job.device)
    tasks = [(earliest, options, series, block, horizon) for block in blocks]
    rows, r_hat = list[list](), 0.0
    with (
        progress_bar(total - first, progress, "backtest", " origins") as bar,
        submitted(executor, _score_block, tasks) as results,
    ):
        for block, result in zip(blocks, results, strict=True):
            scored, block_r_hat = result()
            rows, r_hat = rows + scored, max(r_hat, block_r_hat)
            bar.update(len(block))
    if r_hat > _MOST_R_HAT:
        warn(
            f"The chains of some fits disagree (R-hat {r_hat:.2f}). Raise warmup, draws or thin.",
            ConvergenceWarning,
        )
    table = pd.DataFrame(rows, columns=["origin", "horizon", "time", "actual", *SCORES])
    table["squared_error"] = (table["actual"] - table["mean"]) ** 2
    table["covered"] = (table["pit"] - 0.5).abs() <= prob / 2
    return Backtest(table, prob, Advice.of(posterior_of(earliest)))


def _first_origin(start: Any, series: Series) -> int:
    """The length of the first training stretch, from a count or a share of the series."""
    total = len(series.values)
    if not isinstance(start, numbers.Integral):
        start = int(check_probability("start, unless a whole number,", start) * total)
    first = check_count("start", start, 1, total - 1)
    if np.isnan(series.values[first:]).all():
        raise InputError(
            "y has only gaps after start, so there is nothing to score. Start earlier."
        )
    return first


def _chains_agree(diagnostics: Diagnostics) -> bool:
    return diagnostics.max_r_hat <= _MOST_R_HAT


def _score_block(
    fit: Fit, options: FitOptions, series: Series, origins: range, horizon: int
) -> tuple[list[list], float]:
    """Score the forecasts from a block of origins that share one fit.

    Every block starts from `fit`, the earliest, so that no block waits for another. Returns the
    rows of the table, and the largest R-hat of the block's fit.
    """
    seeds, rows = [(fit.settings["seed"] + origin) % 2**63 for origin in origins], list[list]()
    if origins[0] > len(fit.y):
        posed = options.posed(fit.model, series.head(origins[0]), padded_length(len(series.values)))
        fit = refitted(fit, options.job(posed), _chains_agree)
    for origin, seed in zip(origins, seeds, strict=True):
        rows += _forecasts(fit, series, origin, horizon, seed)
    return rows, fit.diagnostics.max_r_hat


def _forecasts(fit: Fit, series: Series, origin: int, horizon: int, seed: int) -> Iterator[list]:
    """Yield a row of the table for each observed value forecast from the first `origin` values."""
    end = min(origin + horizon, len(series.values))
    known = np.append(series.values[:origin], np.full(end - origin, np.nan))
    history = posterior_of(fit).history(replace(series, values=known, exog=series.exog[:end]), seed)
    for row in range(origin, end):
        if not np.isnan(actual := series.values[row]):
            scores = score_row(history.distribution(row), actual)
            yield [series.index[origin - 1], row - origin + 1, series.index[row], actual, *scores]
