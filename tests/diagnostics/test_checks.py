import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from scipy import stats

from jaxbnp import InputError
from jaxbnp.diagnostics.checks import LEVEL, check
from tests.known import autoregression, known_fit

NOISE = np.random.default_rng(0).normal(size=1000)


def table(residuals, index=None):
    return pd.DataFrame({"pit": stats.norm.cdf(residuals)}, index)


@pytest.mark.quick
def test_the_true_model_passes_and_one_without_its_lag_fails():
    y = autoregression(300)
    right, wrong = known_fit(y, [0.5], doubt=0.0), known_fit(y, [0.0], noise=y.std())
    assert right.check().calibrated
    np.testing.assert_allclose(right.check().residuals, y[1:] - 0.5 * y[:-1], atol=1e-9)
    pd.testing.assert_frame_equal(right.check().tests, check(right.fitted()).tests)
    assert not wrong.check().calibrated
    assert "errors are correlated, most at lag 1," in str(wrong.check())


@pytest.mark.parametrize(
    ("residuals", "reading"),
    [
        (NOISE + 0.4, "run low"),
        (NOISE - 0.4, "run high"),
        (NOISE * 1.4, "too narrow"),
        (NOISE * 0.7, "too wide"),
        (NOISE + 0.15 * (NOISE**2 - 1), "upper tail is too short"),
        (NOISE * np.tile(np.repeat([0.5, 1.3], 50), 10), "sizes of the errors"),
    ],
)
def test_each_fault_is_named(residuals, reading):
    assert reading in str(check(table(residuals)))


@pytest.mark.parametrize("horizon", [1, 3])
def test_false_alarms_are_as_rare_as_stated(horizon):
    rng, runs, alarms = np.random.default_rng(0), 300, 0
    for _ in range(runs):
        errors = np.convolve(rng.normal(size=200), np.ones(horizon) / horizon**0.5, "valid")
        alarms += check(table(errors), horizon=horizon).tests.p_value < LEVEL
    assert alarms.max() <= stats.binom.ppf(0.999, runs, LEVEL)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(600),
        pd.bdate_range("2020-01-01", periods=600),
        pd.period_range("1900-01", periods=600, freq="M"),
    ],
)
def test_a_gap_joins_nothing(index):
    # Equal values on the two sides of each gap are two periods apart, not one.
    residuals = np.repeat(NOISE[:201], 3)[1:601]
    residuals[::3] = np.nan
    for own in (table(residuals, index), table(residuals, index).dropna()):
        found = check(own).autocorrelation
        assert found.pairs[[1, 2]].tolist() == [200, 199]
        assert abs(found.residuals[1]) < 2 * found.limit[1]
    residuals = np.repeat(NOISE[:200], 3)
    residuals[1::3] = np.nan
    assert check(table(residuals, index).dropna()).autocorrelation.residuals[2] > 0.99


def test_a_backtest_table_is_checked_one_horizon_at_a_time():
    both = table(np.c_[NOISE[:200], 3 * NOISE[200:400]].ravel())
    both["horizon"], both["time"] = np.tile([1, 2], 200), (np.arange(400) + 1) // 2
    assert check(both).calibrated
    assert "too narrow" in str(check(both, horizon=2))
    assert check(both[both.horizon == 2]).pit.index.tolist() == list(range(1, 201))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(st.floats(0, 1), min_size=1, max_size=60))
def test_any_pits_give_finite_answers(pits):
    found = check(pd.DataFrame({"pit": pits}))
    assert found.histogram["count"].sum() == len(pits)
    for part in (found.residuals, found.autocorrelation, found.tests, found.coverage):
        assert np.isfinite(part.to_numpy(float)).all()
    assert ("too few values to judge" in str(found)) == (len(pits) < 20)


@pytest.mark.parametrize("size", [3, 100])
def test_the_plot_fills_four_axes(size):
    found, axes = check(table(NOISE[:size])), Figure().subplots(2, 2)
    assert found.plot(axes) is axes
    axes[0, 0].figure.draw_without_rendering()
    np.testing.assert_allclose(axes[0, 1].collections[0].get_offsets()[:, 1], NOISE[:size])
    np.testing.assert_allclose(axes[1, 1].lines[0].get_ydata(), found.autocorrelation.squares)
    with pytest.raises(InputError, match="four axes"):
        found.plot(axes[0])


@pytest.mark.parametrize(
    ("given_table", "message"),
    [
        ([0.5], "pit column"),
        (pd.DataFrame({"pit": [np.nan]}), "no PIT"),
        (pd.DataFrame({"pit": [1.5]}), "from 0 to 1"),
        (pd.DataFrame({"pit": ["a"]}), "real numbers"),
    ],
)
def test_bad_tables_are_refused(given_table, message):
    with pytest.raises(InputError, match=message):
        check(given_table)
