import matplotlib as mpl
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxbnp.plots.axes import label, literal, time_axis


@given(st.text(r"ab $\_^{}", max_size=12))
def test_any_name_is_printed_as_it_stands(name):
    assert Text()._preprocess_math(literal(name)) == (name, False)


def test_tex_gets_its_own_escapes():
    with mpl.rc_context({"text.usetex": True}):
        assert literal("a_b $5 100%") == r"a\_b \$5 100\%"


def test_a_label_can_still_be_replaced_by_a_formula():
    ax = Figure().subplots()
    label(ax, "US$")
    assert ax.set_xlabel("$y_t$").get_parse_math()


@pytest.mark.parametrize(
    ("index", "tick"),
    [
        (pd.RangeIndex(2001, 2005), "2003"),
        (pd.period_range("1500-01", periods=4, freq="M"), "1500-03"),
        (pd.timedelta_range(0, periods=4, freq="D"), "2 days 00:00:00"),
        (pd.date_range("2024-05-01 09:00", periods=4, freq="h", tz="Asia/Kolkata"), "11:00"),
    ],
)
def test_ticks_read_as_the_times_do(index, tick):
    ax = Figure().subplots()
    places = time_axis(ax, index)
    ax.plot(places, [0, 1, 0, 1])
    ticks = {own.get_text(): own.get_position()[0] for own in ax.get_xticklabels()}
    assert ticks[tick] == pytest.approx(places[2], abs=1e-6)
