import numpy as np
import pytest
from scipy.signal import find_peaks

from jaxbnp.predictive.sketch import prominent_peaks


@pytest.mark.quick
@pytest.mark.parametrize("least", [0.01, 1.0, 5.0])
def test_the_prominent_peaks_are_those_that_scipy_finds(least):
    for steps in np.random.default_rng(0).normal(size=(50, 80)):
        curve = np.pad(abs(steps.cumsum()), 1)
        expected = find_peaks(curve, prominence=least)[0]
        np.testing.assert_array_equal(prominent_peaks(curve, least), expected)
