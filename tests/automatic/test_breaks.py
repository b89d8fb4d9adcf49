import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxbnp
from jaxbnp.automatic import choosing, plain_fits
from jaxbnp.automatic.breaks import find_break
from jaxbnp.automatic.survey import Survey
from jaxbnp.data.design import transitions
from tests.kernels.test_general import Line
from tests.known import autoregression

LATE = np.arange(200) >= 120


def found(y):
    return find_break(transitions(y, np.empty((len(y), 0)), (1,)))


@pytest.mark.quick
def test_a_lasting_change_of_level_or_spread_is_found():
    y = autoregression(200)
    assert abs(found(y + 3 * LATE) - 120) <= 5
    assert abs(found(y * (1 + 3 * LATE)) - 120) <= 5
    assert found(np.where(np.arange(200) == 150, 1e6, y)) is None
    assert found(y[:35] + 9 * (np.arange(35) > 17)) is None  # too few values would follow it


def test_false_alarms_are_no_more_than_one_in_a_hundred():
    alarms = sum(found(autoregression(100, seed=seed)) is not None for seed in range(200))
    assert alarms <= stats.binom.isf(1e-3, 200, 0.01)


@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
def test_auto_follows_the_series_since_a_break(monkeypatch, tmp_path):
    monkeypatch.setattr(plain_fits, "candidates", lambda series: [Line()])
    monkeypatch.setattr(choosing, "survey", lambda *_, **__: Survey([], True, []))
    y = pd.Series(autoregression(200, slope=0) * 0.3 + LATE, range(1801, 2001))
    stack = jaxbnp.auto(y, max_lags=1)
    assert stack.weights.round(9).to_dict() == {"Line(lags=1) from 1921": 0.8, "Line(lags=1)": 0.2}
    assert stack.fits["Line(lags=1) from 1921"].y.first_valid_index() == 1920
    assert stack.y.equals(y)
    assert jaxbnp.compare([stack])["points"].item() == len(stack.fitted()) == 80
    jaxbnp.write_report(stack, tmp_path / "report.html")
    assert "changed at about 1921" in (tmp_path / "report.html").read_text(encoding="utf-8")
    monkeypatch.setattr("jaxbnp.storage.records.rebuild", lambda saved: Line())
    stack.save(tmp_path / "auto.nc")
    loaded = jaxbnp.load(tmp_path / "auto.nc")
    pd.testing.assert_frame_equal(jaxbnp.compare([loaded]), jaxbnp.compare([stack]))
