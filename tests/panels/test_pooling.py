"""Series that learn from each other, and the life of a panel."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxbnp
from jaxbnp import InputError, LinearAR
from jaxbnp.cli import main
from jaxbnp.data.series import as_series
from jaxbnp.panels import alignment, recipes
from jaxbnp.panels.inputs import by_name
from tests.panels.simulated import SHAPES, quarterly

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
WHOLE = quarterly([34] * 8 + [7, 8, 3, 25, 26])
SERIES = {name: y[:-2] for name, y in WHOLE.items()}
ODD = SERIES["s0"] * np.exp(np.array([0.6, -1.2, 0.0, 0.6])[SERIES["s0"].index.quarter - 1])


@pytest.fixture(scope="module")
def fits():
    """The sample takes the twelve longest, so two young series are fitted given its clusters."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recipes, "MOST_SAMPLED", 12)
        return jaxbnp.auto_many(SERIES | {"odd": ODD}, pool=True, budget=500)


def season(fit):
    """The logs of the next four medians about their mean, by quarter."""
    logs = np.log(fit.forecast(4).to_frame()["median"])
    return (logs - logs.mean()).groupby(logs.index.quarter).mean().to_numpy()


def test_the_clusters_are_found_and_an_odd_series_keeps_to_itself(fits):
    clusters = fits.clusters()
    for first in 0, 1:
        alike = clusters[[f"s{n}" for n in range(first, len(SERIES), 2) if n != 10]]
        assert (
            (clusters.drop("s10") == alike.iloc[0]).sum()
            == len(alike)
            == (alike == alike.iloc[0]).sum()
        )
    assert "learned from 12 of them" in repr(fits)
    assert {"concentration", "n_clusters", "wave[0]"} <= set(fits.shared_summary().index)
    assert fits.diagnostics.max_r_hat == fits.shared_summary()["r_hat"].max()
    axes = Figure().subplots(clusters.nunique())
    assert sum(len(ax.lines) - 1 for ax in fits.plot_clusters(axes)) == len(fits)


def test_young_series_get_their_cluster_s_season_at_the_right_dates(fits):
    """Five values alone would leave each quarter in doubt by the noise, 0.05, at the least."""
    for number in 8, 9:
        np.testing.assert_allclose(season(fits[f"s{number}"]), SHAPES[number % 2], atol=0.12)


def test_a_single_value_gets_a_forecast(fits):
    table, later = fits["s10"].forecast(2).to_frame(), WHOLE["s10"][1:]
    assert table.index.equals(later.index)
    assert ((table.lower < later) & (later < table.upper)).all()
    assert (table.upper / table.lower < 20).all()
    assert fits["s10"].score(later.to_numpy()).index.equals(later.index)
    with pytest.raises(InputError, match="nothing to check"):
        fits["s10"].check()


@pytest.mark.parametrize("values", [[50.0, 60.0], [50.0, 50.0], [50.0, 55.0, 60.0]])
def test_values_too_few_to_show_their_noise_take_the_panel_s(fits, values):
    """The panel's noise of 5% gives intervals that span 20%. Half of that would be too sure."""
    y = pd.Series(values, SERIES["s0"].index[-len(values) :])
    table = fits.update({"new": y})["new"].forecast(4).to_frame()
    assert (table.upper / table.lower > 1.1).all()


def test_a_saved_panel_forecasts_alike_and_takes_new_rows_and_series(fits, tmp_path):
    fits.save(tmp_path / "panel.nc")
    loaded = jaxbnp.load(tmp_path / "panel.nc")
    pd.testing.assert_frame_equal(loaded.forecast(1), fits.forecast(1))
    pd.testing.assert_frame_equal(loaded.summary(), fits.summary())
    assert repr(loaded) == repr(fits)
    rows = {"s0": WHOLE["s0"][-3:], "s10": WHOLE["s10"][1:], "new": 7 * WHOLE["s1"][-9:]}
    frame = pd.concat(rows, names=["unique_id", "ds"]).rename("y").reset_index()
    later = loaded.update(frame)
    assert later["s1"] is loaded["s1"]
    assert [len(later[name].y) for name in rows] == [34, 3, 9]
    assert later.clusters()["new"] == fits.clusters()["s1"]
    np.testing.assert_allclose(season(later["new"]), SHAPES[1], atol=0.12)
    with pytest.raises(InputError, match="rows of 's2'"):
        loaded.update({"s2": ["many"]})


def test_the_command_forecasts_a_saved_panel(fits, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jaxbnp.cli.commands.use_cache", lambda: None)
    fits.save(tmp_path / "panel.nc")
    assert main(["forecast", str(tmp_path / "panel.nc"), "--steps", "1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0][:16], lines[1][:11], len(lines)) == ("series,step,time", "s0,1,2024Q2", 15)


@pytest.mark.study
def test_the_command_pools_a_file_with_a_covariate(tmp_path, capsys):
    frame = pd.concat(SERIES, names=["shop", "quarter"]).rename("sales").reset_index()
    frame.assign(price=np.sin(frame.index)).to_csv(tmp_path / "sales.csv", index=False)
    options = ["--by", "shop", "--column", "sales", "--exog", "price", "--pool", "--budget", "500"]
    assert (
        main(["fit", str(tmp_path / "sales.csv"), *options, "--out", str(tmp_path / "p.nc")]) == 0
    )
    assert "pooled in" in capsys.readouterr().err
    assert jaxbnp.load(tmp_path / "p.nc")["s10"].effects().index.tolist() == ["price"]


@pytest.mark.study
def test_a_mixture_is_pooled_too_and_refuses_only_what_is_too_short_for_it():
    structure = jaxbnp.Structure("level", season=4, power=0.0)
    fits = jaxbnp.fit_many(
        jaxbnp.DensityAR(), SERIES, structure=structure, pool=True, thin=1, draws=100
    )
    assert list(fits.errors) == ["s10"]
    np.testing.assert_allclose(season(fits["s9"]), SHAPES[1], atol=0.12)


@pytest.mark.quick
def test_series_are_aligned_by_their_dates_or_else_by_their_ends():
    months = pd.date_range("2020-01-01", periods=30, freq="MS")
    given = {"long": months[5:], "early": months[:3], "one": months[[20]], "two": months[[7, 9]]}
    named = {name: pd.Series(1.0, pd.DatetimeIndex(list(times))) for name, times in given.items()}
    calendar = alignment.shared_calendar(named)
    series = {name: as_series(y, shared=calendar) for name, y in named.items()}
    assert [alignment.first_tick(each, series["long"]) for each in series.values()] == [
        0,
        -5,
        15,
        2,
    ]
    assert len(series["two"].values) == 3
    assert series["one"].future_index(1)[0] == months[21]
    calendar = alignment.shared_calendar({"a": [1.0] * 9, "b": [1.0, 2]})
    assert alignment.first_tick(*(as_series([1.0] * n, shared=calendar) for n in (2, 9))) == 7


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"plain": [1.0, 2, 3]}, {}, "'plain' has none"),
        ({"yearly": SERIES["s0"][::4]}, {}, "'yearly' has a longer one"),
        ({}, {"observation": jaxbnp.MeasurementError()}, "only Counts"),
        ({}, {"structure": jaxbnp.Structure(holidays="US")}, "no holidays"),
    ],
)
def test_what_cannot_be_pooled_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        jaxbnp.fit_many(LinearAR(), SERIES | change, pool=True, **options)


def test_a_long_frame_s_further_columns_are_covariates():
    frame = pd.DataFrame(
        {"unique_id": list("aabb"), "ds": [1, 2] * 2, "y": 1.0, "u": 2.0, "v": 3.0}
    )
    for exog, columns in (None, ["u", "v"]), (["v"], ["v"]):
        series, covariates = by_name(frame, exog)
        assert (series["b"].name, list(covariates["b"])) == ("y", columns)
    with pytest.raises(InputError, match="'w'"):
        by_name(frame, ["w"])
