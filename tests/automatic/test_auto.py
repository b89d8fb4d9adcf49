"""`auto` and `compare`, on a series whose order is two."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.special import logsumexp

import jaxbnp
from jaxbnp import InputError
from jaxbnp.automatic import choosing, plain_fits
from jaxbnp.automatic.candidates import candidates, suits_logs
from jaxbnp.automatic.shortlist import Shortlist
from jaxbnp.automatic.stacking import stacking_weights
from jaxbnp.automatic.survey import Survey
from jaxbnp.data.design import transitions
from jaxbnp.storage import records
from tests.kernels.test_general import Line
from tests.known import Regressions

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
Y = signal.lfilter([1], [1, -0.9, 0.7], np.random.default_rng(0).normal(size=160))
TRAIN, TEST = Y[:120], Y[120:]


@pytest.fixture(scope="module", params=["lines", pytest.param("all", marks=pytest.mark.study)])
def stack(request):
    """Each of the four models costs a compilation, so most runs try only lines. None is
    screened out, so that there is a blend to test."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "lines":
            patch.setattr(plain_fits, "candidates", lambda _: [Regressions(2)])
        everyone = lambda rivals, **_: Shortlist([*rivals], pd.DataFrame())  # noqa: E731
        patch.setattr(choosing, "shortlist", everyone)
        return jaxbnp.auto(TRAIN, max_lags=2)


@pytest.fixture(scope="module")
def first_order():
    return jaxbnp.fit(Line(), TRAIN, draws=250)


def test_auto_finds_the_order_and_shows_its_choice(stack):
    choices = stack.choices
    assert set(choices["model"]) - {"LinearAR", "Regressions"} in (
        set(),
        {"DensityAR", "GPMTD", "LocalAR", "TanhAR"},
    )
    assert stack.diagnostics.converged
    assert choices["weight"].sum() == pytest.approx(1)
    assert choices.loc[choices["lags"] == 2, "weight"].sum() > 0.9
    assert choices.index[0] in repr(stack)
    assert f"weight[{choices.index[0]}]" in stack.summary().index
    truth = stats.norm(0.9 * Y[119:-1] - 0.7 * Y[118:-2]).logpdf(TEST)
    difference = stack.score(TEST)["log_score"] - truth
    assert difference.mean() > -0.05 - 3 * stats.sem(difference)


def test_its_density_is_the_weighted_average_of_its_fits(stack):
    logs = [fit.score(TEST[:5])["log_score"] for fit in stack.fits.values()]
    expected = logsumexp(logs, axis=0, b=stack.weights.to_numpy()[:, None])
    np.testing.assert_allclose(stack.score(TEST[:5])["log_score"], expected)
    assert stack.transition([Y[119:117:-1]]).logpdf(TEST[0]).item() == pytest.approx(expected[0])


def test_it_is_saved_loaded_and_extended_like_a_fit(stack, tmp_path, monkeypatch):
    rebuild = records.rebuild
    monkeypatch.setattr(
        records, "rebuild", lambda own: rebuild(own) if own["built_in"] else Regressions(2)
    )
    stack.save(tmp_path / "auto.nc")
    loaded = jaxbnp.load(tmp_path / "auto.nc")
    pd.testing.assert_frame_equal(loaded.choices, stack.choices)
    pd.testing.assert_frame_equal(loaded.forecast(3).to_frame(), stack.forecast(3).to_frame())
    assert loaded.extend(10).to_arviz()["posterior"].sizes["draw"] == stack.settings["draws"] + 10


def test_a_log_normal_series_is_fitted_on_logs_with_a_plain_hedge(monkeypatch):
    line = Regressions(2)
    monkeypatch.setattr(plain_fits, "candidates", lambda _: [line])
    monkeypatch.setattr(choosing, "survey", lambda *_, **__: Survey([], True, []))
    result, name = jaxbnp.auto(np.exp(TRAIN), max_lags=2), "Regressions(lags=2)"
    assert result.weights[f"{name} on logs"] > 0.9
    assert result.weights[name] >= 0.03
    assert result.transform is None
    truth = stats.norm(0.9 * Y[119:-1] - 0.7 * Y[118:-2]).logpdf(TEST) - TEST
    difference = result.score(np.exp(TEST))["log_score"] - truth
    assert difference.mean() > -0.05 - 3 * stats.sem(difference)
    assert np.isfinite(result.score([0.0, -1.0, 1.0])).all().all()
    assert result.forecast(12).paths.min() >= 0
    plain = jaxbnp.auto(np.exp(TRAIN), max_lags=2, transform="identity")
    assert not plain.choices.index.str.endswith("on logs").any()


def test_a_trend_and_a_season_are_found_named_and_forecast():
    times = pd.date_range("2001", periods=140, freq="MS")
    truth = np.exp(0.01 * np.arange(140) + 0.3 * np.sin(np.arange(140) * np.pi / 6))
    y = pd.Series(truth * np.exp(0.01 * Y[:140]), times)
    result = jaxbnp.auto(y[:116], max_lags=2)
    assert "a season of 12" in result.explanation
    assert result.diagnostics.converged
    assert abs(np.log(result.forecast(24).quantile(0.5) / truth[116:])).max() < 0.1
    assert "season" in result.components()


def test_a_horizon_weighs_forecasts_that_far_ahead(monkeypatch):
    found = Survey(
        [(jaxbnp.LinearAR(2), jaxbnp.Structure(own)) for own in (True, False)], False, []
    )
    monkeypatch.setattr(choosing, "survey", lambda *_, **__: found)
    result = jaxbnp.auto(TRAIN, max_lags=2, horizon=20)
    assert "up to 20 steps" in result.explanation
    assert result.weights.idxmax() == "LinearAR(lags=2) with a constant level"
    assert result.choices["log_score"].max() < -1.6  # one step ahead it is -1.42


def test_a_list_of_lags_is_taken_in_order():
    own = transitions(Y, np.empty((160, 0)), (2, 5, 12))
    assert {model.lag_list for model in candidates(own)} == {(2,), (2, 5), (2, 5, 12)}


@pytest.mark.quick
def test_logs_are_tried_where_they_exist_matter_and_cannot_exploit_ties():
    rng = np.random.default_rng(0)
    assert suits_logs(np.exp(Y))
    assert suits_logs(jaxbnp.datasets.faithful()["waiting"].to_numpy(float))
    assert not suits_logs(np.append(np.exp(Y), 0))
    assert not suits_logs(1000 + Y)
    assert not suits_logs(1.0 * rng.geometric(0.15, 300))


@pytest.mark.parametrize("by", ["log_score", "squared_error"])
@pytest.mark.parametrize("y_next", [None, TEST])
def test_compare_ranks_on_the_times_that_all_share(stack, first_order, by, y_next):
    table = jaxbnp.compare([first_order, stack], y_next, by=by)
    assert table.index.tolist() == ["auto", "Line(lags=1)"]
    assert (table["points"] == (118 if y_next is None else 40)).all()
    assert table["difference"].iloc[1] == pytest.approx(table[by].diff().iloc[1])
    assert 0 < table["difference_se"].iloc[1] < abs(table["difference"].iloc[1])


def test_compare_keeps_the_latest_points_and_refuses_other_series(first_order):
    table = jaxbnp.compare({"one": first_order}, TEST, last=10)
    assert table.loc["one", "log_score"] == pytest.approx(
        first_order.score(TEST)["log_score"][-10:].mean()
    )
    other = jaxbnp.fit(first_order.model, -TRAIN, draws=10, warmup=10)
    with pytest.raises(InputError, match="different series"):
        jaxbnp.compare([first_order, other])
    with pytest.raises(InputError, match="list of fits"):
        jaxbnp.compare(first_order)


@pytest.mark.quick
def test_stacking_recovers_the_weights_of_a_mixture():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(4000) < 0.3, -5, 5))
    weights = stacking_weights(stats.norm([-5, 5, 40]).logpdf(y[:, None]))
    np.testing.assert_allclose(weights, [np.mean(y < 0), np.mean(y > 0), 0], atol=1e-3)
