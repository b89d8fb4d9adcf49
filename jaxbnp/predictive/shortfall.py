"""The mean of a predictive distribution's lower tail."""

from collections.abc import Sequence

import numpy as np

from jaxbnp.predictive.distribution import Distribution

# The integral is cut into panels at the quantiles of these shares of the tail. It leaves out what
# lies below the first.
_SHARES = 1e-9, 1e-4, 1e-2, 0.3, 1.0
_TOLERANCE = 1e-6  # of the integral, relative to its size
_MOST_SUMMED = 2000  # counts. A wider tail is as good as continuous


def shortfall(distribution: Distribution, q: float, categories: Sequence[float] = ()) -> float:
    """The mean of the lowest share q of the distribution (Acerbi and Tasche 2002).

    That is Q - ∫ F(y) dy / q, up to the q quantile Q. Where Q has a probability of its own, as a
    count has, only as much of it counts as makes up the share.
    """
    from scipy.integrate import quad

    lowest, *between, top = (float(distribution.quantile(q * share)) for share in _SHARES)
    if not np.isfinite(lowest) or not np.isfinite(top) or lowest == top:
        return top if np.isfinite(lowest) else lowest
    steps = np.array([value for value in categories if value <= top])
    if distribution.transform.whole_numbers and top - lowest <= _MOST_SUMMED:
        steps = np.arange(lowest, top + 1)
    if len(steps):
        return top - np.diff(steps) @ [distribution.cdf(value) for value in steps[:-1]] / q
    options = {"points": between, "epsabs": 0, "epsrel": _TOLERANCE, "full_output": True}
    return top - quad(distribution.cdf, lowest, top, **options)[0] / q
