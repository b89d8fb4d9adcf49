"""Long-tailed and skew errors."""

import math

import numpy as np
import pytest
from scipy import stats

import jaxbnp
from jaxbnp import GPMTD
from jaxbnp.models.gpmtd import errors
from tests.models.gpmtd.test_sweeps import SPREAD_OUT

study = pytest.mark.study


def shape_of(dof, skew):
    return np.array([np.log(dof - 2) - 1.5, skew / 1.5])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("dof", [2.5, 3, 5, 10, 50])
@pytest.mark.parametrize("skew", [0, 1])
def test_the_tails_are_those_of_the_t_out_to_one_in_ten_thousand(dof, skew):
    mixture, exact = errors.standard_error(shape_of(dof, skew)), stats.nct(dof, skew)
    assert mixture.mean() == pytest.approx(0, abs=1e-12)
    tails, width = np.array([1e-4, 1e-3, 0.01, 0.1, 0.5]), np.sqrt(1 + skew**2 / (2 * dof))
    lower, upper = ((ends(tails) - exact.mean()) / width for ends in (exact.ppf, exact.isf))
    np.testing.assert_allclose(mixture.cdf(lower), tails, rtol=0.05)
    np.testing.assert_allclose(1 - mixture.cdf(upper), tails, rtol=0.05)


@pytest.mark.parametrize(
    ("law", "sampler", "prior", "smoothness"),
    [
        ("skew-t", "auto", SPREAD_OUT, 0.5),
        pytest.param("t", "auto", SPREAD_OUT, 2.5, marks=study),
        pytest.param("t", "gibbs", "paper", 1.5, marks=study),
        pytest.param("skew-t", "gibbs", "paper", math.inf, marks=study),
    ],
)
def test_joint_distribution(law, sampler, prior, smoothness):
    model = GPMTD(2, prior=prior, smoothness=smoothness, errors=law)
    result = jaxbnp.geweke_test(model, sampler, sweeps=6)
    assert result.passed, result


@study
def test_long_tails_leave_the_weight_to_the_true_lag(tmp_path):
    y = np.random.default_rng(0).standard_t(3, 400)
    for time in range(2, len(y)):
        y[time] += 0.7 * y[time - 2]
    fit = jaxbnp.fit(GPMTD(3, errors="t"), y)
    assert fit.lag_weights().loc[2, "mean"] > 0.97
    dof = fit.summary().loc["error_dof"]
    assert abs(dof["mean"] - 3) < 3 * dof["sd"]
    np.testing.assert_allclose(fit.allocations().sum("lag"), 1)
    curve = fit.lag_function(2, [-2, 2], prob=0.999)
    assert ((curve.lower < [-1.4, 1.4]) & (curve.upper > [-1.4, 1.4])).all()
    fit.save(tmp_path / "fit.nc")
    assert jaxbnp.load(tmp_path / "fit.nc").model == fit.model


def test_another_law_is_refused():
    with pytest.raises(jaxbnp.InputError, match="skew-t"):
        GPMTD(errors="cauchy")
