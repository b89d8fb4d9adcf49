"""Whether a series suits a structure, and the units in which the structure takes it."""

from typing import Any

import numpy as np

from jaxbnp.data.design import rounded
from jaxbnp.data.power import LEAST_POWER
from jaxbnp.data.scaling import spread
from jaxbnp.errors import InputError
from jaxbnp.layers.base import Exog, Values
from jaxbnp.layers.structure.options import Structure, as_periods

FEWEST = 5  # values beyond one for each linear effect
_NEAR_LOGS, _RARE = 0.25, 0.1  # under that power, zeros may be only this share of the values


def check_length(parts: Structure, seen: Values, exog: Exog) -> None:
    """Raise InputError unless there are enough values to fit the structure to them alone."""
    periods = as_periods(parts.season)
    if len(seen) < (needed := FEWEST + exog.shape[1]):
        raise InputError(
            f"y is too short: {len(seen)} of its values have all their covariates, and a fit needs "
            f"{needed}. Use fewer covariates or more data."
        )
    if periods and max(periods) >= len(seen):
        raise InputError(
            f"A season of {max(periods):g} needs more values than that, and y has {len(seen)}. "
            "Leave it out."
        )


def check_series(parts: Structure, seen: Values, exog: Exog) -> None:
    """Raise InputError unless the structure suits these values."""
    if parts.power is not None and seen.min() < 0:
        raise InputError(
            f"A power needs values of at least 0, but y holds {seen.min():g}. Use power=None."
        )
    if parts.power is not None and not keeps_zero(parts) and not takes_logs(seen):
        raise InputError(
            f"{np.mean(seen == 0):.0%} of y is zero, which a power near logs cannot take. Use "
            "power=0.5."
        )
    if parts.regression and not exog.shape[1]:
        raise InputError(f"regression={parts.regression!r} needs covariates. Pass them as exog.")


def takes_logs(seen: Values) -> bool:
    """Whether zeros are so rare that a small positive value may stand in for them."""
    return bool(np.mean(seen == 0) <= _RARE)


def keeps_zero(parts: Structure) -> bool:
    """Whether the power is far enough from logs to take a zero as it is."""
    return isinstance(parts.power, float) and parts.power >= _NEAR_LOGS


def working_units(parts: Structure, y: Values) -> tuple[Values, dict[str, Any]]:
    """Return y in a structure's units, and the constants that define them. Under a power the unit
    is the geometric mean, so that the power hardly moves the scale."""
    seen, powered, learns = y[~np.isnan(y)], parts.power is not None, parts.power == "learn"
    origin, unit, smallest = np.median(seen), spread(seen) or 1.0, 1.0
    if powered:
        smallest = seen[seen > 0].min()
        raised = np.where(y == 0, smallest / 2, y)
        origin, unit = 0.0, smallest * np.exp(np.nanmean(np.log(raised / smallest)))
        y = y if keeps_zero(parts) else raised
    least = 0.0 if learns else parts.power if powered else 1.0
    fixed = {"origin": origin, "unit": unit, "smallest": smallest, "powered": powered}
    fixed |= {"learns_power": 1.0 * learns, "least_power": max(least, LEAST_POWER)}  # type: ignore[type-var]
    fixed |= {"keeps_zero": keeps_zero(parts), "for_zero": smallest / 2 / unit if powered else 1.0}
    y = (y - origin) / unit
    with np.errstate(divide="ignore"):  # rounded, so that other units give the very same draws
        return np.exp(rounded(np.log(y))) if powered else rounded(y), fixed
