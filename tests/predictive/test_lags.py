"""Lag selection from end to end, on a mixture whose every part is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxbnp
from tests.known import autoregression, known_fit

N, NOISE = 200, 0.15


def curve(x):
    return 2 * np.cos(1.5 * x)


@pytest.fixture(scope="module")
def truth():
    """A value follows lag 3 with probability 0.7, and otherwise the covariate."""
    rng = np.random.default_rng(0)
    dose, by_lag, y = rng.uniform(-2, 2, N), rng.random(N) < 0.7, rng.normal(size=N)
    for t in range(3, N):
        y[t] = (curve(y[t - 3]) if by_lag[t] else dose[t]) + NOISE * rng.normal()
    times = pd.date_range("2020-01-01", periods=N)
    return pd.DataFrame({"y": 10 + 3 * y, "$dose$": dose, "by_lag": by_lag}, times)


@pytest.fixture(scope="module")
def fit(truth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxbnp.ConvergenceWarning)
        options = {"chains": 2, "draws": 250, "warmup": 600, "thin": 2}
        return jaxbnp.fit(jaxbnp.GPMTD([1, 3]), truth["y"], exog=truth[["$dose$"]], **options)


def test_weights_find_the_lag_and_the_covariate(fit, truth):
    table = fit.lag_weights()
    assert table.index.tolist() == [0, 1, 3, "$dose$"]
    assert table["mean"].sum() == pytest.approx(1)
    assert table.loc[3, "lower"] < truth["by_lag"].mean() < table.loc[3, "upper"]
    assert (table["inclusion"] > 0.5).tolist() == [False, False, True, True]
    assert fit.posterior["lag"].values.tolist() == [0, 1, 3, -1]


def test_functions_are_recovered_and_grow_uncertain_beyond_the_data(fit):
    x = np.linspace(-1.9, 1.9, 20)
    for name, at, true in [(3, 10 + 3 * x, curve(x)), ("$dose$", x, x)]:
        table = fit.lag_function(name, at)
        assert np.abs(table["mean"] - (10 + 3 * true)).mean() < 3 * NOISE / 2
    band = fit.lag_function(3, [10, 40])
    near, far = band["upper"] - band["lower"]
    assert far > 10 * near


def test_allocations_recover_the_source_of_each_value(fit, truth):
    shares = fit.allocations()
    np.testing.assert_allclose(shares.sum("lag"), 1)
    assert (shares.indexes["time"] == truth.index[3:]).all()
    assert ((shares.sel(lag=3).values > 0.5) == truth["by_lag"][3:]).mean() > 0.85
    # The sampler's own allocations use the exact functions.
    counted = fit.posterior["lag_counts"].mean(("chain", "draw")).values
    np.testing.assert_allclose(shares.sum("time"), counted, atol=1)


def test_a_transition_needs_only_the_active_lags(fit):
    short, full = fit.transition({3: [10]}, [[0.5]]), fit.transition([[14, 10]], [[0.5]])
    assert short.mean().item() == pytest.approx(full.mean().item(), abs=0.05)
    with pytest.raises(jaxbnp.InputError, match="active lags"):
        fit.transition({1: [10]}, [[0.5]])


def test_a_saved_fit_carries_on_as_the_original(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = jaxbnp.load(tmp_path / "fit.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxbnp.ConvergenceWarning)
        tables = [own.extend(5).lag_weights() for own in (fit, again)]
    pd.testing.assert_frame_equal(*tables)


def test_figures_draw_the_tables(fit):
    figure, axes = pyplot.subplots(3)
    assert fit.plot.lag_weights(axes[0]) is axes[0]
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), fit.lag_weights()["mean"])
    assert axes[0].get_xticklabels()[-1].get_text() == r"\$dose\$"
    fit.plot.lag_function(axes[1])
    assert axes[1].get_xlabel() == "y at t − 3"
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), fit.lag_function(3)["mean"])
    fit.plot.allocations(axes[2])
    np.testing.assert_allclose(axes[2].collections[0].get_array()[:, ::2].T, fit.allocations())
    figure.canvas.draw()
    pyplot.close(figure)


def test_bad_requests_are_named(fit):
    for ask, cause in [
        (lambda: fit.lag_function(2), "Choose among"),
        (lambda: fit.lag_function(3, [np.nan]), "finite"),
        (lambda: fit.lag_weights(prob=95), "prob"),
        (lambda: known_fit(autoregression(), [0.5]).allocations(), "GPMTD"),
    ]:
        with pytest.raises(jaxbnp.InputError, match=cause):
            ask()
