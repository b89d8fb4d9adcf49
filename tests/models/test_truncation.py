"""A saturated default truncation grows, and one that the user set is kept."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbnp
from jaxbnp.automatic.survey import Survey
from jaxbnp.data.series import as_series
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.saturation import has_default_truncation
from jaxbnp.kernels import gibbs
from jaxbnp.layers.wrapper import bare
from jaxbnp.models.truncation import DefaultTruncation
from tests.known import autoregression

pytestmark = pytest.mark.filterwarnings(
    "error::jaxbnp.TruncationWarning", "ignore::jaxbnp.DataWarning"
)
Y = autoregression(60, slope=0)


@dataclasses.dataclass(frozen=True)
class Geometric(jaxbnp.Model):
    """Each component leaves a share n / (n + 60) of the weight, for n transitions. So 8 components
    do for 39 transitions, and 119 need 16."""

    truncation: int = DefaultTruncation(2)

    def sample_prior(self, key, data):
        leftover = data.mask.sum() / (data.mask.sum() + 60)
        log_leftover = jnp.full(self.truncation - 1, jnp.log(leftover))
        return {"mean": jax.random.normal(key), "log_leftover": log_leftover}

    def log_prior(self, params, data):
        return -0.5 * params["mean"] ** 2

    def mixture(self, params, x):
        return jaxbnp.Mixture.from_logits(0 * x[:, :1], params["mean"][None, None], np.ones((1, 1)))

    def sweep(self, name="auto"):
        return jaxbnp.Sweep(everything=gibbs(lambda key, _, data: self.sample_prior(key, data)))

    def spilled_weight(self, draws):
        return float(np.exp(draws["log_leftover"].sum(axis=-1)).mean())


@pytest.fixture(scope="module")
def grown():
    return jaxbnp.fit(Geometric(), Y[:40])


def test_a_default_truncation_doubles_until_it_is_enough(grown):
    assert grown.model.truncation == 8
    assert grown.diagnostics.converged
    assert grown.settings["thin"] == 1  # so it grew before any further round


def test_it_grows_in_a_run_of_fixed_length_and_through_a_checkpoint(grown, tmp_path):
    for _ in range(2):
        fit = jaxbnp.fit(Geometric(), Y[:40], thin=1, checkpoint=tmp_path)
        assert fit.posterior.identical(grown.posterior)


def test_each_of_many_series_gets_the_truncation_that_it_needs():
    fits = jaxbnp.fit_many(Geometric(), {"short": Y[:16], "long": Y[:40]})
    assert [fit.model.truncation for fit in fits.values()] == [4, 8]


def test_a_saved_fit_opens_with_the_model_as_given_and_grows_in_an_update(tmp_path):
    jaxbnp.fit(Geometric(), Y[:16]).save(tmp_path / "fit.nc")
    loaded = jaxbnp.load(tmp_path / "fit.nc", model=Geometric())
    assert loaded.model.truncation == 4
    assert loaded.update(Y[16:40]).model.truncation == 8
    with pytest.raises(jaxbnp.InputError, match="holds a fit of"):
        jaxbnp.load(tmp_path / "fit.nc", model=Geometric(truncation=2))


def test_a_truncation_that_the_user_set_is_kept_and_warns():
    with pytest.warns(jaxbnp.TruncationWarning, match="39.4%"):
        assert jaxbnp.fit(Geometric(truncation=2), Y[:40]).model.truncation == 2
    with pytest.warns(jaxbnp.TruncationWarning, match="'only'"):
        assert jaxbnp.fit_many(Geometric(truncation=2), {"only": Y[:40]}).summary().saturated.all()


def test_a_candidate_of_auto_grows_and_its_stack_warns_where_it_cannot(monkeypatch):
    monkeypatch.setattr("jaxbnp.automatic.choosing.survey", lambda *_, **__: Survey([], True, []))
    monkeypatch.setattr("jaxbnp.automatic.plain_fits.candidates", lambda series: [Geometric()])
    [fit] = jaxbnp.auto(Y[:40], max_lags=1).fits.values()
    assert fit.model.truncation == 8
    monkeypatch.setattr(
        "jaxbnp.automatic.plain_fits.candidates", lambda _: [Geometric(truncation=4)]
    )
    with pytest.warns(jaxbnp.TruncationWarning):
        [fit] = jaxbnp.auto(Y[:40], max_lags=1).fits.values()
    assert fit.model.truncation == 4


@pytest.mark.parametrize(("kind", "default"), [(jaxbnp.DensityAR, 16), (jaxbnp.TanhAR, 16)])
def test_the_built_in_defaults_are_numbers_that_may_grow(kind, default):
    model = pickle.loads(pickle.dumps(dataclasses.replace(kind(), lags=2)))
    assert model.truncation == default
    assert f"truncation={default}," in repr(model)
    assert has_default_truncation(model)
    assert has_default_truncation(kind(truncation=DefaultTruncation(8)))
    assert not has_default_truncation(kind(truncation=default))


def test_the_larger_model_keeps_its_layers():
    options = FitOptions(structure=jaxbnp.Structure(), observation=jaxbnp.Counts())
    counts = as_series(np.round(Y**2))
    larger = options.posed(jaxbnp.TanhAR(2, select=True), counts).with_truncation(32)
    direct = options.posed(jaxbnp.TanhAR(2, select=True, truncation=32), counts)
    assert (larger.model, larger.sampled[0]) == (direct.model, direct.sampled[0])
    assert has_default_truncation(bare(larger.sampled[0]))
