"""The pooled sweeps leave the posterior as it is."""

from dataclasses import replace

import numpy as np
import pytest

import jaxbnp
from jaxbnp import LinearAR, Structure
from jaxbnp.backend import hardware
from jaxbnp.data.series import as_series
from jaxbnp.data.time.calendar import Calendar
from jaxbnp.inference.options import FitOptions
from jaxbnp.layers.pooling.approximation import Approximation
from jaxbnp.layers.pooling.panel import Panel
from jaxbnp.panels.pool import Pool

study = pytest.mark.study
SERIES = [[9, 12, 10, 11, 13, np.nan, 10], [4, 6, 5, 7], [20]]


def joint_test(model, observation=None):
    series = [as_series(np.array(y, float), shared=Calendar()) for y in SERIES]
    options = FitOptions(structure=Structure(season=3), observation=observation)
    pool = Pool.of(model, options, series).with_prior(gaps=8, wave_sd=np.full(12, 0.3))
    chosen = series if isinstance(model, LinearAR) else series[:1] * 3  # others need five values
    panel, data = Panel.of([pool.posed(each, 8).sampled for each in chosen])
    return jaxbnp.geweke_test(replace(panel, clusters=3), data=data, sweeps=4, replicates=1500)


def test_joint_distribution():
    result = joint_test(LinearAR(1))
    assert result.passed, result
    assert result.info["series_centers_acceptance"] > 0.1  # or the test would have little power
    assert result.info["series_cluster_acceptance"] > 0.1


@study
def test_joint_distribution_of_counts():
    result = joint_test(LinearAR(1), jaxbnp.Counts())
    assert result.passed, result


@study
def test_joint_distribution_around_a_mixture():
    result = joint_test(jaxbnp.TanhAR(1, truncation=3))
    assert result.passed, result


@study
def test_joint_distribution_on_an_accelerator(monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    result = joint_test(LinearAR(1))
    assert result.passed, result


@pytest.fixture
def firm_guess(monkeypatch):
    """The moves are exact under any approximation. The pilot learns one too flat to show that."""

    def learn(self, *_):
        ones = 1 + 0 * self.mean
        return Approximation(mean=0 * ones, gradient=ones, variance=ones, covariance=-ones)

    monkeypatch.setattr(Approximation, "learn", learn)


@study
def test_joint_distribution_under_a_wrong_approximation(firm_guess):
    result = joint_test(LinearAR(1))
    assert result.passed, result
    assert result.info["series_centers_acceptance"] > 0.1
    assert result.info["series_cluster_acceptance"] > 0.1


@study
def test_forgetting_the_prior_of_the_scores_fails(monkeypatch, firm_guess):
    traits = Approximation.traits
    monkeypatch.setattr(Approximation, "traits", lambda *a, **k: (traits(*a, **k)[0], 0.0))
    assert not joint_test(LinearAR(1)).passed
