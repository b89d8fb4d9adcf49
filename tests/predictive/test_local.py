import numpy as np
import pytest

import jaxbnp
from benchmarks.studies.mueller_west_maceachern import detrended_lynx, periods_by_side
from jaxbnp import InputError, LocalAR
from tests.known import autoregression, known_fit
from tests.support import Z_LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.ConvergenceWarning")

SHORT = {"chains": 2, "draws": 300, "warmup": 500, "thin": 4}


@pytest.fixture(scope="module")
def threshold():
    y = jaxbnp.simulate.threshold_ar(190)
    y[50] = np.nan
    return jaxbnp.fit(LocalAR(), y, **SHORT)


@pytest.fixture(scope="module")
def cycle():
    return jaxbnp.fit(LocalAR(2, harmonic=True), detrended_lynx(), **SHORT)


def test_local_coefficients_recover_both_regimes(threshold):
    draws = threshold.local_coefficients([-0.7, 0.6], per_draw=True)
    assert draws.dims == ("chain", "draw", "point", "coefficient")
    assert list(draws["coefficient"].values) == ["intercept", "lag 1"]
    mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
    assert (abs(mean - [[1, 0.6], [-1, 0.4]]) < Z_LIMIT * sd).all()
    assert (sd < 0.2).all()
    np.testing.assert_allclose(threshold.local_coefficients([-0.7, 0.6]), mean)


def test_local_coefficients_give_the_fitted_means_and_skip_gaps(threshold):
    lines, fitted = threshold.local_coefficients(), threshold.fitted()
    assert list(lines["time"].values) == list(fitted.index)
    lagged = threshold.y.shift(1)[fitted.index].to_numpy()
    np.testing.assert_allclose(lines[:, 0] + lines[:, 1] * lagged, fitted["mean"], atol=1e-9)


def test_local_coefficients_belong_to_the_transformed_series():
    y = np.exp(np.cumsum(jaxbnp.simulate.threshold_ar(190)) / 10)
    fit = jaxbnp.fit(LocalAR(), y, transform="log-diff", **SHORT)
    at_point = fit.local_coefficients([[y[-2], y[-3]]])
    np.testing.assert_allclose(at_point[0], fit.local_coefficients()[-1], atol=1e-9)


def test_stable_forecasts_of_a_stationary_series_stay_near_it(threshold):
    assert threshold.model.stable(threshold._run.draws, threshold._problem.scaling).mean() > 0.5
    assert abs(threshold.forecast(30, stable=True).quantile([0.01, 0.99])).max() < 2


def test_the_lynx_rise_more_slowly_than_they_fall(cycle):
    rising, falling = periods_by_side(cycle)
    assert np.median(falling) < 9.6 < np.median(rising)  # the mean length of its cycles
    assert (rising < falling).mean() < 0.05


def test_periods_are_labelled_and_repeatable(cycle):
    periods = cycle.period()
    assert dict(periods.sizes) == {"chain": 2, "draw": 300, "time": 112}
    assert (periods >= 2).all()
    assert periods.equals(cycle.period())
    assert not periods.equals(cycle.period(seed=1))


def test_a_saved_fit_keeps_its_periods(cycle, tmp_path):
    cycle.save(tmp_path / "fit.nc")
    assert jaxbnp.load(tmp_path / "fit.nc").period().equals(cycle.period())


def test_unsuitable_requests_name_the_cure(threshold):
    other = known_fit(autoregression(), [0.5])
    with pytest.raises(InputError, match="harmonic=True"):
        threshold.period()
    with pytest.raises(InputError, match="Pass x too"):
        threshold.local_coefficients(exog=[1.0])
    with pytest.raises(InputError, match="Forked has no local coefficients"):
        other.local_coefficients()
    with pytest.raises(InputError, match="Forked has no period"):
        other.period()
