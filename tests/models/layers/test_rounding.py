"""Counts and censored values."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxbnp
from jaxbnp import Censored, Counts, InputError, Structure
from jaxbnp.data.coarse import Whole
from tests.known import Regressions, autoregression, known_fit

study = pytest.mark.study
HELD = Censored(lower=-0.3, upper=1.0)
CASES = {
    "counts": (Regressions(components=2), Counts(), None),
    "censored": (Regressions(components=2), HELD, None),
    "structure": (jaxbnp.LinearAR(), Counts(), Structure(season=3, regression=True)),
    "DensityAR": (jaxbnp.DensityAR(truncation=3), Counts(), None),
    "LocalAR": (jaxbnp.LocalAR(submodels=3), Counts(), None),
    "GPMTD": (jaxbnp.GPMTD(), Counts(), None),
    "TanhAR": (jaxbnp.TanhAR(truncation=3), HELD, None),
    "everything": (jaxbnp.TanhAR(2, truncation=3, select=True), Censored(0), Structure("level")),
}


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=() if own == "counts" else study) for own in CASES]
)
def test_joint_distribution(name):
    model, observation, structure = CASES[name]
    result = jaxbnp.geweke_test(
        model, points=8, covariates=1, sweeps=5, observation=observation, structure=structure
    )
    assert result.passed, result


@given(st.floats(-5, 3000))
def test_a_latent_value_lies_in_the_cell_of_its_count(z):
    whole = Whole()
    warped, low, high = whole.cell(np.array(z))
    assert low <= z <= high
    assert whole.forward(whole.inverse(np.array(z))) == pytest.approx(warped)
    assert whole.up_to(whole.inverse(np.array(z))) == pytest.approx(high)


@pytest.fixture(scope="module")
def sales():
    return np.random.default_rng(0).poisson(np.exp(autoregression(520) / 2 - 0.5))


@pytest.fixture(scope="module")
def fit(sales):
    return jaxbnp.fit(Regressions(), sales[:120], observation=Counts())


@pytest.mark.quick
def test_every_result_describes_one_law_on_the_whole_numbers(fit):
    forecast = fit.forecast(3)
    chances = forecast.probabilities()
    counts = chances.columns.to_numpy()
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-4)
    np.testing.assert_allclose(chances.cumsum(axis=1), forecast.cdf(counts))
    np.testing.assert_allclose(chances @ counts, forecast.mean(), atol=5e-3)
    second = forecast.std() ** 2 + forecast.mean() ** 2
    np.testing.assert_allclose(chances @ counts**2, second, rtol=3e-2)
    np.testing.assert_array_equal(
        forecast.quantile(0.9), (chances.cumsum(axis=1) < 0.9).sum(axis=1)
    )
    np.testing.assert_allclose(forecast.probability(above=0), 1 - chances[0])
    assert not forecast.pdf([-1, 0.5]).any()
    paths = forecast.paths.values
    assert (paths % 1 == 0).all()
    assert paths.min() == 0
    np.testing.assert_allclose((paths == 0).mean(axis=0), chances[0], atol=2 / np.sqrt(len(paths)))


def test_scores_are_log_probabilities_with_uniform_pits(fit, sales):
    scores = fit.score(sales[120:])
    assert scores["log_score"].iloc[0] == pytest.approx(
        np.log(fit.forecast(1).pdf(sales[120]).item())
    )
    # The limit of Kolmogorov's statistic at one in a thousand, with the fit's error and the test's.
    assert stats.kstest(scores["pit"], "uniform").statistic < 1.95 * np.sqrt(1 / 120 + 1 / 400)
    total = fit.to_arviz(log_likelihood=True)["log_likelihood"]["y"].sum("time")
    np.testing.assert_allclose(total, fit.posterior["total_log_likelihood"])


def test_censoring_recovers_what_the_limits_hide():
    latent = np.random.default_rng(0).normal(size=300)
    y = latent.clip(HELD.lower, HELD.upper)
    fit = jaxbnp.fit(Regressions(), y, observation=HELD)
    at, slack = fit.transition([y.mean()]), 4 * np.sqrt(0.25 / 300)
    np.testing.assert_allclose(at.pdf([-0.3, 1.0])[0], stats.norm.cdf([-0.3, -1]), atol=slack)
    assert abs(at.mean().item() - y.mean()) < 4 * y.std() / np.sqrt(300)
    assert at.quantile([0.01, 0.99]).values.tolist() == [[-0.3, 1.0]]
    hidden = fit.latent()["mean"][1:][y[1:] == HELD.lower]
    assert abs(hidden.mean() - latent[latent < HELD.lower].mean()) < 4 * 0.6 / np.sqrt(len(hidden))
    total = fit.to_arviz(log_likelihood=True)["log_likelihood"]["y"].sum("time")
    np.testing.assert_allclose(total, fit.posterior["total_log_likelihood"])


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1, 2, -1], {"observation": Counts()}, "never negative"),
        ([1, 2, 0.5], {"observation": Counts()}, "whole numbers"),
        ([1, 2, 3], {"observation": Counts(), "transform": "log"}, "no transform"),
        ([1, 2, 3], {"observation": Counts(), "structure": Structure(power=0.5)}, "power"),
        ([1, 2, 3], {"observation": Censored(upper=2)}, "beyond the limits"),
    ],
)
def test_mistakes_are_named(y, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxbnp.fit(Regressions(), y * 9, **options)


@pytest.mark.parametrize("limits", [(), (1, 0), (np.nan,), ("0",)])
def test_limits_are_checked(limits):
    with pytest.raises(InputError, match="lower"):
        Censored(*limits)


def test_a_shock_is_its_own_first_response_and_densities_are_not_ranked_in_silence(fit, sales):
    assert fit.impulse_response(1, 2).mean()[0] == 1
    with pytest.warns(jaxbnp.DataWarning, match="differ in kind"):
        jaxbnp.compare([fit, known_fit(sales[:120], [0.2])], sales[120:125])


def test_a_figure_shows_the_probabilities_of_whole_numbers(fit):
    at = fit.transition([2])
    counts, heights = at.plot().lines[0].get_data()
    np.testing.assert_allclose(heights, at.pdf(np.arange(len(counts)))[0])
    assert at.modes()["mode"].tolist() in ([0], [1])
