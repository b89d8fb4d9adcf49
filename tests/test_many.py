from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars
import pytest

import jaxbnp
from jaxbnp import InputError
from jaxbnp.data.series import as_series
from jaxbnp.inference.batches import sample_together
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.rounds import Round, sample
from jaxbnp.inference.sampling import programs
from tests.kernels.test_general import Line
from tests.known import autoregression

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.ConvergenceWarning")
SHORT = {"chains": 1, "draws": 4, "warmup": 2}


@pytest.mark.filterwarnings("ignore::jaxbnp.DataWarning")
def test_two_hundred_series_of_unequal_lengths_share_one_sampler():
    @dataclass(frozen=True)
    class Fresh(Line):
        pass

    series = {i: autoregression(150 + i // 2, seed=i) for i in range(200)}
    before = programs._compile.cache_info().misses
    fits = jaxbnp.fit_many(Fresh(), series, **SHORT)
    assert programs._compile.cache_info().misses == before + 1
    assert [len(fit.y) for fit in fits.values()] == [len(y) for y in series.values()]


@pytest.mark.quick
def test_a_bad_series_is_reported_and_the_rest_are_those_of_fit():
    frame = pd.DataFrame(
        {"a": autoregression(), "flat": 1.0, "words": "x", "b": autoregression(seed=1)},
        pd.period_range("2001-01", periods=120, freq="M"),
    )
    with pytest.warns(jaxbnp.DataWarning, match=r"2 series \('flat', 'words'\)"):
        fits = jaxbnp.fit_many(Line(), frame, **SHORT)
    assert list(fits) == ["a", "b"]
    assert "constant" in fits.summary().loc["flat", "error"]
    assert isinstance(fits.errors["words"], InputError)
    assert fits["b"].posterior.equals(jaxbnp.fit(Line(), frame["b"], **SHORT).posterior)
    assert fits["a"].forecast(1).index[0] == pd.Period("2011-01")
    with pytest.raises(KeyError, match="constant"):
        fits["flat"]


def test_polars_frames_and_covariates_of_each_series():
    frame = polars.DataFrame({"a": autoregression(), "b": autoregression(seed=1)})
    days = polars.Series("day", np.arange(120).astype("datetime64[D]"))
    dated = jaxbnp.fit_many(Line(), frame.with_columns(days), **SHORT)
    assert list(dated) == ["a", "b"]
    assert dated["b"].forecast(1).index[0] == pd.Timestamp("1970-05-01")
    with pytest.warns(jaxbnp.DataWarning, match="'b'.* exog"):
        fits = jaxbnp.fit_many(Line(), frame, exog={"b": np.ones(3)}, **SHORT)
    assert list(fits) == ["a"]


@pytest.mark.parametrize(
    ("series", "options", "cause"),
    [
        ([1, 2, 3], {}, "mapping"),
        ({}, {}, "at least one"),
        (pd.DataFrame(np.eye(9)[:, :2], columns=["a", "a"]), {}, "same name"),
        ({"a": [1, 1, 1, 1, 1, 1]}, {}, "No series.*constant"),
        ({"a": autoregression()}, {"draws": 0}, "^draws"),
        ({"a": autoregression()}, {"transform": "cube"}, "^transform"),
    ],
)
def test_mistakes_are_named(series, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxbnp.fit_many(Line(), series, **options)


@pytest.mark.parametrize("width", [None, 3])
def test_series_that_run_together_get_their_own_draws(width):
    options, ys = FitOptions(**SHORT | {"chains": 2}), [autoregression(seed=i) for i in range(2)]
    jobs = [options.job(options.posed(Line(), as_series(y))) for y in ys]
    for job, run in zip(jobs, sample_together([*map(Round, jobs)], width), strict=True):
        for name, alone in sample(job).draws.items():
            np.testing.assert_allclose(run.draws[name], alone, rtol=1e-9)


def test_forecasts_come_as_one_tidy_frame():
    days = pd.period_range("2001-01", periods=120, freq="M")
    series = {"a": pd.Series(autoregression(), days), "b": pd.Series(autoregression(seed=1), days)}
    long = pd.concat(series, names=["unique_id", "ds"]).rename("y").reset_index()
    table = jaxbnp.forecast_many(long, 2, model=Line(), prob=0.8, **SHORT)
    assert table[["series", "step"]].to_numpy().tolist() == [["a", 1], ["a", 2], ["b", 1], ["b", 2]]
    fits = jaxbnp.fit_many(Line(), series, **SHORT)
    pd.testing.assert_frame_equal(table, fits.forecast(2, prob=0.8))
    alone = fits["b"].forecast(2).to_frame(0.8)
    np.testing.assert_array_equal(table.set_index("time")[2:][alone.columns], alone)
    with pytest.raises(InputError, match="no option draws"):
        jaxbnp.auto_many(series, draws=4)
