"""The report's tables, as text."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxbnp.diagnostics.checks import Check
from jaxbnp.results.forecast import Forecast

_TESTS = {
    "season": "Errors have no season",
    "trend": "Errors have no trend",
    "covariate": "Errors are unrelated to the covariates",
    "joint": "The lags act one at a time",
    "uniformity": "The PIT is uniform",
    "autocorrelation": "Errors are uncorrelated",
    "volatility": "Their sizes are uncorrelated",
}


class HtmlTable(NamedTuple):
    """A table whose cells are formatted text. The first cell of each row is its heading."""

    header: list[str]
    rows: list[list[str]]


def numbers(values: Any, spread: float) -> list[str]:
    """Format the values to a common number of decimals, which shows three digits of `spread`."""
    values = np.asarray(values, float)
    spread = spread if 0 < spread < np.inf else abs(values[0]) or 1.0
    decimals = 2 - int(np.floor(np.log10(spread)))
    return [
        f"{value:,.{max(decimals, 0)}f}" if decimals <= 8 and abs(value) < 1e13 else f"{value:.6g}"
        for value in values
    ]


def forecast(prediction: Forecast) -> HtmlTable:
    """The median, 95% interval and mean of each step."""
    frame = prediction.to_frame()
    width = float((frame.upper - frame.lower).min())
    columns = [numbers(frame[name], width) for name in ("median", "lower", "upper", "mean")]
    rows = [list(row) for row in zip(frame.index.astype(str), *columns, strict=True)]
    return HtmlTable([str(frame.index.name or "Time"), "Median", "2.5%", "97.5%", "Mean"], rows)


def summary(frame: pd.DataFrame) -> HtmlTable:
    """The table of `Fit.summary`, with R-hat and the effective sample size first."""
    rows = [
        [
            str(name),
            f"{row.r_hat:.3f}",
            f"{row.ess_bulk:,.0f}",
            *numbers(row[["mean", "sd", "lower", "upper"]], row.upper - row.lower),
        ]
        for name, row in frame.iterrows()
    ]
    return HtmlTable(["Quantity", "R-hat", "ESS", "Mean", "SD", "2.5%", "97.5%"], rows)


def effects(frame: pd.DataFrame) -> HtmlTable:
    rows = [[str(name), *numbers(row, row.upper - row.lower)] for name, row in frame.iterrows()]
    return HtmlTable(["Covariate", "Effect of one unit", "SD", "2.5%", "97.5%"], rows)


def holidays(frame: pd.DataFrame) -> HtmlTable:
    """The effect on each holiday with its interval, and the mean effects of the days next to it."""
    rows, spread = [], (frame.upper - frame.lower).max()
    for name, days in frame.groupby("holiday", sort=False):
        before, on, after = (days.loc[name, day] for day in ("before", "on", "after"))
        values = [on["mean"], on.lower, on.upper, before["mean"], after["mean"]]
        rows.append([str(name), *numbers(values, spread)])
    return HtmlTable(["Holiday", "Effect", "2.5%", "97.5%", "Before", "After"], rows)


def regimes(frame: pd.DataFrame) -> HtmlTable:
    """A column for each regime, with each quantity's mean and 95% interval."""

    def cell(mean: float, lower: float, upper: float) -> str:
        return "{} ({} to {})".format(*numbers([mean, lower, upper], 10 * (upper - lower)))

    rows = [
        [name, *(cell(*row) for row in frame[[name, f"{name}_lower", f"{name}_upper"]].to_numpy())]
        for name in frame.columns[::3]
    ]
    return HtmlTable(["Quantity", *(f"Regime {number}" for number in frame.index)], rows)


def choices(frame: pd.DataFrame) -> HtmlTable:
    """The weight and log score of each candidate that `auto` sampled."""
    rows = [
        [str(name), f"{row.weight:.0%}", f"{row.log_score:.3f}"]
        for name, row in frame.dropna(subset="log_score").iterrows()
    ]
    return HtmlTable(["Model", "Weight", "Log score"], rows)


def coverage(check: Check) -> HtmlTable:
    """The share of values inside each central interval."""
    rows = [[f"{prob:.0%}", f"{share:.0%}"] for prob, share in check.coverage.items()]
    return HtmlTable(["Central interval", "Values inside"], rows)


def tests(check: Check) -> HtmlTable:
    """The null hypothesis and p-value of each calibration test."""
    rows = [
        [_TESTS[name], "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"]
        for name, p_value in check.tests.p_value.items()
    ]
    return HtmlTable(["Hypothesis", "p-value"], rows)
