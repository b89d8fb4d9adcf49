import numpy as np
import pytest

from jaxbnp.numerics.triangular import cholesky, invert_lower


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("size", [1, 4, 5])
def test_factors_are_lapacks(size):
    rows = np.random.default_rng(size).normal(size=(size, size + 2))
    lower = np.linalg.cholesky(rows @ rows.T)
    np.testing.assert_allclose(cholesky(rows @ rows.T), lower)
    np.testing.assert_allclose(invert_lower(lower) @ lower, np.eye(size), atol=1e-12)
