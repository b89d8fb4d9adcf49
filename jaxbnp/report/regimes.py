"""The report's section on the regimes of a mixture."""

from functools import partial
from typing import Any

from jaxbnp.predictive.regimes import has_regimes
from jaxbnp.report import tables
from jaxbnp.report.images import render
from jaxbnp.results.result import Result, posterior_of


def regimes_section(result: Result) -> dict[str, Any] | None:
    """The section, or None for a result with no such mixture. One regime needs no table."""
    if not any(map(has_regimes, posterior_of(result).parts)):
        return None
    regimes = result.regimes()
    counts = render(
        partial(regimes.plot, kind="components"),
        "How many components",
        "Before and after seeing the data. A regime may take several, and some hold a stray value.",
    )
    if len(regimes) == 1:
        return {"explanation": regimes.explanation, "images": [counts], "table": None}
    caption = "The height of each colour is the probability of its regime at that time."
    images = [
        render(regimes.plot, "When", caption, wide=True),
        render(
            partial(regimes.plot, kind="scatter"),
            "Where",
            "Each value has the colour of its likeliest regime, and is faint if that is in doubt.",
        ),
        counts,
    ]
    table = tables.regimes(regimes.summary())
    return {"explanation": regimes.explanation, "images": images, "table": table}
