"""`fit` for a file of many series."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import jaxbnp
from jaxbnp.cli.output import PREVIEW_STEPS, check_outputs, note, printable, save
from jaxbnp.errors import InputError


def fit_each(
    run: Callable[..., Mapping[str, Any]],
    table: pd.DataFrame,
    exog: bool,
    source: Path,
    out: Path | None,
    report: Path | None,
    seed: int,
) -> None:
    """Fit, save, print and report each series of a table."""
    series, covariates = _split(table)
    if exog and covariates is None:
        raise InputError("--exog needs a file with a row for each time of each series.")
    outs, reports = _paths(out, series), _paths(report, series)
    for name in series:
        check_outputs(source.expanduser(), {"--out": outs.get(name), "--report": reports.get(name)})
    note(table.attrs["reading"])
    results = run(series, exog=covariates)
    with contextlib.ExitStack() as steps:  # last first, and all of them even if one fails
        steps.callback(_print, results, 0 if exog else PREVIEW_STEPS, seed)
        for name in reversed(list(results)) if out else ():
            steps.callback(save, results[name], outs[name])
    for name in results if report else ():
        jaxbnp.write_report(results[name], reports[name])
        note(f"Wrote the report to {reports[name]}.")


def _split(table: pd.DataFrame) -> tuple[dict[str, pd.Series], dict[str, pd.DataFrame] | None]:
    """Each series of a wide or long table, from its first value to its last; and its covariates."""
    if table.index.nlevels == 1:
        frames = {name: table[[name]] for name in table}
    else:
        frames = {name: rows.droplevel(0) for name, rows in table.groupby(level=0, sort=False)}
    series, exog = {}, {}
    for name, frame in frames.items():
        y = frame.iloc[:, 0].rename(name)
        series[name] = y.loc[y.first_valid_index() : y.last_valid_index()]
        series[name].attrs, exog[name] = table.attrs, frame.iloc[:, 1:]
    return series, exog if exog[name].shape[1] else None


def _paths(path: Path | None, names: Iterable[str]) -> dict[str, Path]:
    """fit.nc as fit-north.nc, and so on, with only what any system takes in a file's name."""
    if path is None:
        return {}
    found, taken = {}, set()
    for number, name in enumerate(names, 1):
        tag = re.sub(r"\W+", "_", name)[:50]
        tag += f"-{number}" * (tag.casefold() in taken)
        taken.add(tag.casefold())
        found[name] = path.with_stem(f"{path.stem}-{tag}")
    return found


def _print(results: Mapping[str, Any], steps: int, seed: int) -> None:
    """Whether each fit converged, and its forecast unless `steps` is 0."""
    named = {printable(name): result for name, result in results.items()}
    columns = ["converged", "max_r_hat", "min_ess"]
    rows = [[getattr(result.diagnostics, own) for own in columns] for result in named.values()]
    print(pd.DataFrame(rows, pd.Index(named, name="series"), columns).to_string())
    if steps:
        forecasts = {name: own.forecast(steps, seed=seed).to_frame() for name, own in named.items()}
        print(f"\nForecast\n{pd.concat(forecasts, names=['series']).to_string()}")
