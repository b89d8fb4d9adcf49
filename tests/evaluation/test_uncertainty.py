import numpy as np
import pandas as pd
import pytest

import jaxbnp
from jaxbnp.evaluation.uncertainty import is_reliable
from jaxbnp.storage.export import leave_out_weights
from tests.known import autoregression, known_fit

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("k", "draws", "reliable"),
    [(0.69, 4000, True), (0.71, 4000, False), (0.68, 1000, False), (np.nan, 4000, False)],
)
def test_one_value_beyond_the_threshold_of_arviz_is_too_many(k, draws, reliable):
    assert is_reliable(pd.DataFrame({"pareto_k": [0.1] * 99 + [k]}), draws) == reliable


@pytest.mark.parametrize(("other", "k"), [(0.0, 0.0), (1.0, np.inf)])
def test_ties_give_the_raw_weights(other, k):
    logs = np.repeat([0.0, other], 200)
    log_weights, found = leave_out_weights(logs)
    assert found == k
    np.testing.assert_allclose(np.exp(log_weights), np.exp(-logs) / np.exp(-logs).sum())


@pytest.mark.filterwarnings("error::jaxbnp.JaxBNPWarning")
def test_compare_warns_of_one_value_that_sways_a_fit():
    y = autoregression(60)
    jaxbnp.compare([known_fit(y, [0.5])])
    y[-1] = 60
    with pytest.warns(jaxbnp.JaxBNPWarning, match="1 of 59 values sway"):
        jaxbnp.compare([known_fit(y, [0.5])])
