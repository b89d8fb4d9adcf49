"""A look at the series by least squares, which tells `auto` what is worth sampling."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

from jaxbnp.automatic.candidates import linear_design, linear_order
from jaxbnp.data.design import Transitions, transitions
from jaxbnp.data.scaling import spread
from jaxbnp.data.seasons import dated_seasons, found_season, is_clear
from jaxbnp.data.series import Series
from jaxbnp.data.suitability import wanders, without
from jaxbnp.data.transforms import Transform
from jaxbnp.layers.base import filled
from jaxbnp.layers.structure.options import Structure, as_periods
from jaxbnp.layers.structure.preparation import setting
from jaxbnp.layers.structure.surprises import Surprises, find_surprises
from jaxbnp.models.base import Model
from jaxbnp.models.density_ar import DensityAR
from jaxbnp.models.linear_ar import LinearAR

_CLEAR = 3.0  # standard errors at which a slope counts as real. A changing scale needs one more
_LEAST_GAIN = 4.0  # the gain in total log score that makes a further model worth trying
_CLEARLY_NONLINEAR = 0.03  # the gain for each value at which a block yields to nonlinear models
_LITTLE_MEMORY = 0.2  # a first autocorrelation
_LONG_MEMORY = (
    0.75  # one beyond which calm and wild spells at different levels pass for such a gain
)
_FEWEST = 30  # with fewer values than this, mere noise can seem to wander or to be nonlinear
_FEWEST_FOR_ORDER = 10  # transitions needed to compare the orders of a linear autoregression
_FEWEST_FOR_VOLATILITY = 100  # errors needed to test for a changing scale
_MOST_COMPARED = 1500  # transitions in a kernel estimate, whose cost grows with their square
_LONGEST_IN_DOUBT = 24  # the longest season of the dates that is fitted without clear evidence
_CLIP = 6  # robust standard deviations, beyond which a value is clipped
_MOST_CORRELATION = 0.95  # keeps a slope's standard error finite where the errors wander
_RECENT_ERRORS = 20  # how many past errors predict the size of the next
_RECENT_DECAY = 0.85  # the factor by which their weights fall with each step back

_Values = Float[np.ndarray, " times"]


class Survey(NamedTuple):
    """What a first look at a series finds, and which candidates follow from it."""

    structured: list[tuple[Model, Structure]]  # the candidates that have a structure
    plain: bool  # whether models with no structure are worth trying
    findings: list[str]  # phrases that complete "The series shows"
    surprises: Surprises = Surprises()
    first_row: int = 0  # the candidates are fitted to the values from here on


def survey(
    series: Series, transform: Transform, lags: tuple[int, ...], season: Any, powers: bool
) -> Survey:
    """Look for a trend, seasons, a changing scale and dependence on the lags.

    Outliers, level shifts and a late surprise are found first, and removed for the other tests.

    Args:
        series: The series and its covariates.
        transform: The transform that every candidate will have.
        lags: The lags on offer.
        season: As in `auto`.
        powers: Whether a structure may have a power transform.
    """
    surprises, y = surprises_in(series, transform, season)
    cleaned = transform.forward(without(series, surprises.outliers + surprises.late).values)
    power = power_for(cleaned) if powers else None
    parts = Structure(power=power, regression=bool(series.exog_names))
    periods, seasonal = seasons_of(series, y if power is None else np.sqrt(y), season)
    parts = replace(parts, season=periods)
    untrended_errors = _errors(replace(parts, trend=False), y, series)
    sloped = has_slope(untrended_errors[~np.isnan(untrended_errors)])
    trends = sloped or wanders(untrended_errors[~np.isnan(untrended_errors)])
    errors = _errors(parts, y, series) if trends else untrended_errors
    parts = replace(parts, volatility=_is_volatile(errors[~np.isnan(errors)]))

    lagged_errors = transitions(errors, series.exog[:, :0], lags)
    more_lags = _linear_gain(lagged_errors, 1) > 2 * _LEAST_GAIN and linear_order(lagged_errors) > 1
    models: list[Model] = [LinearAR(lags[: linear_order(lagged_errors) if more_lags else 1])]
    # A cycle that keeps its phase passes for a season, though lags may describe it better.
    guessed = (searched := isinstance(season, str)) and dated_seasons(series) is None
    plain = not trends and (guessed or not seasonal)
    # A changing scale passes for dependence on the lags, and the filter describes it better.
    z = _devolatilised(_standardised(y)) if parts.volatility else _standardised(y)
    steady = transitions(z, series.exog, lags)
    gain = _nonlinear_gain(steady) if plain else 0.0
    # Further lags alone hint at a cycle, but among days and weeks they are the rule.
    lags_gain = 0.0 if is_frequent(series) else _linear_gain(steady, 1)
    plain = plain and max(lags_gain, gain) > _LEAST_GAIN
    if not plain and not parts.volatility and _nonlinear_gain(lagged_errors) > 2 * _LEAST_GAIN:
        models.append(DensityAR(lags[:1]))
    structures = [parts] if trends else [replace(parts, trend=trend) for trend in ("level", False)]
    found = {
        "a trend or a wandering level": sloped or (trends and len(y) >= _FEWEST),
        f"a season of {' and '.join(f'{period:g}' for period in periods)}": seasonal and searched,
        "a scale that changes": parts.volatility,
        "more in its lags than a filter would catch": plain or len(models) > 1,
    }
    tried = [(models[0], structure) for structure in structures]
    tried += [(model, structures[0]) for model in models[1:]]
    findings = [name for name, shown in found.items() if shown]
    return Survey(tried, plain, findings, surprises)


def follows_its_lags(
    series: Series, y: _Values, periods: tuple[float, ...], lags: tuple[int, ...]
) -> bool:
    """Whether a series has no season or trend, and either a nonlinear memory or, as returns have, a
    changing scale and next to no memory. `y` holds its values without any surprises."""
    rows = np.arange(np.isnan(y).argmin(), len(y))
    z, ticks = _standardised(y[rows]), series.ticks(rows)
    observed = z[~np.isnan(z)]
    if any(is_clear(filled(z), period, [], ticks=ticks) for period in periods):
        return False
    if has_slope(observed) or wanders(observed):
        return False
    if volatile := _is_volatile(np.diff(observed)):
        z = _devolatilised(z)
    memory = np.corrcoef(observed[1:], observed[:-1])[0, 1]
    if volatile and abs(memory) < _LITTLE_MEMORY:
        return True
    steady = transitions(z, series.exog[rows, :0], lags)
    least_gain = _CLEARLY_NONLINEAR * (3 if memory > _LONG_MEMORY else 1)
    return _nonlinear_gain(steady) > least_gain * len(steady.y)


def surprises_in(series: Series, transform: Transform, season: Any) -> tuple[Surprises, _Values]:
    """Find the outliers, level shifts and late surprise of a series, with NumPy alone.

    Returns them, and the transformed values with them removed. `season` is as in `auto`.
    """
    y, ticks = transform.forward(series.values), series.ticks(np.arange(len(series.values)))
    # A wild value can hide a season from its test, so every season of the dates is allowed for.
    periods = dated_seasons(series) if is_searched(season) else None
    if periods is None:
        periods = seasons_of(series, y, season)[0]
    return find_surprises(y, series.exog, ticks, as_periods(periods))


def power_for(y: _Values) -> float | str | None:
    """A structure's power: learned if y is positive, 0.5 if it has zeros, and None if negatives."""
    return None if np.nanmin(y) < 0 else "learn" if np.nanmin(y) > 0 else 0.5


def is_frequent(series: Series) -> bool:
    """Whether a series has dates, a week apart or less."""
    return bool(series.timeline.dates) and series.timeline.days_a_row <= 7


def is_searched(season: Any) -> bool:
    """Whether this argument `season` leaves the seasons to be found."""
    return isinstance(season, str) and season == "auto"


def _errors(structure: Structure, y: _Values, series: Series) -> _Values:
    """The one-step errors of a structure fitted by least squares, with NaN where there is none."""
    start = setting(structure, y, series.exog, series.ticks(np.arange(len(y))))
    return np.where(start.constants["row_seen"], start.errors, np.nan)


def seasons_of(series: Series, y: _Values, season: Any) -> tuple[list[float], bool]:
    """The seasonal periods to fit, and whether any was given or is clear in the data."""
    if not is_searched(season):
        return list(given := as_periods(season)), bool(given)
    z, ticks = _standardised(filled(y)), series.ticks(np.arange(len(y)))
    if (dated := dated_seasons(series)) is None:
        return (found := found_season(z)), bool(found)
    clear: list[float] = []
    for period in dated:
        clear += [period] * is_clear(z, period, clear, ticks=ticks)
    # The prior shrinks a season that is not there, so a short one is worth having in doubt.
    return clear or [period for period in dated[:1] if period <= _LONGEST_IN_DOUBT], bool(clear)


def _standardised(values: _Values) -> _Values:
    """The values standardised by their median and spread, with outliers clipped."""
    seen = values[~np.isnan(values)]
    return ((values - np.median(seen)) / (spread(seen) or 1.0)).clip(-_CLIP, _CLIP)


def has_slope(z: _Values) -> bool:
    """Whether a fitted line has a clear slope, allowing for first-order autocorrelation."""
    line = stats.linregress(times := np.arange(len(z)), z := _standardised(z))
    residuals = z - line.intercept - line.slope * times
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-20)
    correlation = np.clip(correlation, 0, _MOST_CORRELATION)
    inflation = np.sqrt((1 + correlation) / (1 - correlation))
    return bool(abs(line.slope) > _CLEAR * line.stderr * inflation)


def _is_volatile(errors: _Values) -> bool:
    """Whether the sizes of recent errors predict the next size. Ranks make it robust."""
    sizes = stats.rankdata(np.abs(errors - np.median(errors)))
    if len(sizes) < _FEWEST_FOR_VOLATILITY or not np.ptp(sizes):
        return False
    recent = np.convolve(sizes, _RECENT_DECAY ** np.arange(_RECENT_ERRORS), "valid")[:-1]
    correlation = np.corrcoef(recent, sizes[_RECENT_ERRORS:])[0, 1]
    return bool(correlation * np.sqrt(len(recent)) > _CLEAR + 1)


def _devolatilised(z: _Values) -> _Values:
    """The values divided by a running estimate of their standard deviation.

    The variance is an exponentially weighted mean of the earlier squares, plus a small floor.
    """
    squares = np.nan_to_num(z**2, nan=1.0)
    return z / np.sqrt(0.05 + lfilter([0, 0.06], [1, -0.94], squares, zi=[1.0])[0])


def _linear_scores(design: np.ndarray, z: _Values) -> _Values:
    """Leave-one-out log densities of a normal regression."""
    projection = np.linalg.pinv(design)
    leverage = np.einsum("ij,ji->i", design, projection).clip(max=0.99)
    errors = (z - design @ (projection @ z)) / (1 - leverage)
    return stats.norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2)) + 1e-12)


def _linear_gain(series: Transitions, lags: int) -> float:
    """The gain in leave-one-out log score from raising the order from `lags` to AIC's choice."""
    if len(series.y) < _FEWEST_FOR_ORDER:
        return 0.0
    (design, z), longest = linear_design(series), len(series.lags)
    best, first = (
        _linear_scores(np.delete(design, np.s_[1 + order : 1 + longest], axis=1), z).sum()
        for order in (linear_order(series), lags)
    )
    return float(best - first)


def _nonlinear_gain(series: Transitions) -> float:
    """How much a linear autoregression's errors still depend on an input, in total log score.

    For each input, a leave-one-out kernel estimate of the errors' density given that input is
    compared with their marginal density. That detects a change of mean, spread or shape. The result
    is the largest gain, less its standard error.
    """
    if len(series.y) < _FEWEST:
        return 0.0
    design, z = (part[-_MOST_COMPARED:] for part in linear_design(series))
    errors = _standardised(z - design @ np.linalg.lstsq(design, z)[0])
    width = len(z) ** -0.2  # the usual rate for the bandwidth of a density estimate
    # The kernel has the long tails of Student's t, so that no lone error decides.
    error_kernel = (1 + ((errors[:, None] - errors) / width) ** 2 / 3) ** -3
    np.fill_diagonal(error_kernel, 0.0)
    marginal, gains = error_kernel.sum(axis=1) / (len(z) - 1), []
    for x in design[:, 1:].T:
        distances = ((x[:, None] - x) / (1.2 * width)) ** 2
        np.fill_diagonal(distances, np.inf)
        conditional = np.einsum("ij,ij->i", error_kernel, softmax(-distances / 2, axis=1))
        # A fifth of the marginal density is mixed in, which bounds the loss at any one point.
        gain = np.log(0.8 * conditional / marginal + 0.2)
        gains.append(gain.sum() - gain.std() * np.sqrt(len(z)))
    return float(max(gains))
