import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxbnp import simulate
from tests.support import Z_LIMIT


def test_ricker_follows_its_second_lag():
    y = simulate.ricker(4000)
    noise = y[2:] - y[:-2] * np.exp(2.6 - y[:-2])
    assert noise.std() == pytest.approx(0.09, rel=Z_LIMIT / np.sqrt(2 * len(noise)))


def test_the_predator_that_the_prey_implies_follows_its_own_equation():
    y = simulate.predator_prey(200)
    z = (2.75 - 0.5 * y[:-1] - np.diff(np.log(y))) / 0.07
    np.testing.assert_allclose(z[1:], z[:-1] * np.exp(2.75 - 0.5 * z[:-1] + 0.07 * y[:-2]), 1e-8)


@given(
    st.sampled_from([simulate.ricker, simulate.predator_prey]),
    st.integers(1, 50),
    st.integers(0, 999),
)
def test_series_are_positive_and_seeded(simulator, n, seed):
    y = simulator(n, seed=seed)
    assert y.shape == (n,)
    assert (y > 0).all()
    assert (y == simulator(n, seed=seed)).all()
