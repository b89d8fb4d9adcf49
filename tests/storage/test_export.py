import numpy as np
import pandas as pd
import pytest
from scipy import signal

from jaxbnp.diagnostics.convergence import diagnose, summarise
from jaxbnp.storage.export import arviz

pytestmark = pytest.mark.quick


def test_arviz_summarises_scores_and_plots_the_export(faithful_fit, faithful):
    az, export = arviz(), faithful_fit.to_arviz(log_likelihood=True, posterior_predictive=True)
    assert type(export).__name__ == ("InferenceData" if az.__version__ < "1" else "DataTree")
    names = ["concentration", "n_components"]
    assert list(az.summary(export, var_names=names).index) == names
    assert az.plot_trace(export, var_names=names) is not None
    loo = az.loo(export)
    elpd = loo.elpd_loo if az.__version__ < "1" else loo.elpd
    assert elpd == pytest.approx(faithful_fit._fitted.left_out_scores["log_score"].sum(), abs=0.2)
    totals = export["log_likelihood"]["y"].sum("time")
    np.testing.assert_allclose(totals, export["posterior"]["total_log_likelihood"], atol=1e-5)
    for replicate in ("y", "series"):
        means = export["posterior_predictive"][replicate].mean("time")
        assert means.quantile(0.05) < faithful.mean() < means.quantile(0.95)


def verdict(values):
    return diagnose(summarise({"q": values}), *values.shape, {})


def test_the_verdict_names_what_is_wrong():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    for values in (
        noise,
        1e-30 * noise,
        noise.reshape(1, -1),
        np.ones((4, 1000)),
        1.0 * (noise > 2),
    ):
        assert verdict(values).converged
    assert "R-hat" in str(verdict(noise + np.arange(4)[:, None]))
    assert "R-hat is inf" in str(verdict(0 * noise + np.array([[1], [1], [2], [2]])))
    assert "fit.extend" in str(verdict(signal.lfilter([1], [1, -0.9], noise)))
    assert not verdict(noise[:, :3]).converged


@pytest.mark.parametrize(
    ("draws", "ess", "advice"),
    [
        (1000, 208, "fit.extend(3000)"),
        (1000, 5000, "fit.extend(1000)"),
        (50, 40, "fit.extend(950)"),
        (1000, 16, "thin 50 times"),
        (5000, 15, "thin 54 times"),  # extending that far is refused
    ],
)
def test_the_cure_aims_at_twice_the_least_ess_without_a_flood_of_draws(draws, ess, advice):
    summary = pd.DataFrame({"r_hat": [1.05], "ess_bulk": [ess]}, ["q"])
    assert advice in diagnose(summary, 4, draws, {}).cure
