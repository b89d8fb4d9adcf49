"""Where a fit runs when the user has not said, on a machine whose default device is a GPU."""

import jax
import numpy as np
import pytest

import jaxbnp
from jaxbnp import DensityAR
from jaxbnp.backend import hardware
from jaxbnp.data.series import as_series
from jaxbnp.inference import placement
from jaxbnp.inference.options import FitOptions
from jaxbnp.inference.sampling import runner
from jaxbnp.panels import running
from tests.kernels.test_general import DATA, Line
from tests.known import autoregression

SHORT, LONG = autoregression(300), autoregression(30_000)


@pytest.fixture
def with_gpu(monkeypatch):
    """Only code that is sent to the CPU by name counts as being on it."""
    monkeypatch.setattr(hardware, "on_cpu", lambda: hardware.chosen_device() == "cpu")
    monkeypatch.setattr(placement, "cores", lambda: 16)
    monkeypatch.setattr(
        "jaxbnp.inference.options.usual_chains", lambda device: 4 if device == "cpu" else 1024
    )


def placed(model, y, **options):
    options = FitOptions(**options)
    job = options.job(options.posed(model, as_series(y)))
    return job.device, job.chains, job.draws


@pytest.mark.usefixtures("with_gpu")
def test_only_large_work_that_gains_goes_to_the_accelerator():
    assert placed(DensityAR(), SHORT) == ("cpu", 4, 1000)
    assert placed(DensityAR(), LONG) == (None, 1024, 31)
    assert placed(DensityAR(), SHORT, chains=4096, draws=200)[0] is None
    assert placed(jaxbnp.GPMTD(), LONG)[0] == "cpu"
    assert placed(jaxbnp.LinearAR(), LONG[:3000], structure=jaxbnp.Structure())[0] == "cpu"


@pytest.mark.usefixtures("with_gpu")
def test_what_the_user_says_is_kept():
    assert placed(DensityAR(), LONG, device="cpu") == ("cpu", 4, 1000)
    assert placed(DensityAR(), LONG, draws=500) == (None, 4, 500)
    assert placed(DensityAR(), LONG, chains=8) == (None, 8, 1000)
    with jax.default_device(jax.devices()[0]):
        assert placed(DensityAR(), SHORT)[0] is None


@pytest.mark.usefixtures("with_gpu")
def test_a_batch_is_placed_by_the_work_of_all_its_series(monkeypatch):
    monkeypatch.setattr(placement, "cores", lambda: 1)
    options = FitOptions()
    problem = options.posed(DensityAR(), as_series(SHORT))
    for count, device in (2, "cpu"), (30, None):
        problems = dict.fromkeys(range(count), problem)
        [(jobs, _), *_] = running.batches(None, options, problems)
        assert {(job.device, job.chains) for job in jobs.values()} == {(device, 4)}


def test_an_accelerator_gets_many_chains(monkeypatch):
    assert placement.usual_chains(None) == 4
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    assert placement.usual_chains(None) == 1024


def test_the_draws_fall_smoothly_with_the_chains():
    counts = [4, 32, 33, 100, 1000, 1001, 4096]
    kept = [chains * placed(Line(), SHORT, chains=chains)[2] for chains in counts]
    assert kept[0] == 4000
    assert all(28_000 < total <= 32_000 for total in kept[1:])


def test_chains_that_do_not_fit_the_memory_take_turns(monkeypatch):
    monkeypatch.setattr(hardware, "on_cpu", lambda: False)
    size, widths, compiled = {"chains": 6, "draws": 3, "warmup": 5}, [], runner.compiled
    whole = runner.run_chains(Line(), "auto", DATA, **size)

    def noted(*arguments):
        widths.append(arguments[3].width)
        return compiled(*arguments)

    monkeypatch.setattr(runner, "compiled", noted)
    monkeypatch.setattr(hardware, "bytes_needed", lambda program: widths[-1] * 1e9)
    monkeypatch.setattr(hardware, "memory", lambda device: 4e9)
    in_turns = runner.run_chains(Line(), "auto", DATA, **size)
    assert widths == [6, 3]
    np.testing.assert_allclose(in_turns.draws["b"], whole.draws["b"], rtol=1e-6)
    monkeypatch.setattr(hardware, "memory", lambda device: 1e9)
    with pytest.raises(jaxbnp.InputError, match=r'One chain needs 1 GB.*device="cpu"'):
        runner.run_chains(Line(), "auto", DATA, **size)


def test_a_program_s_memory_counts_its_arguments_and_results():
    program = jax.jit(lambda a: 2 * a).lower(np.zeros(1000, np.float32)).compile()
    assert hardware.bytes_needed(program) == 8000
