"""A fit goes on until its chains converge, and every entry point takes the same options."""

import dataclasses
import inspect

import jax
import numpy as np
import pytest

import jaxbnp
from jaxbnp.data.series import as_series
from jaxbnp.inference.options import FitOptions
from jaxbnp.kernels import Sweep, gibbs
from tests.known import autoregression

Y = autoregression(50, slope=0)
SHORT = {"draws": 400, "warmup": 20}


@dataclasses.dataclass(frozen=True)
class Sluggish(jaxbnp.Model):
    """Its one parameter is a standard normal, which a sweep moves as slowly as `memory` says."""

    def sample_prior(self, key, data):
        return {"mean": jax.random.normal(key)}

    def log_prior(self, params, data):
        return -0.5 * params["mean"] ** 2

    def prepare(self, series):
        return super().prepare(series)[0], {"memory": series.x[0, -1]}

    def mixture(self, params, x):
        return jaxbnp.Mixture.from_logits(0 * x[:, :1], params["mean"][None, None], np.ones((1, 1)))

    def sweep(self, name="auto"):
        def draw(key, params, data):
            kept = data.constants["memory"]
            return {"mean": kept * params["mean"] + (1 - kept**2) ** 0.5 * jax.random.normal(key)}

        return Sweep(mean=gibbs(draw))


def fit(memory, entry=jaxbnp.fit, y=Y, **options):
    return entry(Sluggish(), y, exog=np.full(len(Y), memory), **SHORT | options)


pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.DataWarning")


def test_an_easy_fit_takes_one_round():
    assert fit(0.0).settings["thin"] == 1


def test_rounds_give_the_draws_of_one_long_run():
    result = fit(0.85)
    assert result.diagnostics.converged
    assert (thin := result.settings["thin"]) > 1
    assert result.posterior.identical(fit(0.85, thin=thin).posterior)


def test_the_budget_ends_a_fit_that_cannot_converge():
    with pytest.warns(jaxbnp.ConvergenceWarning):
        result = fit(0.9999, budget=1700)
    assert result.settings["thin"] == 4
    assert result._run.state.clock.iteration.tolist() == [1620] * 4
    with pytest.warns(jaxbnp.ConvergenceWarning):
        assert fit(0.85, thin=1).settings["thin"] == 1


@pytest.mark.parametrize(("length", "last_thin"), [(50, 8), (1100, 2)])
def test_chains_that_come_no_nearer_stop_and_say_how_far_apart_they_are(length, last_thin):
    y, frozen = autoregression(length, slope=0), np.ones(length)
    with pytest.warns(jaxbnp.ConvergenceWarning, match="different modes") as caught:
        result = jaxbnp.fit(Sluggish(), y, exog=frozen - 1e-9, **SHORT)
    assert result.settings["thin"] == last_thin
    chances = result.posterior["transition_cdf"].mean("draw")
    gap = (chances.max("chain") - chances.min("chain")).max().item()
    assert gap > 0.1
    assert any(f"differ by up to {gap:.3f}" in str(warning.message) for warning in caught)


def test_a_budget_that_is_given_is_spent_on_chains_that_are_apart():
    with pytest.warns(jaxbnp.ConvergenceWarning):
        assert fit(1 - 1e-9, budget=80 * 400).settings["thin"] > 8


def test_a_checkpoint_holds_every_round(tmp_path):
    with pytest.warns(jaxbnp.ConvergenceWarning):
        runs = [fit(0.9999, checkpoint=own) for own in (None, tmp_path, tmp_path)]
    assert runs[0].posterior.identical(runs[1].posterior)
    assert runs[0].posterior.identical(runs[2].posterior)


def test_many_series_get_their_rounds():
    assert fit(0.85, jaxbnp.fit_many, {"a": Y})["a"].posterior.identical(fit(0.85).posterior)


@pytest.mark.parametrize(
    ("options", "cause"), [({"budget": 10}, "at least 400"), ({"budget": 900, "thin": 2}, "fixed")]
)
def test_a_budget_that_cannot_be_kept_is_refused(options, cause):
    with pytest.raises(jaxbnp.InputError, match=cause):
        fit(0.0, **options)


@pytest.mark.parametrize("entry", ["fit", "fit_many", "backtest"])
def test_every_entry_point_takes_every_option(entry):
    taken = inspect.signature(getattr(jaxbnp, entry)).parameters
    for field in dataclasses.fields(FitOptions):
        assert taken[field.name].default == field.default or field.name == "draws"


@pytest.mark.quick
@pytest.mark.parametrize(("length", "sweeps"), [(10_001, 80), (20_001, 40), (300_000, 8)])
def test_a_very_long_series_has_a_smaller_budget(length, sweeps):
    options, y = FitOptions(), np.random.default_rng(0).normal(size=length)
    job = options.job(options.posed(jaxbnp.DensityAR(), as_series(y)))
    assert job.budget == sweeps * job.draws
