"""Were the forecasts calibrated?

If each one-step predictive distribution is right, its cdf at the value that came (the probability
integral transform, or PIT) is uniform and independent of the earlier ones, and the normal quantiles
of the PITs are white noise (Diebold, Gunther and Tay, 1998; Dunn and Smyth, 1996).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import stats

from jaxbnp.data.columns import as_numbers
from jaxbnp.data.seasons import calendar_seasons, dated_seasons
from jaxbnp.data.time import labels
from jaxbnp.data.time.calendar import find_calendar
from jaxbnp.data.time.ticks import ticks_of
from jaxbnp.diagnostics import patterns
from jaxbnp.diagnostics.advice import Advice
from jaxbnp.errors import InputError, check_count
from jaxbnp.inference.sampling.progress import watched
from jaxbnp.models.offers import LagComponents
from jaxbnp.predictive.effects import is_flag
from jaxbnp.predictive.fitted import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVEL = 0.01  # the significance level of each test, low because several are made
_FEWEST_TESTED = 20  # PITs needed for the chi-squared approximation of the tests
_FEWEST_PAIRS = 5  # pairs of values needed to estimate the autocorrelation at a lag
_MOST_LAGS = 24  # of autocorrelation: two years of monthly values, or a day of hourly ones
_Z_95 = 1.96  # the half-width of the central 95% of a standard normal
_LARGE_SHARE = 0.7  # a component of the uniformity test is large above this share of the largest
_NEAREST_END = 1e-15  # keeps the residual of a PIT of 0 or 1 finite
_MOST_SQUARED = 3.0  # beyond this, one pair of large residuals would decide the test of the squares

# What a negative and a positive component of Neyman's smooth test each mean.
_SHAPES = (
    (
        "The forecasts run high: too many values fall below their median.",
        "The forecasts run low: too many values fall above their median.",
    ),
    (
        "The forecasts are too wide: too few values fall in their tails.",
        "The forecasts are too narrow: too many values fall in their tails.",
    ),
    (
        "The forecasts are skewed the wrong way: their lower tail is too short.",
        "The forecasts are skewed the wrong way: their upper tail is too short.",
    ),
    (
        "The forecasts have the wrong shape: too peaked, with tails too long.",
        "The forecasts have the wrong shape: too flat, with tails too short.",
    ),
)


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Evidence on calibration. Print it for a reading in plain words.

    Attributes:
        pit: The predictive cdf at each value. `residuals` holds their normal quantiles.
        histogram: The `count` of PITs in equal bins, and the 95% range, `lower` to `upper`.
        autocorrelation: By lag, that of the `residuals` and of their `squares`, the `pairs` of
            values that far apart, and the 95% `limit` on its size.
        tests: The `statistic`, `df` and `p_value` of the tests of `uniformity`, `autocorrelation`,
            `volatility`, and one step ahead `season` and `trend`. `covariate` tests for a pattern
            in a fit's covariates, and `joint` whether the lags of a GPMTD act together. One with
            too few values has no row.
        problems: A sentence or two for each test that fails at the 1% level.
    """

    pit: pd.Series
    residuals: pd.Series
    histogram: pd.DataFrame
    autocorrelation: pd.DataFrame
    tests: pd.DataFrame
    problems: tuple[str, ...]

    @property
    def calibrated(self) -> bool:
        """Whether there were values enough to test, and no test found a fault."""
        return not self.problems and not self.tests.empty

    @property
    def coverage(self) -> pd.Series:
        """The share of values inside the central 50%, 80%, 90% and 95% intervals."""
        probs = pd.Index([0.5, 0.8, 0.9, 0.95], name="prob")
        shares = [((self.pit - 0.5).abs() <= prob / 2).mean() for prob in probs]
        return pd.Series(shares, probs, name="coverage")

    def plot(self, axes: Any = None) -> np.ndarray:
        """Draw the PIT histogram, the residuals, and autocorrelations of residuals and squares.

        Args:
            axes: Four axes to draw on. None makes a new figure.

        Returns:
            An array of the four axes.
        """
        from matplotlib import pyplot

        from jaxbnp import plots

        if axes is None:
            axes = pyplot.subplots(2, 2, figsize=(8.5, 6), layout="constrained")[1]
            for ax in axes.flat:
                ax.spines[["top", "right"]].set_visible(False)
        panels: list[Axes] = list(np.ravel(axes))
        if len(panels) != 4:
            raise InputError("A check needs four axes, as from pyplot.subplots(2, 2), or None.")
        plots.pit_histogram(self.histogram, panels[0])
        plots.residuals(self.residuals, panels[1])
        for name, ax in zip(("residuals", "squares"), panels[2:], strict=True):
            values = self.autocorrelation[name].rename(f"autocorrelation of {name}")
            plots.autocorrelation(values, self.autocorrelation["limit"], ax)
        return np.asarray(axes)

    def __repr__(self) -> str:
        covered = (
            f"The 90% intervals hold {self.coverage[0.9]:.0%} of the {len(self.pit):,} values."
        )
        if self.tests.empty:
            return f"There are too few values to judge calibration. {covered}"
        verdict = " ".join(self.problems) or "No test finds a fault in the forecasts' calibration."
        return f"{verdict} {covered}"


def check(
    table: pd.DataFrame,
    periods: Int[np.ndarray, " rows"] | None = None,
    *,
    horizon: int | None = None,
) -> Check:
    """Check a table with a `pit` column, as from `fitted`, `score` or a backtest.

    Args:
        table: The PIT of each value in a column `pit`, and optionally its `time` and `horizon`.
        periods: Where each row stands in the series. By default the index tells.
        horizon: How far ahead the forecasts were. Those closer together than this share their
            errors, and the tests allow for it. In a table with a `horizon` column it picks the
            rows, and None is the shortest.

    Returns:
        A `Check`. Print it for a reading in plain words.
    """
    return check_table(table, periods, horizon, Advice())


def check_table(
    table: pd.DataFrame,
    periods: Int[np.ndarray, " rows"] | None,
    horizon: int | None,
    advice: Advice,
) -> Check:
    """As `check`, with advice for a model that is known."""
    pit, horizon = _pits(table, horizon)
    if periods is None and labels.tells_time(pit.index):
        pit = pit.sort_index()
    return _check(pit, _placement(pit.index, periods), horizon, advice)


class _Placement(NamedTuple):
    """Where each PIT stands in its series, and the seasons that their dates suggest."""

    periods: Int[np.ndarray, " rows"]  # rows of the series, in which lags are measured
    ticks: Int[np.ndarray, " rows"]  # positions on the calendar, in which seasons are measured
    seasons: list[float]


def _check(
    pit: pd.Series,
    placement: _Placement,
    horizon: int,
    advice: Advice,
    inputs: Float[np.ndarray, "rows inputs"] | None = None,
    covariates: Mapping[str, Float[np.ndarray, " rows"]] | None = None,
) -> Check:
    """Run all the tests on the PITs.

    With `inputs`, also test whether the lags act jointly, and with `covariates` whether the
    residuals depend on any of them.
    """
    periods, ticks, pit = placement.periods[pit.notna()], placement.ticks[pit.notna()], pit.dropna()
    residuals = pd.Series(stats.norm.ppf(pit.clip(_NEAREST_END, 1 - _NEAREST_END)), pit.index)
    correlations = _autocorrelation(residuals.to_numpy(), periods, horizon)
    found = _test(pit.to_numpy()[_non_overlapping(periods, horizon)], correlations, horizon, advice)
    if found and horizon == 1:  # first, since a missed season or trend fails other tests too
        errors = residuals.to_numpy()
        season = patterns.season(errors, periods, ticks, placement.seasons, LEVEL, advice)
        trend = patterns.trend(errors, periods, advice)
        first = {"season": season, "trend": trend}
        if covariates:
            first["covariate"] = patterns.covariate(errors, periods, covariates, advice)
        if inputs is not None:
            first["joint"] = patterns.joint(errors, inputs)
        found = first | found
    rows = [finding[:3] for finding in found.values()]
    tests = pd.DataFrame(rows, list(found), ["statistic", "df", "p_value"], float)
    tests = tests.astype({"df": int})
    problems = tuple(finding.reading for finding in found.values() if finding.p_value < LEVEL)
    return Check(pit, residuals.rename("residual"), _histogram(pit), correlations, tests, problems)


def check_fitted(fit: Posterior, last: int | None = None) -> Check:
    """Check the fitted series, or its `last` transitions, without the cost of the other scores."""
    fit.require_transitions()
    series, history, rows = fit.series, fit.reviewed.history(), fit.rows[-(last or 0) :]
    pits = [history.distribution(row).pit(series.values[row]) for row in watched(rows, "checking")]
    inputs, (first, *others) = None, fit.parts
    if not others and not first.problem.layered and first.model.offer(LagComponents):
        transitions = first.problem.transitions  # which the model takes one input at a time
        inputs = (
            transitions.x[np.isin(transitions.rows, rows)] if transitions.x.shape[1] > 1 else None
        )
    pit, _ = _pits(pd.DataFrame({"pit": pits}, series.index[rows]), 1)
    placement = _Placement(rows, series.ticks(rows), dated_seasons(series) or [])
    columns = zip(series.exog_names, series.exog[rows[pit.notna()]].T, strict=True)
    covariates = {name: values for name, values in columns if not is_flag(values)}
    return _check(pit, placement, 1, Advice.of(fit), inputs, covariates)


def _pits(table: pd.DataFrame, horizon: int | None) -> tuple[pd.Series, int]:
    """The table's validated PITs at one horizon, by default its shortest, and that horizon."""
    if not isinstance(table, pd.DataFrame) or "pit" not in table:
        raise InputError("A check needs a table with a pit column, as from fit.score(y_next).")
    if horizon is None:
        horizon = table["horizon"].min() if "horizon" in table and len(table) else 1
    horizon = check_count("horizon", horizon)
    if "horizon" in table:
        table = table[table["horizon"] == horizon]
    if "time" in table:
        table = table.set_index("time")
    pit = pd.Series(as_numbers(table["pit"], "The pit column"), table.index, name="pit")
    if pit.isna().all():
        raise InputError(f"The table has no PIT to check at horizon {horizon}.")
    if ((pit.dropna() - 0.5).abs() > 0.5 + 1e-9).any():
        raise InputError("The pit column must hold probabilities, from 0 to 1.")
    return pit.clip(0, 1), horizon


def _placement(index: pd.Index, periods: Int[np.ndarray, " rows"] | None) -> _Placement:
    """Place the PITs by their labels, unless those are not times or disagree with `periods`."""
    ordered = index.is_monotonic_increasing and index.is_unique
    if ordered and (labels.is_dated(index) or index.dtype.kind in "iuf"):
        calendar = find_calendar(index)
        if periods is None or np.array_equal(np.rint(calendar.distances(index)), np.diff(periods)):
            rows, seasons = calendar.positions(index), calendar_seasons(calendar, index)
            return _Placement(rows, ticks_of(calendar, index)(rows), seasons or [])
    rows = np.arange(len(index)) if periods is None else np.asarray(periods)
    return _Placement(rows, rows, [])


def _non_overlapping(periods: Int[np.ndarray, " n"], horizon: int) -> list[int]:
    """Rows at least `horizon` periods apart, so that their forecasts do not overlap."""
    rows = [0]
    for row, period in enumerate(periods):
        if period >= periods[rows[-1]] + horizon:
            rows.append(row)
    return rows


def _histogram(pit: pd.Series) -> pd.DataFrame:
    """The counts of PITs in equal bins, with their 95% binomial range under calibration."""
    bins = 5 if len(pit) < 75 else 10 if len(pit) < 1000 else 20
    counts, edges = np.histogram(pit, bins, (0, 1))
    lower, upper = stats.binom.interval(0.95, len(pit), 1 / bins)
    index = pd.IntervalIndex.from_breaks(edges.round(2), "left", "pit")
    return pd.DataFrame({"count": counts, "lower": lower, "upper": upper}, index)


def _autocorrelation(
    residuals: Float[np.ndarray, " n"], periods: Int[np.ndarray, " n"], horizon: int
) -> pd.DataFrame:
    """The table `Check.autocorrelation`, of the residuals and of their capped squares.

    Only values that are truly a lag apart make a pair, so closing up a gap creates none.
    """
    columns = np.column_stack([residuals, np.minimum(residuals**2, _MOST_SQUARED**2)])
    varies = np.ptp(columns, axis=0) > 0
    columns = (columns - columns.mean(axis=0)) / np.where(varies, columns.std(axis=0), np.inf)
    rows = {}
    for lag in range(1, np.clip(len(periods) // 5, 1, _MOST_LAGS) + 1):
        _, early, late = np.intersect1d(periods + lag, periods, True, return_indices=True)
        if len(early) >= _FEWEST_PAIRS:
            rows[lag] = (*(columns[early] * columns[late]).mean(axis=0).clip(-1, 1), len(early))
    values = np.reshape(list(rows.values()), (-1, 3))
    table = pd.DataFrame(values, pd.Index(rows, int, name="lag"), ["residuals", "squares", "pairs"])
    # Bartlett's variance, given the correlations that overlapping forecasts rightly have.
    inflation = 1 + 2 * (table.residuals[table.index < horizon] ** 2).sum()
    return table.astype({"pairs": int}).assign(limit=_Z_95 * np.sqrt(inflation / table.pairs))


def _test(
    pit: Float[np.ndarray, " n"], correlations: pd.DataFrame, horizon: int, advice: Advice
) -> dict[str, patterns.Finding]:
    """Test the uniformity of the PITs, and the autocorrelation of the residuals and their squares.

    Each statistic is a sum of squared scores that are standard normal under calibration.
    """
    found: dict[str, tuple[np.ndarray, str]] = {}
    if len(pit) >= _FEWEST_TESTED:
        # Neyman's smooth test: the k-th Legendre polynomial of a uniform has variance 1 / (2k + 1).
        polynomials = np.polynomial.legendre.legvander(2 * pit - 1, 4)[:, 1:]
        scores = polynomials.mean(axis=0) * np.sqrt(len(pit) * np.array([3, 5, 7, 9]))
        # A gross error in location or width spills into later components, so the first large one
        # names the fault.
        worst = np.argmax(np.abs(scores) >= _LARGE_SHARE * np.abs(scores).max())
        found["uniformity"] = scores, _SHAPES[worst][int(scores[worst] > 0)]
    # Overlap ties neighbouring correlations together, so only lags a horizon apart are summed.
    spaced = correlations[correlations.index % horizon == 0]
    if found and len(spaced):
        scores = _Z_95 * spaced[["residuals", "squares"]].div(spaced.limit, axis=0)
        found["autocorrelation"] = (
            scores.residuals.to_numpy(),
            f"The errors are correlated, most at lag {scores.residuals.abs().idxmax()}, so the "
            f"past holds more than the model uses. {advice.autocorrelation()}",
        )
        found["volatility"] = (
            scores.squares.to_numpy(),
            f"The sizes of the errors are correlated, most at lag {scores.squares.abs().idxmax()}, "
            f"so the spread changes in a way the model misses. {advice.volatility()}",
        )
    return {
        name: patterns.Finding(z @ z, len(z), stats.chi2.sf(z @ z, len(z)), reading)
        for name, (z, reading) in found.items()
    }
