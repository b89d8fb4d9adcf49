"""The moves that DensityAR adds on a long series: along the ridge, in the power, and renewals."""

import functools

import jax
import numpy as np
import pytest

from jaxbnp import DensityAR, MeasurementError, geweke_test
from jaxbnp.data.design import pad
from jaxbnp.kernels import Sweep, gibbs
from jaxbnp.models.density_ar import renewal, ridge

MODEL = DensityAR(1, truncation=4)


def with_moves(model, **moves):
    """The moves on data of any length, with only the Gibbs steps that must follow them."""
    sweep = model.sweep().replace(**{k: gibbs(model._bound(move)) for k, move in moves.items()})
    return Sweep({name: sweep[name] for name in sweep if name != "hamiltonian"})


@pytest.mark.parametrize("seed", range(3))
def test_the_ridge_moves_the_gates_and_leaves_the_transition_as_it_is(seed):
    rng = np.random.default_rng(seed)
    data = pad(rng.normal(size=(64, 2)), rng.normal(size=64), {"noise_floor": 0.0})
    with jax.enable_x64(True):
        before, moved = walked(jax.random.key(seed), data)
        old, new = (MODEL.mixture(params, data.x) for params in (before, before | moved))
    assert (moved["gate_mean"] != before["gate_mean"]).all()
    for field, same in zip(old, new, strict=True):
        np.testing.assert_allclose(field, same, rtol=1e-8, atol=1e-8)


@jax.jit
def walked(key, data):
    params = MODEL.sample_prior(key, data)
    return params, ridge._walk_ridge(MODEL._form(data), key, params, np.ones(4, bool))


joint_test = functools.partial(geweke_test, covariates=1)


@pytest.mark.parametrize(
    "prior", ["default", pytest.param("paper", marks=pytest.mark.study)], ids=str
)
def test_the_moves_pass_the_joint_distribution_test(prior):
    model = DensityAR(1, truncation=6, prior=prior)
    result = joint_test(model, with_moves(model, renewal=renewal.renew, ridge=ridge.move_gates))
    assert result.passed, result


@pytest.mark.study
@pytest.mark.parametrize("options", [{"gate": "full"}, {"stationary": True}], ids=str)
def test_renewals_pass_it_in_the_other_forms(options):
    model = DensityAR(1, truncation=6, **options)
    sweep = with_moves(model, renewal=renewal.renew)
    result = geweke_test(model, sweep, covariates=int("gate" in options))
    assert result.passed, result


@pytest.mark.study
@pytest.mark.parametrize(
    ("options", "layer"),
    [
        ({}, {}),
        ({"mean": "gp"}, {}),
        ({"select": True}, {}),
        ({}, {"observation": MeasurementError(0.3)}),
    ],
    ids=["bare", "gp", "select", "latent"],
)
def test_the_whole_sweep_of_a_long_series_passes_it(options, layer, monkeypatch):
    monkeypatch.setattr("jaxbnp.models.density_ar.model._MORE_MOVES_ROWS", 0)
    result = joint_test(DensityAR(1, truncation=5, **options), replicates=1000, **layer)
    assert result.passed, result


@pytest.mark.study
def test_a_ridge_without_its_jacobian_fails_it(monkeypatch):
    right = ridge._log_prior

    def wrong(form, params, occupied):
        return right(form, params, occupied) - jax.numpy.log(params["gate_var"]).sum()

    monkeypatch.setattr(ridge, "_log_prior", wrong)
    assert not joint_test(MODEL, with_moves(MODEL, ridge=ridge.move_gates)).passed
