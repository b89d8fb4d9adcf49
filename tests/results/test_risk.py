"""Shortfall, volatility and breaches, against known values."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxbnp
from jaxbnp.data.transforms import Transform
from jaxbnp.observations.intervals import CensoringWarp, CountWarp
from jaxbnp.predictive.discrete import Discrete, IntervalDistribution
from jaxbnp.predictive.distribution import Distribution
from jaxbnp.predictive.shortfall import shortfall
from tests.known import Regressions, autoregression


def mixture(weights, means, scales):
    return jaxbnp.Mixture(*np.array([[np.log(weights)], [means], [scales]], float))


@pytest.mark.parametrize("q", [0.001, 0.05, 0.5, 0.9])
def test_the_shortfall_of_a_normal_and_of_a_log_normal(q):
    normal, z = mixture([1], [3], [0.5]), stats.norm.ppf(q)
    expected = 3 - 0.5 * stats.norm.pdf(z) / q
    assert shortfall(Distribution(normal, Transform()), q) == pytest.approx(expected)
    expected = np.exp(3 + 0.5**2 / 2) * stats.norm.cdf(z - 0.5) / q
    assert shortfall(Distribution(normal, Transform("log")), q) == pytest.approx(expected)


def test_the_shortfall_takes_in_a_rare_crash():
    crashes = Distribution(mixture([0.01, 0.99], [-100, 0], [1, 1]), Transform())
    rest = -0.99 * stats.norm.pdf(stats.norm.ppf(0.04 / 0.99))
    assert shortfall(crashes, 0.05) == pytest.approx((-1 + rest) / 0.05)


def test_a_value_with_a_probability_of_its_own_counts_in_part():
    grades = Discrete(np.array([[1.0, 2, 4]]), np.array([[0.1, 0.3, 0.6]]), None)
    assert shortfall(grades, 0.5, (1, 2, 4)) == pytest.approx((0.1 + 0.6 + 0.4) / 0.5)
    levels = (np.arange(100_000) + 0.5) / 100_000 * 0.4
    for warp in CountWarp(), CensoringWarp(lower=1.0):
        recorded = IntervalDistribution(mixture([1], [2], [0.8]), warp)
        expected = warp.inverse(stats.norm.ppf(levels, 2, 0.8)).mean()
        assert shortfall(recorded, 0.4) == pytest.approx(expected, abs=1e-4)


def test_a_forecast_s_shortfall_and_a_fit_s_volatility():
    fit = jaxbnp.fit(Regressions(), autoregression())
    forecast = fit.forecast(3)
    tail = np.sort(forecast.paths, axis=0)[: len(forecast.paths) // 10]
    error = np.sqrt((tail.var(0) + 0.9 * (tail.mean(0) - tail[-1]) ** 2) / len(tail))
    assert (abs(forecast.shortfall(0.1) - tail.mean(0)) < 4 * error).all()
    with pytest.raises(jaxbnp.InputError, match="q"):
        forecast.shortfall(5)
    volatility = fit.volatility()
    assert volatility.index.equals(fit.fitted().index)
    np.testing.assert_allclose(volatility, fit.transition(fit.y[:-1]).std())
    assert fit.plot.volatility(Figure().subplots()).get_ylim()[0] == 0


def test_breaches_are_counted_and_tested():
    pit = np.where(np.arange(100) < 12, 0.01, 0.6)
    table = pd.DataFrame({"horizon": np.repeat([1, 2], 100), "pit": np.tile(pit, 2)})
    low, high = (jaxbnp.Backtest(table, 0.9).breaches(q) for q in (0.05, 0.95))
    assert low.breaches.tolist() == [12, 12]
    assert low.p_value[1] == pytest.approx(stats.binom.sf(11, 100, 0.05))
    assert low.p_value[2] == pytest.approx(2 * stats.binom.sf(5, 50, 0.05))
    assert high.rate.tolist() == [0, 0]
