import numpy as np
import pytest

import jaxbnp
from jaxbnp.inference import batches
from jaxbnp.inference.sampling.shared_warmup import pooled
from jaxbnp.kernels.hamiltonian import Dense, Tuning
from jaxbnp.kernels.tuning import Averaging
from tests.inference.test_rounds import SHORT, Sluggish, Y
from tests.kernels.test_general import Line
from tests.known import autoregression
from tests.support import Z_LIMIT

pytestmark = pytest.mark.filterwarnings("ignore::jaxbnp.DataWarning")


def test_many_chains_share_their_tuning_and_agree_with_four(tmp_path):
    y, file = autoregression(), tmp_path / "run"
    few = jaxbnp.fit(Line(), y, seed=1)
    many, resumed = (jaxbnp.fit(Line(), y, chains=64, draws=60, checkpoint=file) for _ in range(2))
    assert many.diagnostics.converged
    assert "64 chain(s) of 60 draws on the cpu" in repr(many)
    assert many.posterior.identical(resumed.posterior)
    assert len(np.unique(many.posterior["total_log_likelihood"][:, 0])) == 64
    a, b = (fit.summary().drop("transition_distance") for fit in (few, many))
    assert (abs(a["mean"] - b["mean"]) < Z_LIMIT * np.hypot(a["mcse_mean"], b["mcse_mean"])).all()


def test_chains_that_stay_near_their_leader_fail():
    """The leaders have the right distribution, but there are only 16 of them."""
    with pytest.warns(jaxbnp.ConvergenceWarning, match="R-hat"):
        fit = jaxbnp.fit(Sluggish(), Y, exog=np.full(len(Y), 0.995), chains=256, draws=20, thin=1)
    assert fit.summary().loc["transition_mean[low]", "ess_bulk"] < 100


def test_steps_and_masses_are_pooled_and_other_tuning_is_not():
    step, own = Averaging(*[np.array([-1.0, -3.0])] * 5), np.array([5.0, 6.0])
    roots = np.array([np.eye(2), [[1.0, 0.0], [2.0, 3.0]]])
    dense = Dense(roots @ roots.mT, roots, np.linalg.inv(roots))
    shared = pooled({"a": Tuning(step, np.log([[1.0], [3.0]])), "b": Tuning(step, dense), "c": own})
    np.testing.assert_allclose(shared["a"].step.log_step_size_avg, [-2, -2])
    np.testing.assert_allclose(np.exp(shared["a"].mass), [[2], [2]])
    _, root, inverse = shared["b"].mass
    np.testing.assert_allclose(root @ root.mT, [[[1, 1], [1, 7]]] * 2)
    np.testing.assert_allclose(root @ inverse, [np.eye(2)] * 2, atol=1e-12)
    assert shared["c"] is own


def test_a_batch_goes_on_together_and_gives_the_fits_of_each_alone(monkeypatch):
    sizes, together = [], batches.sample_together
    monkeypatch.setattr(
        batches, "sample_together", lambda *given: sizes.append(len(given[0])) or together(*given)
    )
    exog = {name: np.full(len(Y), memory) for name, memory in enumerate([0.0, 0.85, 0.85])}
    fits = jaxbnp.fit_many(Sluggish(), dict.fromkeys(exog, Y), exog=exog, **SHORT)
    assert sizes[:2] == [3, 2]
    for name, fit in fits.items():
        assert fit.posterior.identical(
            jaxbnp.fit(Sluggish(), Y, exog=exog[name], **SHORT).posterior
        )
