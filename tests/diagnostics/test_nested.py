import numpy as np
import pytest

import jaxbnp
from jaxbnp.diagnostics import nested
from jaxbnp.sampling.starts import STARTS
from tests.kernels.test_general import Line
from tests.known import autoregression

rng = np.random.default_rng(0)


@pytest.mark.quick
def test_it_matches_arviz():
    base = pytest.importorskip("arviz_stats.base")
    values = rng.normal(size=(64, 1)) + rng.normal(size=(64, 6))
    theirs = base.array_stats.rhat_nested(values, np.arange(64) % STARTS, method="identity")
    assert nested.r_hat(values) == pytest.approx(theirs)


def test_slow_chains_pass_and_chains_that_remember_their_start_do_not():
    chains = 256 * STARTS
    values = rng.normal(size=(chains, 1)) + 0.01 * rng.normal(size=(chains, 5))
    error, bulk, _, r_hat = nested.mixing(values)
    assert r_hat < 1.01
    assert bulk == pytest.approx(chains, rel=0.01)  # each chain is one draw, in effect
    assert error == pytest.approx(chains**-0.5, rel=4 / np.sqrt(2 * chains))
    assert nested.mixing(values + (np.arange(chains) % STARTS == 3)[:, None])[3] > 1.01


def test_many_short_chains_converge_only_after_a_warm_up():
    options = {"chains": 512, "draws": 2}
    assert jaxbnp.fit(Line(), autoregression(), warmup=200, **options).diagnostics.converged
    with pytest.warns(jaxbnp.ConvergenceWarning, match="R-hat"):
        jaxbnp.fit(Line(), autoregression(), warmup=0, **options)
