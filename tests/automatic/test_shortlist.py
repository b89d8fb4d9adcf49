"""Which candidates `auto` samples. Only the last test compiles anything."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxbnp
from jaxbnp import DensityAR, LinearAR, Structure, simulate
from jaxbnp.automatic import choosing, experts, trial_runs
from jaxbnp.automatic.candidates import Candidate
from jaxbnp.automatic.stand_ins import held_out_scores
from jaxbnp.data.series import as_series
from jaxbnp.data.transforms import Transform, as_transform
from tests.known import autoregression
from tests.support import Z_LIMIT


def sampled(y, **options):
    """The shortlisted candidates of each group."""
    plan = choosing.Plan(**options)
    proposal = choosing.propose(plan, as_series(y))
    groups = choosing._shortlisted(proposal, plan.horizon)[0]
    assert sum(group.share for group in groups) == pytest.approx(1)
    return [[proposal.candidates[name] for name in group.names] for group in groups]


def henon(length):
    y, rng = [0.0, 0.0], np.random.default_rng(0)
    for error in rng.normal(0, 0.01, length):
        y.append(1 - 1.3 * y[-1] ** 2 + 0.3 * y[-2] + error)
    return np.array(y[2:])


def test_the_experts_gradient_is_that_of_their_density():
    rng = np.random.default_rng(0)
    rows = experts.Rows(*rng.normal(size=(4, 2, 30)), rng.normal(size=30))

    def scored(flat):
        fields = flat[:6].reshape(3, 2), flat[6:12].reshape(3, 2), flat[12:14], flat[14:17]
        return experts._score(experts.Experts(*fields, flat[17:]), rows, 0.1)

    at = rng.normal(0, 0.5, 19)
    numerical = optimize.approx_fprime(at, lambda flat: scored(flat)[0].sum())
    np.testing.assert_allclose(experts._flatten(scored(at)[1]), numerical, atol=1e-4)


@pytest.mark.parametrize("scale", ["logs", "power"])
def test_a_stand_in_scores_near_the_truth_in_the_units_of_the_series(scale):
    z = 3 + 0.5 * autoregression(1500, 0.6)
    candidate = Candidate(LinearAR(1), as_series(np.exp(z)), as_transform("log", np.exp(z)))
    if scale == "power":
        parts = Structure(trend=False, power="learn")
        candidate = Candidate(LinearAR(1), candidate.series, Transform(), structure=parts)
    scores = held_out_scores(candidate)
    rows = scores.index.to_numpy()
    difference = scores - (stats.norm(3 + 0.6 * (z[rows - 1] - 3), 0.5).logpdf(z[rows]) - z[rows])
    # The long-tailed share costs at most 0.02.
    assert -0.02 - Z_LIMIT * difference.sem() < difference.mean() < Z_LIMIT * difference.sem()


def test_a_stand_in_gains_nothing_on_noise_by_having_seen_it():
    y = np.random.default_rng(0).normal(size=400)
    scores = held_out_scores(Candidate(DensityAR(5, mean="gp"), as_series(y), Transform()))
    assert (scores - stats.norm.logpdf(y[5:])).mean() < 0


def test_a_smooth_map_gets_the_process_alone():
    [[only]] = sampled(henon(1200))
    assert (only.model.mean, only.model.lags) == ("gp", 2)


def test_a_long_threshold_process_gets_one_gated_model_and_no_break():
    [[only]] = sampled(simulate.threshold_ar(3000), max_lags=2)
    assert type(only.model).__name__ in ("DensityAR", "LocalAR")


def test_a_long_linear_series_gets_one_linear_fit():
    y = np.convolve(np.random.default_rng(0).normal(size=1500), [1, 0.9, 0.6], "valid")
    [[only]] = sampled(y)
    assert isinstance(only.model, LinearAR)


def test_lumpy_demand_with_no_memory_gets_no_slow_model():
    rng = np.random.default_rng(0)
    [group] = sampled(rng.poisson(4, 300) * (rng.random(300) < 0.25))
    assert all(isinstance(candidate.model, LinearAR) for candidate in group)


def test_a_horizon_keeps_the_structures():
    [group] = sampled(simulate.threshold_ar(600), max_lags=1, horizon=10)
    assert [bool(candidate.structure) for candidate in group] == [False, True, True]


@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
def test_the_choices_list_what_was_screened_out_and_survive_saving(monkeypatch, tmp_path):
    y = np.convolve(np.random.default_rng(0).normal(size=700), [1, 0.9, 0.6], "valid")
    jobs, sample = [], trial_runs.sample
    monkeypatch.setattr(trial_runs, "sample", lambda job: jobs.append(job) or sample(job))
    stack = jaxbnp.auto(y)
    choices = stack.choices
    assert {"DensityAR", "GPMTD", "LocalAR", "TanhAR"} < set(choices["model"])
    assert choices["log_score"].count() == len(jobs) == 1
    assert choices["screening"].notna().all()
    assert choices["screening"].max() == 0
    stack.save(tmp_path / "auto.nc")
    assert jaxbnp.load(tmp_path / "auto.nc").choices.equals(choices)
    assert "nan" not in repr(stack).lower()
