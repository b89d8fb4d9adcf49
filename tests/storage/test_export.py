import numpy as np
import pytest
from matplotlib import pyplot

import jaxbnp
from jaxbnp.storage.export import arviz

pytestmark = pytest.mark.quick


@pytest.mark.filterwarnings("ignore::jaxbnp.ConvergenceWarning")
def test_arviz_summarises_scores_and_plots_the_export(faithful):
    fit = jaxbnp.fit(jaxbnp.DensityAR(), faithful, chains=2, draws=200, warmup=200, thin=1)
    az, export = arviz(), fit.to_arviz(log_likelihood=True, posterior_predictive=True)
    assert type(export).__name__ == ("InferenceData" if az.__version__ < "1" else "DataTree")
    names = ["concentration", "n_components"]
    table = az.summary(export, var_names=names, round_to="none")
    assert list(table.index) == names
    np.testing.assert_allclose(table["mean"], fit.summary().loc[names, "mean"])
    pyplot.close("all")
    az.plot_trace(export, var_names=names)
    traces = [line.get_ydata() for ax in pyplot.gcf().axes for line in ax.lines]
    pyplot.close("all")
    for chain in np.concatenate([fit.posterior[own] for own in names]):
        assert any(np.array_equal(chain, trace) for trace in traces)
    loo = az.loo(export)
    elpd = loo.elpd_loo if az.__version__ < "1" else loo.elpd
    assert elpd == pytest.approx(fit._fitted.left_out_scores["log_score"].sum(), abs=0.2)
    totals = export["log_likelihood"]["y"].sum("time")
    np.testing.assert_allclose(totals, export["posterior"]["total_log_likelihood"], atol=1e-5)
    for replicate in ("y", "series"):
        means = export["posterior_predictive"][replicate].mean("time")
        assert means.quantile(0.05) < faithful.mean() < means.quantile(0.95)
