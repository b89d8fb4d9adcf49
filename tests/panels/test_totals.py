"""Sums of series, whose shocks keep their correlation."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxbnp
from jaxbnp import InputError
from jaxbnp.panels.shocks import loadings
from tests.known import Regressions

MONTHS = pd.period_range("2010", periods=121, freq="M")
GROUPS = dict(zip("abcdef", ["north"] * 2 + ["south"] * 4, strict=True))


def shocks(correlation, shape):
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(shape[0], 1)), rng.normal(size=shape)
    return correlation**0.5 * common + (1 - correlation) ** 0.5 * own


def panel(correlation):
    return pd.DataFrame(10 + shocks(correlation, (len(MONTHS), 6)), MONTHS, list(GROUPS))


@pytest.fixture(scope="module")
def fits():
    return jaxbnp.fit_many(Regressions(), panel(0.7))


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_the_total_is_as_wide_as_the_sum_s_errors_were(correlation):
    """Within four Monte Carlo errors, and the 3% that each of the ranks and the prior may shift."""
    frame = panel(correlation)
    total = jaxbnp.fit_many(Regressions(), frame).total(1)
    tolerance = 4 / np.sqrt(2 * len(total.paths)) + 0.06
    assert total.std().item() == pytest.approx(frame.sum(axis=1).std(), rel=tolerance)
    np.testing.assert_allclose(total.y, frame.sum(axis=1))


def test_groups_add_up_path_by_path_and_each_series_keeps_its_forecast(fits):
    whole, groups = fits.total(3), fits.total(3, by=GROUPS)
    np.testing.assert_allclose(groups["north"].paths + groups["south"].paths, whole.paths)
    assert whole.to_frame([0.5, 0.9]).columns.equals(
        fits["a"].forecast(1).to_frame([0.5, 0.9]).columns
    )
    assert whole.index.equals(fits["a"].forecast(3).index)
    alone = fits.total(3, by=dict.fromkeys(GROUPS) | {"a": "a"})["a"]
    level = fits["a"].forecast(3).quantile(0.2).values
    assert abs(alone.probability(below=level) - 0.2).max() < 4 * 0.4 / np.sqrt(len(alone.paths))
    assert whole.plot(Figure().subplots()).get_ylabel() == "total"


def test_no_series_is_left_out_in_silence(fits):
    with pytest.raises(InputError, match=r"no group for 1 series \('f'\)"):
        fits.total(1, by=pd.Series(GROUPS)[:-1])
    with pytest.raises(InputError, match="does not have"):
        fits.total(1, by=GROUPS | {"z": "south"})
    series = dict(panel(0).items())
    with pytest.warns(jaxbnp.DataWarning):
        ragged = jaxbnp.fit_many(
            Regressions(), series | {"a": series["a"][:-2], "b": 0 * series["b"]}
        )
    with pytest.raises(InputError, match=r"\('b'\) could not be fitted"):
        ragged.total(1)
    with pytest.warns(jaxbnp.DataWarning, match=r"\('a'\) end before"):
        total = ragged.total(1, by=dict.fromkeys(GROUPS, "all") | {"b": None})["all"]
    assert total.index[0] == MONTHS[-1] + 1
    with pytest.raises(InputError, match="pool=True"):
        fits.clusters()


@pytest.mark.quick
def test_a_young_series_is_tied_to_the_others_as_they_are():
    errors = shocks(0.5, (120, 40)).T
    errors[:10, :-2] = np.nan
    ties = loadings(errors)
    of_periods = np.array([tie.of_periods for tie in ties])
    np.testing.assert_allclose((of_periods**2).sum(axis=1) + [tie.own**2 for tie in ties], 1)
    correlations = of_periods @ of_periods.T
    old = correlations[10:, 10:][np.triu_indices(30, 1)].mean()
    assert correlations[:10, 10:].mean() == pytest.approx(old, abs=0.08)


def test_unpooled_fits_are_saved_and_updated(fits, tmp_path):
    fits.save(tmp_path / "panel.nc")
    loaded = jaxbnp.load(tmp_path / "panel.nc", model=Regressions())
    np.testing.assert_array_equal(loaded.total(2).paths, fits.total(2).paths)
    later = loaded.update({"a": [10.5], ("g", 1): panel(0)["a"]})
    assert (len(later["a"].y), list(later)[-1], len(loaded)) == (122, ("g", 1), 6)
