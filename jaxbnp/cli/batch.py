"""`fit` for a file of many series."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import jaxbnp
from jaxbnp.cli.output import check_outputs, inert, note, print_csv, printable, save
from jaxbnp.cli.preview import forecast_table, future_covariates
from jaxbnp.data.panels import split_frame, split_levels
from jaxbnp.errors import InputError
from jaxbnp.results.result import posterior_of


def fit_each(
    run: Callable[..., Mapping[str, Any]],
    table: pd.DataFrame,
    exog: bool,
    source: Path,
    out: Path | None,
    report: Path | None,
    seed: int,
    pool: bool,
) -> None:
    """Fit, save, print and report each series of a table. A pool is saved as one file."""
    frames = split_levels(table) if table.index.nlevels > 1 else {n: table[[n]] for n in table}
    if exog and table.index.nlevels == 1:
        raise InputError("--exog needs a file with a row for each time of each series.")
    series = _series(table, frames)
    outs, reports = _paths(None if pool else out, series), _paths(report, series)
    for name in series:
        check_outputs(source.expanduser(), {"--out": outs.get(name), "--report": reports.get(name)})
    note(table.attrs["reading"])
    covariates = {name: rows.iloc[:, 1:] for name, rows in frames.items()} if exog else None
    results = run(series, exog=covariates)
    futures: dict[str, Any] = {}
    if pool:
        note(repr(results))
    with contextlib.ExitStack() as steps:  # last first, and all of them even if one fails
        steps.callback(_print, results, frames, futures, seed)
        if pool and out:
            steps.callback(save, results, out)
        for name in reversed(list(results)) if outs else ():
            steps.callback(save, results[name], outs[name])
        futures |= {name: future_covariates(results[name], frames[name]) for name in results}
    for name in results if report else ():
        if results[name].y.count() == 1:
            note(f"{name!r} has a single value, and so no report.")
            continue
        jaxbnp.write_report(results[name], reports[name], exog=futures[name], seed=seed)
        note(f"Wrote the report to {reports[name]}.")


def print_forecasts(fits: Any, steps: int, seed: int, has_exog: bool) -> None:
    """Print the forecasts of a saved panel, as one long CSV."""
    if has_exog or any(posterior_of(fit).series.exog_names for fit in fits.values()):
        raise InputError("This is a panel. To forecast it with covariates, load it in Python.")
    table = fits.forecast(steps, seed=seed)
    print_csv(table.assign(series=table["series"].map(inert)).set_index("series"))


def _series(table: pd.DataFrame, frames: Mapping[Any, pd.DataFrame]) -> dict[Any, pd.Series]:
    """Each series of a wide or long table, on its times, from its first value to its last."""
    wide = table.index.nlevels == 1
    columns = split_frame(table) if wide else {n: rows.iloc[:, 0] for n, rows in frames.items()}
    series = {}
    for name, y in columns.items():
        series[name] = y.loc[y.first_valid_index() : y.last_valid_index()].rename(name)
        series[name].attrs = table.attrs
    return series


def _paths(path: Path | None, names: Iterable[str]) -> dict[str, Path]:
    """A path for each series, such as fit-north.nc for fit.nc, that any system accepts."""
    if path is None:
        return {}
    paths, taken = {}, set()
    for number, name in enumerate(names, 1):
        tag = re.sub(r"\W+", "_", name)[:50]
        tag += f"-{number}" * (tag.casefold() in taken)
        taken.add(tag.casefold())
        paths[name] = path.with_stem(f"{path.stem}-{tag}")
    return paths


def _print(
    results: Mapping[str, Any],
    frames: Mapping[Any, pd.DataFrame],
    futures: Mapping[str, Any],
    seed: int,
) -> None:
    """Print whether each fit converged, and the forecast of each whose covariates allow one."""
    columns = ["converged", "max_r_hat", "min_ess"]
    rows = [[getattr(fit.diagnostics, column) for column in columns] for fit in results.values()]
    names = pd.Index(map(printable, results), name="series")
    print(pd.DataFrame(rows, names, columns).to_string())
    forecasts = {
        printable(name): table
        for name, fit in results.items()
        if (table := forecast_table(fit, frames[name], futures.get(name), seed)) is not None
    }
    if forecasts:
        print(f"\nForecast\n{pd.concat(forecasts, names=['series']).to_string()}")
