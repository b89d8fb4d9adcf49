"""Where values without labels belong in a series: after its end, or on rows that they repeat.

Each way of laying the new values over the series is weighed against the reading that all of them
are new, by a likelihood ratio. Agreement in six digits is strong evidence; agreement of two zeros
in a series of mostly zeros is next to none.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_Values = Float[np.ndarray, " times"]

_UNREVISED = 0.9  # the chance that a value which is sent again is the same
# The prior odds of each overlap with an end of the series. All other overlaps share as much.
_PRIOR_ODDS = 0.1
_CERTAIN = 1e4  # odds at which the values are taken to repeat rows
_SUSPICIOUS = 30.0  # odds above which they cannot be taken as new
_MOST_COMPARED = 200  # this many values are ample to tell a repeat from chance


class Overlap(NamedTuple):
    """The best reading of the new values as repeats."""

    first_row: int  # the row of the series at which they start. Negative if they start before it
    certain: bool  # this reading is far likelier than any other, and than their being new
    suspicious: bool  # they agree with the series more than new values would
    possible: bool  # they could be repeats, though chance would explain it too


def find_overlap(series: _Values, new: _Values, from_table: bool) -> Overlap:
    """Find the rows of `series` that the `new` values most probably repeat, and how surely.

    One value from within the series, such as its maximum, is what people try as a next value. So it
    counts as a repeat only if it comes `from_table`, as the rows of a file or of pandas do.
    """
    if np.isnan(new).all() or np.isfinite(series).sum() < 2:  # as a series of a pool may have
        return Overlap(len(series), False, False, False)
    step = max(_recording_step(series), _recording_step(new), 1e-9 * _typical_change(series))
    chances = _chances(series, new, step)
    # The new values start inside the series, or the series starts inside them.
    inside = _agreement(series, new, chances, step)
    before = _agreement(new, series, _chances(series, series, step), step)
    log_ratios, agreeing, differing = np.hstack([before[:, :0:-1], inside])
    first_rows = np.arange(1 - len(new), len(series))

    at_an_end = (first_rows == 0) | (first_rows + len(new) >= len(series))
    at_an_end &= first_rows >= 0
    log_odds = log_ratios + np.log(_PRIOR_ODDS / np.where(at_an_end, 1, len(series)))
    runner_up, best = np.argsort(log_odds)[-2:]
    lead = log_odds[best] - max(log_odds[runner_up], 0.0)
    unchanged = (first_rows >= 0) & (agreeing > 0) & (differing == 0)
    possible = unchanged.any() or log_odds[best] > 0
    from_the_last_row = first_rows[best] == len(series) - 1
    enough = agreeing[best] > 1 or from_the_last_row or (from_table and len(new) == 1)
    suspicious = enough and log_odds[best] > np.log(_SUSPICIOUS)
    certain = enough and lead > np.log(_CERTAIN)
    return Overlap(int(first_rows[best]), certain, suspicious, possible)


def _agreement(
    base: _Values, laid: _Values, chances: _Values, step: float
) -> Float[np.ndarray, "3 times"]:
    """Compare `laid` with `base`, starting it at each row of `base` in turn.

    The three rows of the result are the log likelihood ratio that it repeats `base` from there, the
    number of values that agree, and the number that differ.
    """
    totals = np.zeros((3, len(base)))
    for row in np.flatnonzero(~np.isnan(laid[: len(base)]))[:_MOST_COMPARED]:
        distance, chance = np.abs(base[row:] - laid[row]), min(chances[row], _UNREVISED)
        agrees, differs = distance <= 0.501 * step, distance > 0.501 * step
        log_ratios = agrees * np.log(_UNREVISED / chance)
        log_ratios += differs * np.log((1 - _UNREVISED) / (1 - chance))
        totals[:, : len(distance)] += [log_ratios, agrees, differs]
    return totals


def _chances(series: _Values, values: _Values, step: float) -> _Values:
    """For each of `values`, a generous chance that a new value of the series happens to be it."""
    observed = series[~np.isnan(series)]
    ordered, ties = np.sort(observed), np.unique(observed, return_counts=True)[1]
    alike = ordered.searchsorted(values + step / 2) - ordered.searchsorted(values - step / 2)
    any_tie = (ties * (ties - 1.0)).sum() / len(observed) ** 2
    by_rounding = step / (4 * _typical_change(series))  # about a normal's density at its mode
    chances = np.maximum((alike - 1) / len(observed), max(any_tie, by_rounding))
    stays = values == np.append(observed[-1], values[:-1])  # as a price does, or a run of zeros
    return np.where(stays, np.maximum(chances, np.mean(np.diff(observed) == 0)), chances)


def _typical_change(series: _Values) -> float:
    """The mean absolute change between observed values, or one if that is zero."""
    return float(np.abs(np.diff(series[~np.isnan(series)])).mean()) or 1.0


def _recording_step(values: _Values) -> float:
    """The last decimal place that the values use, or zero if they use all."""
    observed = values[~np.isnan(values)]
    return next(
        (10.0**-places for places in range(13) if (observed.round(places) == observed).all()), 0.0
    )
