"""An update gives the posterior of the longer series."""

import numpy as np
import pandas as pd
import pytest

import jaxbnp
from jaxbnp import InputError
from jaxbnp.data.matching import match
from jaxbnp.inference.problem import pose
from jaxbnp.predictive import reweighting
from tests.known import Regressions, autoregression, known_fit
from tests.support import assert_same_mean

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.DataWarning")
Y = pd.Series(autoregression(), pd.period_range("2001-01", periods=120, freq="M"))


@pytest.fixture(scope="module")
def fit():
    return jaxbnp.fit(Regressions(), Y[:100])


def assert_agree(updated, fresh):
    pair = [own.transition([-1.0, 2.0]) for own in (updated, fresh)]
    for point in range(2):
        assert_same_mean(*(own.mean(per_draw=True)[..., point] for own in pair))
        assert_same_mean(*(own.quantile(0.9, per_draw=True)[..., point] for own in pair))


@pytest.mark.parametrize("shift", [0, 5])
def test_twenty_single_updates_agree_with_a_fresh_fit(fit, shift):
    y = Y + shift * (np.arange(120) >= 110)
    for time in range(100, 120):
        fit = fit.update(y[time : time + 1])
    pd.testing.assert_series_equal(fit.y, y, check_names=False)
    assert_agree(fit, jaxbnp.fit(Regressions(), y, seed=1))


def test_the_weights_move_the_posterior_and_take_no_sweep(fit, monkeypatch):
    monkeypatch.setattr("jaxbnp.inference.rounds.run_with_shared_warmup", None)
    new = [1.0, 2.0]
    updated = fit.update(new)
    assert "the last 2 by reweighting" in repr(updated)
    assert len(fit.y) == 100
    before = fit.transition([1.0]).mean(per_draw=True)[..., 0]
    weights = fit.transition([Y.iloc[99], new[0]]).pdf(new, per_draw=True).values
    weights = weights[..., 0, 0] * weights[..., 1, 1]
    expected = np.average(before, weights=weights)
    after = updated.transition([1.0]).mean().item()
    assert abs(after - expected) < before.std() * 4 / np.sqrt(before.size) < after - before.mean()


def test_a_surprise_sets_the_chains_going_again(fit):
    updated = fit.update([12.0])
    assert "reweighting" not in repr(updated)
    assert updated.diagnostics.converged


@pytest.mark.quick
def test_an_updated_fit_is_saved_and_goes_on(fit, tmp_path):
    updated = fit.update(Y[100:102])
    updated.save(tmp_path / "fit.nc")
    loaded = jaxbnp.load(tmp_path / "fit.nc", model=Regressions())
    assert loaded.posterior.identical(updated.posterior)
    assert loaded.update(Y[102:103]).posterior.equals(updated.update(Y[102:103]).posterior)
    assert len(loaded.extend(10).y) == 102
    assert loaded.to_arviz(log_likelihood=True)["log_likelihood"]["y"].sizes["time"] == 101


def test_skipped_periods_are_gaps(fit):
    assert fit.update(Y[102:104]).y[100:].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("new", "exog", "cause"),
    [
        (Y[99:101].set_axis(Y.index[[99, 99]]), None, "y_new"),
        (["a"], None, "y_new"),
        ([], None, "y_new"),
        ([1], [1], "exog"),
    ],
)
def test_mistakes_are_named(fit, new, exog, cause):
    with pytest.raises(InputError, match=cause):
        fit.update(new, exog)


def test_a_batch_beyond_the_data_starts_afresh(fit):
    for new, afresh in [([0.5, 0.1], False), ([30.0, 30.1], True)]:
        longer = pose(fit.model, match(fit._series, new).series, fit._problem.transform)
        assert (reweighting.starts(fit._problem, fit._run, None, longer) is None) == afresh


@pytest.mark.filterwarnings("ignore::jaxbnp.ConvergenceWarning")
def test_a_new_wild_value_is_announced(fit):
    with pytest.warns(jaxbnp.DataWarning, match="wild value, 1000"):
        fit.update([1000.0])


def test_a_revised_value_and_a_late_one_reach_the_posterior(fit):
    y = Y[:100].mask(np.arange(100) == 50, 9.0)
    spoilt = jaxbnp.fit(Regressions(), y.mask(np.arange(100) == 80))
    mended = spoilt.update(Y[[Y.index[50], Y.index[80]]])
    pd.testing.assert_series_equal(mended.y, fit.y)
    assert_agree(mended, fit)


def test_rows_that_were_seen_change_nothing(fit):
    assert fit.update(Y[:98]).posterior.identical(fit.posterior)


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (1024, 31), (4096, 2), (4096, 1)])
def test_resampling_realises_the_whole_shift_however_short_the_chains(chains, draws):
    """Weights of exp(x / 2) take a standard normal to a mean of 1/2. Each chain stays near its
    own start, as short ones do."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(chains, draws))
    if draws < 100:
        x = 0.6 * x + 0.8 * rng.normal(size=(chains, 1))
    weights = np.exp(x / 2)
    moved = x.ravel()[reweighting.resample(x / 2, rng.random())]
    assert abs(moved.mean() - np.average(x, weights=weights)) < 4 / np.sqrt(x.size)


def test_resampling_keeps_superchains_apart():
    """Or the nested R-hat would lose sight of starts that disagree."""
    log_weights = np.random.default_rng(0).normal(size=(1024, 4)) / 2
    superchain = reweighting.resample(log_weights, 0.3) // 4 % 16
    assert np.mean(superchain == np.arange(1024)[:, None] % 16) > 0.85


def test_weights_that_leave_out_a_chain_are_not_used():
    log_weights = np.zeros((4, 100)) - 9 * (np.arange(4) == 3)[:, None]
    assert not reweighting.Reweighting(None, log_weights, None).usable


def test_scores_are_of_the_rows_that_the_fit_has_not_seen():
    fit = known_fit(Y[:40], [0.5])
    pd.testing.assert_frame_equal(fit.score(Y[38:42]), fit.score(Y[40:42]))
    plain = known_fit(Y[:40].to_numpy(), [0.5]).score(Y[38:42].to_numpy())
    np.testing.assert_allclose(plain, fit.score(Y[40:42]))
    revised = fit.score(Y[39:41].mask([True, False], 6.0))
    assert revised["mean"].tolist() == pytest.approx([3.0])
    with pytest.raises(InputError, match="seen every row"):
        fit.score(Y[30:40])


def test_a_labelled_history_goes_where_its_labels_say():
    fit = known_fit(Y[:40], [0.5, 0.25])
    later = fit.forecast(1, history=Y[40:41]).to_frame()
    assert later.index[0] == Y.index[41]
    assert later["mean"].item() == pytest.approx(0.5 * Y.iloc[40] + 0.25 * Y.iloc[39])
    revised = fit.forecast(1, history=0 * Y[38:39] + 8).to_frame()
    assert revised.index[0] == Y.index[40]
    assert revised["mean"].item() == pytest.approx(0.5 * Y.iloc[39] + 2)
    with pytest.warns(jaxbnp.DataWarning, match="to_numpy"):
        fit.forecast(1, history=Y[10:12])


def test_a_later_history_takes_its_covariates_from_exog():
    price = pd.DataFrame({"price": np.arange(120.0) % 7}, Y.index)
    fit = known_fit(Y[:40], [0.5, 2.0], exog=price)
    mean = fit.forecast(1, price, history=Y[40:42]).mean().item()
    assert mean == pytest.approx(0.5 * Y.iloc[41] + 2 * price["price"].iloc[42])
    with pytest.raises(InputError, match="each value of history"):
        fit.forecast(1, [3.0], history=Y[40:42])
