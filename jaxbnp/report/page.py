"""What the report says, section by section."""

import os
import warnings
from functools import partial
from typing import Any

import jinja2

from jaxbnp import plots
from jaxbnp.data.time.calendar import show
from jaxbnp.data.time.labels import is_default
from jaxbnp.diagnostics.checks import check_fitted
from jaxbnp.errors import ExplosionWarning, InputError, JaxBNPWarning, check_count, check_seed, warn
from jaxbnp.models.linear_ar import LinearAR
from jaxbnp.plots.figures.fits import modelled, selectors
from jaxbnp.report import tables
from jaxbnp.report.images import Image, render
from jaxbnp.report.regimes import regimes_section
from jaxbnp.report.structure import components_section, effects_section
from jaxbnp.results.fit import Fit
from jaxbnp.results.result import posterior_of
from jaxbnp.results.stack import Stack
from jaxbnp.storage import files
from jaxbnp.version import __version__

_STEPS = 12  # the default length of the forecast: a year of monthly values
_MOST_STEPS = 1000  # each step is a row of the page's table
_LONG_RUN_STEPS = 400  # the length of the paths behind the long-run figures, which bounds the cost
_MOST_CHECKED = 2000  # transitions: enough for the tests, and a bound on the report's cost


def write_report(
    result: Fit | Stack,
    path: str | os.PathLike[str],
    *,
    steps: int | None = None,
    exog: Any = None,
    seed: int = 0,
    title: str | None = None,
) -> None:
    """Write a fit's report as one HTML file that needs no network or script.

    It leads with a forecast, and any components and effects of a structure. Then come the data, the
    transition, any regimes, the long run, calibration, convergence, and the settings.

    Args:
        result: From `fit`, `auto` or `load`.
        path: The file to write.
        steps: How far to forecast. None is 12, or one step for each row of `exog`.
        exog: The covariates of those steps. Without them, a fit that has covariates gets a report
            with no forecast.
        seed: The seed of the forecast and of the long-run simulation.
        title: By default, the name of the series.

    Example:
        >>> jaxbnp.write_report(fit, "report.html", steps=24)  # doctest: +SKIP
    """
    if not isinstance(result, Fit | Stack):
        raise InputError(
            "The first argument must be the result of jaxbnp.fit, auto or load, not "
            f"{type(result).__name__}."
        )
    posterior_of(result).require_transitions()
    if steps is None:
        steps = _STEPS if exog is None else _count_rows(exog)
    steps, seed = check_count("steps", steps, 1, _MOST_STEPS), check_seed(seed)
    heaviest = result.fits[result.weights.idxmax()] if isinstance(result, Stack) else result
    shown = heaviest if heaviest.structure else result
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with files.replacing(path) as scratch:
        page = environment.get_template("report.html").render(
            title=posterior_of(result).series.name if title is None else str(title),
            forecast=_forecast(result, steps, exog, seed),
            data=_data(result),
            diagnostics=result.diagnostics,
            summary=tables.summary(result.summary()),
            choices=tables.choices(result.choices) if isinstance(result, Stack) else None,
            components=components_section(posterior_of(result)),
            effects=effects_section(posterior_of(result)),
            explanation=result.explanation if isinstance(result, Stack) else None,
            transition=_transition(shown),
            remainder=getattr(shown, "structure", None),
            regimes=regimes_section(result),
            long_run=_long_run(result, seed),
            calibration=_calibration(result),
            settings=_settings(result),
            version=__version__,
        )
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _count_rows(exog: Any) -> int:
    """The number of steps that future covariates cover."""
    column = next(iter(exog.values()), ()) if isinstance(exog, dict) else exog
    try:
        return len(column)
    except TypeError:  # a single value
        return 1


def _fits(result: Fit | Stack) -> list[Fit]:
    return list(result.fits.values()) if isinstance(result, Stack) else [result]


def _data(result: Fit | Stack) -> dict[str, Any]:
    """The section on the series: its size, span and range, and the warnings about it."""
    series, y = posterior_of(result).series, result.y
    widest = max(_fits(result), key=lambda fit: (fit.transform == result.transform, len(fit.lags)))
    return {
        "name": series.name,
        "count": int(y.count()),
        "gaps": int(y.isna().sum()),
        "left_out": posterior_of(result).left_out,
        "span": [] if is_default(y.index) else list(y.index[[0, -1]].astype(str)),
        "levels": tables.numbers([y.min(), y.median(), y.max()], y.max() - y.min()),
        "covariates": series.exog_names,
        "account": series.account,
        "changed": _changed(result),
        "data_warnings": posterior_of(widest).parts[0].problem.data_warnings,
        "image": render(result.plot.series, "The series", "", wide=True),
    }


def _changed(result: Fit | Stack) -> str | None:
    """When the series changed, if `auto` found that it did."""
    starts = {fit.y.first_valid_index() for fit in _fits(result)}
    return show(result.y.index[posterior_of(result).rows[0]]) if len(starts) > 1 else None


def _forecast(result: Fit | Stack, steps: int, exog: Any, seed: int) -> dict[str, Any] | None:
    """The section on the forecast, or None if it needs covariates that were not given.

    Warnings from jaxbnp are shown on the page, and passed on to the caller too.
    """
    if exog is None and posterior_of(result).series.exog_names:
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxBNPWarning)
        forecast = result.forecast(steps, exog, seed)
    ours = [warning for warning in caught if issubclass(warning.category, JaxBNPWarning)]
    for warning in ours:
        warn(str(warning.message), warning.category)  # type: ignore[arg-type]
    caption = (
        "The shading marks the most likely values of each step, holding 50%, 80% and 95% of the "
        "probability. Where it splits, there are separate likely outcomes."
    )
    return {
        "image": render(forecast.plot, "Forecast", caption, wide=True),
        "table": tables.forecast(forecast),
        "data_warnings": [str(warning.message) for warning in ours],
    }


def _transition(result: Fit | Stack) -> list[Image]:
    """The figures of how the next value depends on the lags and covariates.

    There are none for a `LinearAR` of a structure's errors alone, where they would be flat lines.
    """
    plot, fitted = result.plot, posterior_of(result)
    if isinstance(result, Fit) and result.structure and isinstance(result.model, LinearAR):
        takes_covariates = fitted.series.exog_names and not result.structure.regression
        if not takes_covariates:
            return []
    images = [
        render(
            plot.transition_mean,
            "The mean",
            "The average next value. The band shows how well that average is known, not where "
            "single values fall.",
        ),
        render(
            plot.transition_density,
            "The whole distribution",
            "Each vertical slice is the density of the next value. Darker is more likely.",
        ),
        render(plot.densities, "Slices", "The density of the next value, with 95% credible bands."),
    ]
    if len(modelled(fitted).inputs) > 1:
        caption = "The mean over the two most influential inputs. Trust it only near the points."
        images.append(render(plot.surface, "Two inputs", caption))
    if selectors(fitted):
        caption = "The share of values that each lag explains"
        caption += ", within the blend's GPMTD." if isinstance(result, Stack) else "."
        images.append(render(plot.lag_weights, "Which lags matter", caption))
    return images


def _long_run(result: Fit | Stack, seed: int) -> dict[str, Any] | None:
    """The section on the stationary distribution, or None if the model drifts.

    It has no figures if that distribution cannot be simulated.
    """
    if posterior_of(result).steady.predictor.drifts:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=ExplosionWarning):
            law = result.stationary(steps=_LONG_RUN_STEPS, seed=seed)
    except InputError:
        return {"images": [], "steps": _LONG_RUN_STEPS}
    images = [
        render(law.plot, "Where it spends its time", "The model's long-run distribution."),
        render(
            partial(law.plot, kind="acf"),
            "How long it remembers",
            "The correlation between values this many steps apart.",
        ),
    ]
    return {"images": images, "unsettled": law.unsettled}


def _calibration(result: Fit | Stack) -> dict[str, Any]:
    """The section that checks the one-step forecasts of the latest fitted values."""
    check = check_fitted(posterior_of(result), _MOST_CHECKED)
    correlations = check.autocorrelation
    errors = correlations["residuals"].rename("autocorrelation of residuals")
    images = [
        render(
            result.plot.predictive,
            "One step ahead",
            "The forecast for each of the latest periods, given those before it.",
            wide=True,
        ),
        render(
            partial(plots.pit_histogram, check.histogram),
            "Where values fell",
            "Each value's rank within its forecast. The bars are level if the forecasts are right.",
        ),
        render(
            partial(plots.autocorrelation, errors, correlations["limit"]),
            "What is left",
            "Correlation between errors. About one in twenty leaves the grey range by chance.",
        ),
    ]
    return {
        "check": check,
        "partial": len(check.pit) < len(posterior_of(result).rows),
        "coverage": tables.coverage(check),
        "tests": tables.tests(check),
        "images": images,
    }


def _settings(result: Fit | Stack) -> list[tuple[str, str]]:
    """The rows of the table of models, settings and timings."""

    def text(value: Any) -> str:
        return str(value) if isinstance(value, str | int | float | list) else "custom"

    rows = [
        (
            "model",
            repr(fit.model)
            + " on logs" * (fit.transform != result.transform)
            + f" with {fit.structure}" * bool(fit.structure),
        )
        for fit in _fits(result)
    ]
    for name, value in result.settings.items():
        rows.append((name, text((value or "none") if name == "transform" else value)))
    return [
        *rows,
        (
            "seconds",
            ", ".join(
                f"{stage} {seconds:.1f}" for stage, seconds in result.timing._asdict().items()
            ),
        ),
    ]
