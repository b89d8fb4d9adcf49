import numpy as np
import pytest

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
