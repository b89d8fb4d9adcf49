"""What users see of a daily series with seasons, holidays and a U-shaped effect.

The file is one group for xdist, and its fits have one shape, so the block compiles once.
"""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxbnp
from jaxbnp import InputError, LinearAR, Structure
from jaxbnp.cli import main
from jaxbnp.data.series import as_series
from jaxbnp.layers.structure.base import in_units_of_y
from jaxbnp.plots.figures.structure import _on_the_calendar
from tests.diagnostics.test_advice import stack_of
from tests.report.test_page import Page
from tests.support import Z_LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")

HEAT, PARTY = "<b>heat</b> $x^$", "<script>party</script> $y^$"
DAYS = pd.date_range("2023-01-04", "2023-11-26", name="day")
FIRST, END = 10, 320  # the rows that are fitted. Thanksgiving comes after them
HOLIDAYS = {
    "2023-01-16": "Martin Luther King Jr. Day",
    "2023-02-20": "Washington's Birthday",
    "2023-05-29": "Memorial Day",
    "2023-06-19": "Juneteenth National Independence Day",
    "2023-07-04": "Independence Day",
    "2023-09-04": "Labor Day",
    "2023-10-09": "Columbus Day",
    "2023-11-10": "Veterans Day (observed)",
    "2023-11-11": "Veterans Day",
    "2023-11-23": "Thanksgiving Day",
}
WEEK, HOLIDAY_EFFECT = np.array([3.0, 5.0, 4.0, 2.0, 0.0, -6.0, -8.0]), -20.0


def u_shape(heat):
    return 0.05 * (heat - 20) ** 2


RNG = np.random.default_rng(0)
EXOG = pd.DataFrame({HEAT: RNG.uniform(5, 35, len(DAYS)).round(1)}, DAYS)
TRUTH = pd.DataFrame(
    {
        "season_7": WEEK[DAYS.day_of_week],
        "season_30": 4 * np.cos(2 * np.pi * np.arange(len(DAYS)) / 30),
        "holidays": HOLIDAY_EFFECT * DAYS.isin(pd.to_datetime(list(HOLIDAYS))),
        "effects": u_shape(EXOG[HEAT]),
    }
)
Y = (100 + TRUTH.sum(axis=1) + RNG.normal(size=len(DAYS))).rename("sales")
SEEN = Y[:END].mask(np.arange(END) < FIRST)


@pytest.fixture(scope="module")
def fit():
    structure = Structure(season=[7, 30], holidays="US", regression="smooth")
    options = {"chains": 2, "draws": 100, "warmup": 100, "thin": 1}
    return jaxbnp.fit(LinearAR(0), SEEN, exog=EXOG[:END], structure=structure, **options)


@pytest.fixture(scope="module")
def table(fit):
    return stack_of(fit).components()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxbnp.cli.commands.use_cache", lambda: None)

    def run(line, *more):
        return main([*line.split(), *more]), *capsys.readouterr()

    return run


def test_components_start_with_the_fit_and_count_each_part_once(table):
    parts = ["trend", "season", "season_7", "season_30", "holidays", "effects", "remainder"]
    assert list(table)[::3] == [*parts, "holiday"]
    assert table.index.equals(DAYS[FIRST:END])
    np.testing.assert_allclose(table.season, table.season_7 + table.season_30)
    total = table[["trend", "season", "holidays", "effects", "remainder"]].sum(axis=1)
    np.testing.assert_allclose(total, Y[FIRST:END])
    for name, truth in TRUTH[FIRST:END].items():  # to within half the noise, and a constant
        assert (table[name] - truth).std() < 0.5, name
    named = table.holiday[table.holiday != ""]
    assert list(named.index.strftime("%F")) == list(HOLIDAYS)[:-1]
    assert named["2023-07-04"] == "Independence Day"


def test_the_curve_finds_the_u_shape_that_the_mean_slope_hides(fit):
    curve, heat = stack_of(fit).effect_curve(HEAT), EXOG[HEAT][FIRST:END]
    assert (curve.index[0], curve.index[-1]) == (heat.min(), heat.max())
    assert (curve["mean"] - u_shape(curve.index) + u_shape(heat.median())).abs().max() < 1
    assert abs(fit.effects().loc[HEAT, "mean"]) < 0.05
    wide, narrow = (fit.effect_curve(HEAT, [8, heat.median()], prob=p) for p in (0.95, 0.5))
    assert wide.lower[8] < narrow.lower[8] < narrow.upper[8] < wide.upper[8]
    assert wide.iloc[1].tolist() == [0, 0, 0, 0]


def test_holidays_are_found_by_name_and_by_day(fit):
    found = stack_of(fit).holiday_effects()
    assert len(found) == 3 * (len(HOLIDAYS) - 1)
    labor_day = found.loc["Labor Day"]
    assert list(labor_day.index) == ["before", "on", "after"]
    assert (abs(labor_day["mean"] - [0, HOLIDAY_EFFECT, 0]) <= Z_LIMIT * labor_day.sd).all()
    assert labor_day.sd.max() < 1.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.effect_curve("rain"), "covariate must be one of '<b>heat"),
        (lambda fit: fit.effect_curve(HEAT, [np.nan]), "finite"),
        (lambda fit: fit.holiday_effects(95), "between 0 and 1"),
        (lambda fit: fit.plot.effects(Figure().subplots(2)), "need 1 axes"),
    ],
)
def test_mistakes_are_named(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_figure_has_each_season_its_cycle_and_the_holidays(fit):
    timelines = fit.plot.components()
    names = ["trend", "season_7", "season_30", "holidays", "effects", "remainder"]
    assert [ax.get_ylabel() for ax in timelines] == names
    week, month, holidays = timelines[0].figure.axes[len(names) :]
    pyplot.close("all")
    assert texts(week.get_xticklabels()) == ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    np.testing.assert_allclose(week.lines[-1].get_xydata(), [*enumerate(WEEK)], atol=0.6)
    np.testing.assert_allclose(month.lines[-1].get_ydata(), TRUTH.season_30[:30], atol=0.8)
    place = texts(holidays.get_yticklabels()).index("Labor Day")
    on_the_day = fit.holiday_effects().loc[("Labor Day", "on"), "mean"]
    assert holidays.lines[2].get_xydata()[place].tolist() == [on_the_day, place]


def test_one_axes_for_all_the_seasons_shows_their_sum(table):
    season = jaxbnp.plots.components(SEEN, table, Figure().subplots(5))[1]
    assert season.get_ylabel() == "season"
    np.testing.assert_array_equal(season.lines[0].get_ydata(), table.season)


@pytest.mark.parametrize(
    ("times", "period", "name", "first"),
    [
        (pd.date_range("2024-01-03 06:30", periods=9, freq="30min"), 48, "hour", 6.5),
        (pd.date_range("2024-01-03 06:00", periods=9, freq="h"), 168, "weekday", 2.25),
        (pd.bdate_range("2024-01-03", periods=30), 5, "weekday", 2),
        (pd.date_range("2024-04-16", periods=9), 365.25, "month", 3.5),
        (pd.period_range("2024-03", periods=9, freq="M"), 12, "month", 2),
    ],
)
def test_a_cycle_is_labelled_by_the_calendar(times, period, name, first):
    series = as_series(pd.Series(Y.to_numpy()[: len(times)], times))
    places = _on_the_calendar(series, series.index, period)
    assert (places.name, places[0]) == (name, first)


def test_the_effects_figure_draws_the_curve(fit):
    [ax], curve = fit.plot.effects(Figure().subplots()), fit.effect_curve(HEAT)
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [curve.index, curve["mean"]])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (curve.lower.min(), curve.upper.max())


def test_the_report_leads_with_the_forecast_the_components_and_the_effects(fit, tmp_path):
    page = Page(fit, tmp_path / "report.html", exog=EXOG[END:])
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = [part.partition("</h2>")[0] for part in html.split("<h2>")[1:]]
    assert headings[:5] == ["Forecast", "Components", "Effects", "Data", "Calibration"]
    assert "It rests on the values from 2023-01-14 on." in page.text
    row = np.array(page.text.partition("Labor Day ")[2].split()[:5], float)
    before, on, after = fit.holiday_effects().loc["Labor Day"].itertuples()
    np.testing.assert_allclose(
        row, [on.mean, on.lower, on.upper, before.mean, after.mean], atol=0.051
    )
    assert "Effect of one unit" not in page.text
    assert any(HEAT in figure and "change in sales" in figure for figure in page.figures())
    assert "Errors are unrelated to the covariates" in page.text
    assert "The errors depend on" not in page.text


def test_a_saved_fit_is_updated_and_forecasts_a_new_holiday_on_the_command_line(fit, run):
    fit.save("fit.nc")
    EXOG.assign(sales=Y[: END + 1]).to_csv("a.csv", date_format="%F")
    pd.read_csv("a.csv")[END:].to_csv("new.csv", index=False)
    status, _, err = run("update fit.nc new.csv")
    assert (status, "Found 1 new value(s)" in err) == (0, True), err
    status, out, err = run("forecast fit.nc --steps 4 --exog a.csv")
    assert status == 0, err
    forecast = pd.read_csv(io.StringIO(out), index_col=0)["median"]
    assert forecast.index[2] == "2023-11-23"
    np.testing.assert_allclose(forecast, 100 + TRUTH.sum(axis=1)[END + 1 : END + 5], atol=2.5)


def test_a_straight_line_through_the_u_shape_is_noticed_and_names_stay_text(run):
    EXOG.assign(sales=Y)[FIRST:END].to_csv("a.csv")
    pd.Series(PARTY, list(HOLIDAYS), name="name").to_csv("days.csv", index_label="date")
    line = "fit a.csv --column sales --model linear --lags 0 --season 7,30 --draws 50"
    status, _, err = run(f"{line} --holidays days.csv --out fit.nc --exog", HEAT)
    assert status == 0, err
    fit = jaxbnp.load("fit.nc")
    page = Page(fit, Path("report.html"))
    assert f"The errors depend on {HEAT!r}, so the model misses the shape" in page.text
    assert 'Set regression="smooth" in its Structure.' in page.text
    assert "script" not in page.tags
    assert f"{PARTY} -" in page.text
    assert any(PARTY in figure for figure in page.figures())
    assert "Effect of one unit" in page.text


@pytest.fixture
def unsampled(monkeypatch):
    """In the place of sampling, `auto` raises an error that names its candidates."""

    def stop(jobs, *_):
        raise InputError(", ".join(jobs))

    monkeypatch.setattr("jaxbnp.automatic.choosing.weigh_by_trial_runs", stop)


@pytest.mark.usefixtures("unsampled")
def test_holidays_reach_auto_from_every_caller(run):
    from jaxbnp.sktime import Forecaster

    Y.to_csv("a.csv")
    for options in ("", "--all-columns"):
        assert "the holidays of AU-VIC" in run(f"fit a.csv --holidays au-vic {options}")[2]
    for call in (
        lambda: jaxbnp.auto_many({"north": Y}, holidays="AU-VIC"),
        lambda: jaxbnp.forecast_many({"north": Y}, 2, holidays="AU-VIC"),
        lambda: Forecaster(options={"holidays": "AU-VIC"}).fit(Y),
    ):
        with pytest.raises(InputError, match="the holidays of AU-VIC"):
            call()


@pytest.mark.parametrize(
    ("options", "content", "message"),
    [
        ("--holidays XX", "", 'holidays="XX" is not known'),
        ("--holidays absent.csv", "", "absent.csv: There is no such file"),
        ("--holidays days.csv", "date\n2023-05-01\n2023-06-01", "needs two columns"),
        ("--holidays days.csv", "date,name\n2023-05-01,\n2023-06-01,Fair", "Line 2 has no name"),
        ("--holidays days.csv", "date,name\n01/05/2023,Fair", "--date-order"),
        ("--holidays US --no-time --column sales", "", "need a series with dates"),
    ],
)
@pytest.mark.usefixtures("unsampled")
def test_bad_holidays_get_one_line(run, options, content, message):
    Y.to_csv("a.csv")
    Path("days.csv").write_text(content)
    status, out, err = run(f"fit a.csv {options}")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_on_logs_a_long_season_has_no_ripple_of_a_short_one():
    parts = {"trend": np.zeros(2), "season_7": np.log([1, 3]), "season_365.25": np.log([2, 2])}
    found = in_units_of_y(parts, np.exp)
    np.testing.assert_allclose([found["season_365.25"], found["season_7"]], [[1, 1], [0, 4]])
