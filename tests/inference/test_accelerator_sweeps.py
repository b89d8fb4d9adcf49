"""The forms that sweeps take on an accelerator, run on the CPU."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxbnp
from jaxbnp import LinearAR, Structure
from jaxbnp.backend import hardware
from jaxbnp.data.series import as_series
from jaxbnp.inference.options import FitOptions
from jaxbnp.numerics.variates import log_gamma
from tests.known import autoregression
from tests.layers.structure.test_sweeps import WHOLE
from tests.support import prepared

pytestmark = pytest.mark.usefixtures("x64")
study = pytest.mark.study


def on_both(function, monkeypatch, *arguments):
    results = []
    for on_cpu in True, False:
        monkeypatch.setattr(hardware, "on_cpu", lambda on_cpu=on_cpu: on_cpu)
        results.append(jax.tree.leaves(jax.jit(lambda *given: function(*given))(*arguments)))
    return zip(*results, strict=True)


def test_the_filter_and_its_gradient_are_those_of_the_scan(monkeypatch):
    y, exog = 50 + autoregression(150).cumsum() / 3, autoregression(150, seed=1)
    y[[5, 31, 32, 100]] = np.nan
    model, data = FitOptions(structure=WHOLE).posed(LinearAR(1), as_series(y, exog)).sampled
    params = jax.jit(model.initial)(jax.random.key(0), data)
    density = jax.value_and_grad(model.log_density)
    for scanned, solved in on_both(density, monkeypatch, params, data):
        np.testing.assert_allclose(solved, scanned, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", ["DensityAR", "TanhAR"])
def test_the_force_is_that_of_the_cpu(name, monkeypatch):
    model = getattr(jaxbnp, name)(2, truncation=4)
    data = prepared(model, autoregression(40))[1]
    kernel, params = model.sweep()["hamiltonian"], jax.jit(model.initial)(jax.random.key(0), data)

    def force(params, data):
        return kernel.force(params, data)(kernel.block.read(params, data))

    for expected, fused in on_both(force, monkeypatch, params, data):
        np.testing.assert_allclose(fused, expected, atol=1e-3 * (1 + abs(expected).max()))


def test_gamma_variates_need_no_loop(monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    draws = np.exp(jax.jit(lambda key: log_gamma(key, np.full(5000, 0.3)))(jax.random.key(0)))
    assert stats.kstest(draws, stats.gamma(0.3).cdf).pvalue > 1e-3


SWEEPS = {
    "DensityAR": (jaxbnp.DensityAR(1, truncation=3), None),
    "TanhAR": (jaxbnp.TanhAR(1, truncation=3), None),
    "LocalAR": (jaxbnp.LocalAR(1, submodels=3), None),
    "GPMTD": (jaxbnp.GPMTD(2), None),
    "filter": (LinearAR(1), Structure(season=3, volatility=True)),
    "block": (LinearAR(1), Structure(season=3, method="block")),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "DensityAR" else study) for name in SWEEPS]
)
def test_joint_distribution(name, monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    model, structure = SWEEPS[name]
    points = 24 if name == "block" else 8
    result = jaxbnp.geweke_test(
        model, points=points, sweeps=5, replicates=1000, structure=structure
    )
    assert result.passed, result
