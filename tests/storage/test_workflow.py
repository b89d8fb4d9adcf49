"""The Bayesian workflow in ArviZ, on a small model whose prior is known."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxbnp
from jaxbnp import InputError, Variable
from jaxbnp.data.scaling import common_scaling
from jaxbnp.kernels import Hamiltonian
from jaxbnp.storage.export import arviz
from tests.kernels.test_general import SLOPE, Line
from tests.known import autoregression, known_fit

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore:Passing a dict or None")]
Y = pd.Series(autoregression(40), pd.period_range("2020-01", periods=40, freq="M"))
LEGACY = arviz().__version__ < "1"


@dataclasses.dataclass(frozen=True)
class Crowded(Line):
    """In the units of the series, and with as many labelled parameters as a mixture has."""

    def prepare(self, series):
        scaling = common_scaling(series, 0.0, 1.0)
        return scaling._replace(x_center=np.zeros(1), x_scale=np.ones(1)), {}

    def sweep(self, name="auto"):
        return super().sweep().replace(b=Hamiltonian(SLOPE, steps=3))

    def describe(self, draws, scaling):
        level = Variable(draws["a"][..., None] + np.arange(300), ("component",))
        return super().describe(draws, scaling) | {"level": level}


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(jaxbnp.JaxBNPWarning):
        return jaxbnp.fit(Crowded(), Y, chains=2, draws=150, warmup=100, thin=2)


@pytest.fixture(scope="module")
def export(fit):
    return fit.to_arviz(log_likelihood=True, prior=True, log_prior=True, compact=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "name",
    [
        "plot_rank",
        "plot_trace",
        "plot_energy",
        "plot_dist_comparison" if LEGACY else "plot_prior_posterior",
    ],
)
def test_bare_plots_draw_a_few_panels(export, name):
    getattr(arviz(), name)(export)
    assert 1 <= len(plt.gcf().axes) <= 30


def test_labelled_parameters_stay_within_reach(fit, export):
    assert len(arviz().summary(export)) == len(fit.summary()) + 2
    np.testing.assert_array_equal(export["posterior"]["level"], fit.posterior["level"])
    assert len(arviz().ess(fit.to_arviz(), var_names=["level"])["level"]) == 300


def test_the_prior_groups_hold_the_prior(export):
    a, b = (export["prior"][name].values.ravel() for name in "ab")
    errors = export["prior_predictive"]["y"].values[0, :, 5] - a - b * Y.iloc[5]
    for values in (a, b, errors):
        assert stats.kstest(values, "norm").pvalue > 1e-3


def test_power_scaling_finds_that_the_data_outweigh_the_prior(export):
    az = arviz()
    prior, likelihood = (
        az.psens(export, component=name) if LEGACY else az.psense(export, group=name)
        for name in ("prior", "likelihood")
    )
    assert 0 < prior["b"] < 0.05 < likelihood["b"]


def test_arviz_compares_fits_with_different_lags():
    fits = [known_fit(Y, [0.5]), known_fit(Y, [0.0, 0.0, -0.5])]
    exports = {str(i): fit.to_arviz(True, shared_with=fits) for i, fit in enumerate(fits)}
    assert list(arviz().compare(exports).index) == ["0", "1"]
    loo = arviz().loo(exports["0"])
    ours = jaxbnp.compare(fits).iloc[0]
    assert (loo.elpd_loo if LEGACY else loo.elpd) == pytest.approx(37 * ours.log_score, abs=0.01)
    with pytest.raises(InputError, match="same series"):
        fits[0].to_arviz(shared_with=[known_fit(Y + 1, [0.5])])


@pytest.mark.parametrize(
    ("index", "second"),
    [
        (Y.index, pd.Timestamp("2020-02-01")),
        (pd.date_range("2020-03-20", periods=40, tz="Europe/Paris"), pd.Timestamp("2020-03-21")),
        (pd.RangeIndex(1900, 1940), 1901),
    ],
)
def test_time_holds_the_dates_of_the_series(index, second):
    export = known_fit(Y.set_axis(index), [0.5]).to_arviz(True, posterior_predictive=True)
    assert export["observed_data"]["y"].sel(time=second) == Y.iloc[1]
    for group in ("log_likelihood", "posterior_predictive"):
        assert export[group]["position"].sel(time=second) == 1


def test_a_fit_saved_without_its_log_prior_says_so():
    with pytest.raises(InputError, match="Fit again"):
        known_fit(Y, [0.5]).to_arviz(log_prior=True)


def test_prior_paths_start_from_the_first_value_and_are_drawn():
    prior = jaxbnp.prior_predictive(Crowded(), Y, draws=1000, seed=1)
    first = prior.paths.sel(time=Y.index[1]) / np.sqrt(2 + Y.iloc[0] ** 2)
    assert stats.kstest(first, "norm").pvalue > 1e-3
    assert prior.to_frame().index.equals(Y.index[1:])
    ax = prior.plot(paths=2)
    assert len(ax.lines) == 3
    assert np.ptp(ax.get_ylim()) < 8 * np.ptp(Y) < prior.to_frame().upper.max()


def test_prior_paths_pass_through_a_layer():
    counts = (Y > 0).astype(int) + (Y > 1)
    prior = jaxbnp.prior_predictive(Crowded(), counts, draws=50, observation=jaxbnp.Ordinal())
    assert set(np.unique(prior.paths)) == {0, 1, 2}
    with pytest.raises(InputError, match="no option chains"):
        jaxbnp.prior_predictive(Crowded(), Y, chains=2)
