"""The commands on files. The library is imported inside them, so that help is instant."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import jaxbnp
from jaxbnp.cli import arguments as arg
from jaxbnp.cli.cache import use_cache
from jaxbnp.cli.output import check_outputs, note, print_csv, save
from jaxbnp.errors import DataWarning, InputError, check_count, check_seed, warn

if TYPE_CHECKING:
    import pandas as pd

_MODELS = {
    "density": "DensityAR",
    "gpmtd": "GPMTD",
    "linear": "LinearAR",
    "local": "LocalAR",
    "tanh": "TanhAR",
}

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxbnp {jaxbnp.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian nonparametric time-series models: from a spreadsheet to a forecast."""


@app.command()
def fit(
    file: arg.File,
    exog: Annotated[
        list[str] | None, typer.Option(help="A covariate's column. Repeatable.", metavar="C")
    ] = None,
    model: Annotated[
        arg.ModelName, typer.Option(help="auto tries models and lags, and combines the best.")
    ] = arg.ModelName.AUTO,
    lags: Annotated[
        str | None,
        typer.Option(help="A count, or a list like 1,12. For auto, the most to try.", metavar="N"),
    ] = None,
    transform: Annotated[
        arg.TransformName | None, typer.Option(help="Fit on this scale; results are on the file's.")
    ] = None,
    counts: Annotated[bool, typer.Option("--counts", help="The values are counts.")] = False,
    select: Annotated[bool, typer.Option("--select", help="Learn which lags matter.")] = False,
    draws: Annotated[
        int | None, typer.Option(help="Draws to keep from each chain. Not for auto.", metavar="N")
    ] = None,
    season: Annotated[
        str | None,
        typer.Option(help="A period, a list like 24,168, or none. auto finds it.", metavar="N"),
    ] = None,
    holidays: Annotated[
        str | None,
        typer.Option(
            help="A country like US or AU-VIC, or a file of dates and names.", metavar="H"
        ),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(help="For auto: weigh forecasts this far ahead.", metavar="N")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(help="The most sweeps that a chain may make.", metavar="N")
    ] = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="Let many series learn from each other.")
    ] = False,
    seed: arg.Seed = 0,
    out: Annotated[Path | None, typer.Option(help="Save the fit here.", metavar="fit.nc")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a report here.", metavar="report.html")
    ] = None,
    column: arg.Column = None,
    by: arg.By = None,
    all_columns: arg.AllColumns = False,
    time: arg.Time = None,
    no_time: arg.NoTime = False,
    sheet: arg.Sheet = None,
    header: arg.Header = None,
    delimiter: arg.Delimiter = None,
    decimal: arg.Decimal = None,
    date_order: arg.DateOrder = None,
    encoding: arg.Encoding = None,
    missing: arg.Missing = None,
) -> None:
    """Fit a model to the series in a file, and print a summary and a short forecast."""
    check_seed(seed)
    out, report = (path and path.expanduser() for path in (out, report))
    check_outputs(file.expanduser(), {"--out": out, "--report": report})
    if pool and not (by or all_columns):
        raise InputError("--pool needs many series. Name them with --by or --all-columns.")
    days_off = _parse_holidays(holidays, date_order)
    reading = (sheet, header, delimiter, decimal, date_order, encoding, tuple(missing or ()))
    columns = _columns([column, *(exog or ())], by, all_columns)
    table = _read(file, columns, _time(time, no_time), reading, by or ())
    use_cache()
    run = _fitter(model, _parse_lags(lags), draws, select, many=bool(by or all_columns))
    positive = (table if all_columns else table.iloc[:, :1]).min(axis=None) > 0
    learn_power = transform is None and not counts and positive
    options: dict[str, Any] = _seasonal(model, season, days_off, horizon, bool(exog), learn_power)
    options |= {"transform": transform and transform.value, "seed": seed, "progress": True}
    options |= {"budget": budget, "observation": jaxbnp.Counts() if counts else None}
    if by or all_columns:
        from jaxbnp.cli import batch

        run = partial(run, pool=pool, **options)
        return batch.fit_each(run, table, bool(exog), file, out, report, seed, pool)
    # A sheet often has rows ready for the periods to come. They are the ones to forecast.
    result = run(_checked(table.loc[: table.iloc[:, 0].last_valid_index()]), **options)
    note(table.attrs["reading"])
    if explanation := getattr(result, "explanation", None):
        note(explanation)
    try:
        if out is not None:
            save(result, out)
    finally:
        print(result.summary().to_string())
    from jaxbnp.cli.preview import forecast_table, future_covariates

    future = future_covariates(result, table)
    if report is not None:
        jaxbnp.write_report(result, report, exog=future, seed=seed)
        note(f"Wrote the report to {report}.")
    if (preview := forecast_table(result, table, future, seed)) is not None:
        print(f"\nForecast\n{preview.to_string()}")


@app.command()
def forecast(
    saved: Annotated[Path, typer.Argument(help="A fit saved with --out.", metavar="FIT")],
    steps: Annotated[int, typer.Option(help="How many periods ahead.", metavar="N")],
    exog: Annotated[
        Path | None, typer.Option(help="The covariates of those periods.", metavar="FILE")
    ] = None,
    seed: arg.Seed = 0,
    time: arg.Time = None,
    no_time: arg.NoTime = False,
    sheet: arg.Sheet = None,
    header: arg.Header = None,
    delimiter: arg.Delimiter = None,
    decimal: arg.Decimal = None,
    date_order: arg.DateOrder = None,
    encoding: arg.Encoding = None,
    missing: arg.Missing = None,
) -> None:
    """Print the forecast of a saved fit, as CSV."""
    check_count("--steps", steps)
    check_seed(seed)
    use_cache()
    result = jaxbnp.load(saved.expanduser())
    from jaxbnp.results.result import posterior_of

    if isinstance(result, jaxbnp.JointFit):
        raise InputError("This is a joint fit of several series. Forecast it in Python.")
    if isinstance(result, jaxbnp.Fits):
        from jaxbnp.cli import batch

        return batch.print_forecasts(result, steps, seed, exog is not None)
    series = posterior_of(result).series
    names = series.exog_columns
    if bool(names) != (exog is not None):
        raise InputError(
            f"The fit has the covariates {', '.join(map(repr, names))}. Give their values for the "
            f"next {steps} period(s) with --exog FILE."
            if names
            else "The fit has no covariates. Leave out --exog."
        )
    future = None
    if exog is not None:
        marks = (*series.gap_codes, *(missing or ()))
        reading = (sheet, header, delimiter, decimal, date_order, encoding, marks)
        future = _read(exog, names, _time(time, no_time), reading, first_covariate=0)
        future = future.set_axis(names, axis=1)
        zone = getattr(result.y.index, "tz", None)
        if zone is not None and getattr(future.index, "tz", zone) is None:
            future = future.tz_localize(zone, ambiguous=[True] * len(future), nonexistent="NaT")
    print_csv(result.forecast(steps, exog=future, seed=seed).to_frame())


@app.command()
def update(
    saved: Annotated[Path, typer.Argument(help="A fit saved with --out.", metavar="FIT")],
    file: arg.File,
    out: Annotated[
        Path | None, typer.Option(help="Save here, and leave FIT as it is.", metavar="new.nc")
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="The rows have no times, and all of them are new.")
    ] = False,
    column: arg.Column = None,
    time: arg.Time = None,
    no_time: arg.NoTime = False,
    sheet: arg.Sheet = None,
    header: arg.Header = None,
    delimiter: arg.Delimiter = None,
    decimal: arg.Decimal = None,
    date_order: arg.DateOrder = None,
    encoding: arg.Encoding = None,
    missing: arg.Missing = None,
) -> None:
    """Bring a saved fit up to date with a file's new and corrected rows."""
    from jaxbnp.cli.update import update_file
    from jaxbnp.io.options import ReadOptions

    reading = ReadOptions(
        sheet, header, delimiter, decimal, date_order, encoding, tuple(missing or ())
    )
    use_cache()
    update_file(saved, file, out, column, _time(time, no_time), reading, append)


@app.command()
def inspect(
    file: arg.File,
    column: arg.Column = None,
    by: arg.By = None,
    all_columns: arg.AllColumns = False,
    time: arg.Time = None,
    no_time: arg.NoTime = False,
    sheet: arg.Sheet = None,
    header: arg.Header = None,
    delimiter: arg.Delimiter = None,
    decimal: arg.Decimal = None,
    date_order: arg.DateOrder = None,
    encoding: arg.Encoding = None,
    missing: arg.Missing = None,
) -> None:
    """Print the series as it was read, as CSV with the columns time and value."""
    reading = (sheet, header, delimiter, decimal, date_order, encoding, tuple(missing or ()))
    table = _read(
        file, _columns([column], by, all_columns), _time(time, no_time), reading, by or ()
    )
    note(table.attrs["reading"])
    if by or all_columns:
        wide = table.iloc[:, 0].unstack(0) if table.index.nlevels > 1 else table
        return print_csv(wide.rename_axis("time"))
    # Fixed names, so that two files of the same series print the same.
    print_csv(table.set_axis(["value"], axis=1).rename_axis("time"))
    try:
        _checked(table)
    except InputError as error:
        warn(f"This series cannot be fitted as it is. {error}", DataWarning)


def _time(time: str | None, no_time: bool) -> str | Literal[False] | None:
    """The reader's `time` argument, from --time and --no-time."""
    if no_time and time is not None:
        raise InputError("--time and --no-time contradict each other. Give one.")
    return False if no_time else time


def _columns(names: list[str | None], by: list[str] | None, all_columns: bool) -> list[str | None]:
    """The reader's `columns` argument. For --all-columns it is empty."""
    if all_columns and (by or any(names)):
        raise InputError("--all-columns contradicts --by, --column and --exog. Give one.")
    return [] if all_columns else names


def _read(
    file: Path,
    columns: Sequence[str | None],
    time: Any,
    options: tuple,
    by: Sequence[str] = (),
    first_covariate: int = 1,
) -> "pd.DataFrame":
    """Read the file's table. `options` holds the fields of `ReadOptions`, in order."""
    from jaxbnp.io.options import ReadOptions
    from jaxbnp.io.reading import read_frame

    return read_frame(file, columns, time, ReadOptions(*options), by, first_covariate)


def _checked(table: "pd.DataFrame") -> Any:
    """The table as a checked series: its first column, with any others as covariates."""
    from jaxbnp.data.series import as_series

    return as_series(table.iloc[:, 0], table.iloc[:, 1:] if table.shape[1] > 1 else None)


def _parse_lags(text: str | None) -> int | list[int] | None:
    """--lags as a count, or as a list if it has a comma. So "12," is lag 12 alone."""
    if text is None:
        return None
    try:
        lags = [int(part) for part in text.removesuffix(",").split(",")]
    except ValueError:
        raise InputError(
            f"--lags must be a count like 3 or a list like 1,12, not {text!r}."
        ) from None
    check_count("--lags", min(lags), 0)
    return lags if "," in text else lags[0]


def _parse_holidays(text: str | None, date_order: str | None) -> Any:
    """--holidays, checked. It is a file if it has a dot or a slash, and otherwise a country."""
    if text is None:
        return None
    from jaxbnp.data.time.holidays import as_holidays
    from jaxbnp.io.holidays import read_holidays
    from jaxbnp.io.options import ReadOptions

    if any(mark in text for mark in "./\\"):
        return as_holidays(read_holidays(text, ReadOptions(date_order=date_order)))
    return as_holidays(text)


def _seasonal(
    model: str, season: str | None, holidays: Any, horizon: int | None, exog: bool, positive: bool
) -> dict[str, Any]:
    """--season, --holidays and --horizon as arguments of `auto`, or as one model's `structure`."""
    try:
        periods = (
            None
            if season in (None, "none")
            else [float(period) for period in str(season).split(",")]
        )
    except ValueError:
        raise InputError(f"--season must be like 12, 24,168 or none, not {season!r}.") from None
    if model == "auto":
        given = {} if season is None else {"season": periods}
        return given | {"holidays": holidays, "horizon": horizon}
    if horizon is not None:
        raise InputError("--horizon is for --model auto, which weighs several fits.")
    power = "learn" if positive else None
    structure = jaxbnp.Structure(season=periods, power=power, regression=exog, holidays=holidays)
    return {"structure": structure if season or holidays else None}


def _fitter(
    model: str, lags: Any, draws: int | None, select: bool, many: bool
) -> Callable[..., Any]:
    """`auto`, `fit`, `auto_many` or `fit_many`, with the model and these options filled in."""
    options: dict[str, Any] = (
        {} if lags is None else {"max_lags" if model == "auto" else "lags": lags}
    )
    if select and model not in ("density", "local", "tanh"):
        raise InputError("--select needs --model density, local or tanh.")
    if model == "auto":
        if draws is not None:
            raise InputError("--draws needs one model. Name it with --model, such as density.")
        return partial(jaxbnp.auto_many if many else jaxbnp.auto, **options)
    chosen = getattr(jaxbnp, _MODELS[model])(**options | ({"select": True} if select else {}))
    return partial(jaxbnp.fit_many if many else jaxbnp.fit, chosen, draws=draws)
