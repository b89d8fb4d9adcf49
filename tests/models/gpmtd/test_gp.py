"""The linear-time processes against dense Gaussian process algebra."""

import functools
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special

from jaxbnp.backend import hardware
from jaxbnp.models.gpmtd import kalman
from jaxbnp.models.gpmtd.basis import SquaredExponential
from jaxbnp.models.gpmtd.matern import Inputs, Matern, sort_ranks
from tests.support import Z_LIMIT

pytestmark = pytest.mark.usefixtures("x64")

MATERNS = [Matern(1), Matern(2), pytest.param(Matern(3), marks=pytest.mark.quick)]
ROWS = 40
rng = np.random.default_rng(0)
X = rng.uniform(-2, 2, size=(3, ROWS))
X[:, 1:4] = X[:, :1]  # ties
X[:, 5:9] = X[:, 4:5] + np.array([1e-15, 1e-12, 1e-9, 1e-5])  # near-ties
OWNER = np.r_[[0] * 9, rng.choice([-1, 0, 2], ROWS - 9)].astype(np.int32)  # function 1 is empty
VALUES = rng.normal(size=ROWS)
LOADING = np.array([10.0, 1.0, 0.3])


def correlation(process, a, b, length):
    distance = np.abs(a[:, None] - b[None]) / length
    if process == SquaredExponential():
        return np.exp(-(distance**2) / 2)
    r = math.sqrt(2 * process.states - 1) * distance
    return [1, 1 + r, 1 + r + r**2 / 3][process.states - 1] * np.exp(-r)


@functools.cache
def inputs_for(process):
    knots = np.stack([process.place_knots(x) for x in X])
    return Inputs(*map(jnp.asarray, (X, knots, *sort_ranks(X, knots))))


@functools.cache
def compiled(process):
    inputs, owner = inputs_for(process), jnp.asarray(OWNER)

    def evidence(loading, length):
        columns = jnp.stack([jnp.ones(ROWS), VALUES])
        return process.evidence(inputs, owner, columns, loading, length)

    def draw(key, values, loading, length):
        prior_key, noise_key = jax.random.split(key)
        prior = jax.random.normal(prior_key, process.innovation_shape(inputs))
        drawn = process.condition(noise_key, prior, inputs, owner, values, loading, length)
        return process.realise(drawn, inputs, length)

    def draws(*args):
        return jax.lax.map(lambda key: draw(key, *args), jax.random.split(jax.random.key(0), 1500))

    return jax.jit(evidence), jax.jit(draws)


def assert_evidence(process, length, tolerance):
    log_det, gram = jax.device_get(compiled(process)[0](LOADING, np.full(3, length)))
    for k, x in enumerate(X):
        own, columns = x[k == OWNER], np.c_[np.ones(ROWS), VALUES][k == OWNER]
        dense = np.eye(len(own)) + LOADING[k] ** 2 * correlation(process, own, own, length)
        assert log_det[k] == pytest.approx(np.linalg.slogdet(dense)[1], abs=tolerance)
        assert gram[k] == pytest.approx(columns.T @ np.linalg.solve(dense, columns), abs=tolerance)


def assert_draws(process, length):
    """The mean exactly, by linearity in the values, and the covariance by Monte Carlo."""
    draw, lengths = compiled(process)[1], np.full(3, length)
    shifted, centered = (np.asarray(draw(v, LOADING, lengths)[0]) for v in (VALUES, 0 * VALUES))
    contrasts = np.r_[np.eye(ROWS)[::8], np.diff(np.eye(ROWS), axis=0)[10::10]]
    for k, x in enumerate(X):
        prior, own = correlation(process, x, x, length), k == OWNER
        noisy = LOADING[k] ** 2 * prior[own][:, own] + np.eye(own.sum())
        gain = LOADING[k] * np.linalg.solve(noisy, prior[own]).T
        tolerance = 1e-4 if process == SquaredExponential() else 1e-8
        assert (shifted - centered)[0, k] == pytest.approx(gain @ VALUES[own], abs=tolerance)
        covariance = prior - LOADING[k] * gain @ prior[own]
        variances = np.einsum("ci,ij,cj->c", contrasts, covariance, contrasts)
        seen = ((centered[:, k] @ contrasts.T) ** 2).mean(axis=0)
        assert seen == pytest.approx(variances, rel=Z_LIMIT * np.sqrt(2 / len(centered)), abs=1e-13)
        assert (shifted[:, k, :4] == shifted[:, k, :1]).all()


@pytest.mark.parametrize("process", MATERNS)
@pytest.mark.parametrize("length", [1e-9, 1e-3, 0.1, 1.0, 30.0, 1e4, 1e9])
def test_matern_agrees_with_dense(process, length):
    assert_evidence(process, length, 1e-9)
    assert_draws(process, length)


@given(st.floats(-20, 20))
def test_likelihood_agrees_at_any_length_scale(log_length):
    assert_evidence(Matern(3), math.exp(log_length), 1e-9)


@pytest.mark.parametrize("length", [0.2, 1.0, 30.0, 1e4])
def test_squared_exponential_agrees_with_dense(length):
    assert_evidence(SquaredExponential(), length, 1e-4)
    assert_draws(SquaredExponential(), length)


@pytest.mark.parametrize("length", [0.5, 100.0])
def test_draws_follow_values_that_have_almost_no_noise(length):
    loading, truth = 1e6, np.sin(X[OWNER, np.arange(ROWS)] / length)
    drawn = compiled(Matern(3))[1](loading * truth, np.full(3, loading), np.full(3, length))[0]
    errors = (np.asarray(drawn)[:, OWNER, np.arange(ROWS)] - truth)[:, OWNER >= 0]
    assert np.sqrt((errors**2).mean(axis=0)).max() < 1.1 / loading


@pytest.mark.parametrize("states", [1, 2, 3])
def test_step_variance_keeps_its_digits(states):
    gaps = np.geomspace(1e-20, 50, 300)
    variance = kalman.KalmanStep.over(jnp.asarray(gaps), states).covariance(states)[0][0]
    np.testing.assert_allclose(variance, special.gammainc(2 * states - 1, 2 * gaps), rtol=1e-12)


@pytest.mark.parametrize("process", [*MATERNS, SquaredExponential()])
def test_kept_functions_have_the_prior_variance_everywhere(process):
    inputs, length = inputs_for(process), np.array([0.3, 1.0, 5.0])
    at_rows, kept = compiled(process)[1](VALUES, np.zeros(3), length)
    x = np.c_[X[:, :10], np.tile([-1e6, -9.0, -2.3, 0.123, 3.0, 17.0, 40.0], (3, 1))]
    evaluate = jax.vmap(lambda kept: process.evaluate(kept, inputs.knots, length, x))
    mean, unknown = jax.device_get(jax.jit(evaluate)(kept))
    total = (mean**2 + unknown).mean(axis=0)
    assert total == pytest.approx(1.0, abs=Z_LIMIT * np.sqrt(2 / len(mean)))
    # So few distinct inputs are all knots.
    np.testing.assert_allclose(mean[..., :10], at_rows[..., :10], atol=1e-9)


@pytest.mark.parametrize("states", [1, pytest.param(2, marks=pytest.mark.study), 3])
def test_associative_scans_match_the_loops(states, monkeypatch):
    rng = np.random.default_rng(states)
    gaps = np.r_[kalman.FAR, 0, 1e-12, 1e-5, rng.exponential(0.3, 8), kalman.FAR, 0.2, 0]
    loadings = rng.choice([0, 0.3, 30], len(gaps))
    columns, innovations = rng.normal(size=(2, len(gaps))), rng.normal(size=(states, len(gaps)))

    def results():
        def passes(gaps, loadings, columns, innovations):
            drawn = kalman.condition(gaps, loadings, columns[0], innovations)
            return *kalman.whiten(gaps, loadings, columns, states), drawn, kalman.path(gaps, drawn)

        traced = jax.jit(passes).trace(gaps, loadings, columns, innovations)
        longest_loop = max(map(int, re.findall(r"length=(\d+)", str(traced.jaxpr))))
        return traced.lower().compile()(gaps, loadings, columns, innovations), longest_loop

    in_turn, steps = results()
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    at_once, doublings = results()
    assert (steps, doublings) == (len(gaps), np.ceil(np.log2(len(gaps))))
    for ours, theirs in zip(at_once, in_turn, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)
