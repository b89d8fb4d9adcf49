import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxbnp
from jaxbnp import InputError
from jaxbnp.storage.export import arviz
from tests.disks import full_disk, read_only_folder
from tests.storage.test_copies import jax_arrays_in

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")]
SAVED = Path(__file__).with_name("saved")


@pytest.fixture(scope="module")
def fit(faithful):
    return jaxbnp.fit(jaxbnp.DensityAR(), faithful, draws=30, warmup=30, thin=1)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_same_and_extends_as_an_unbroken_run(fit, path, faithful):
    loaded = jaxbnp.load(path)
    assert (loaded.model, loaded.timing, loaded.settings) == (fit.model, fit.timing, fit.settings)
    pd.testing.assert_frame_equal(loaded.forecast(2).to_frame(), fit.forecast(2).to_frame())
    unbroken = jaxbnp.fit(jaxbnp.DensityAR(), faithful, draws=90, warmup=30, thin=1)
    xr.testing.assert_equal(loaded.extend(60).posterior, unbroken.posterior)
    assert loaded.settings["draws"] == 30
    loaded.save(path)


def test_a_density_ar_tuned_in_its_older_coordinates_warms_up_again(fit, path):
    header, arrays = fit._encoded()
    del header["tuning_edition"]
    jaxbnp.Fit._decode(header, arrays, fit._series).save(path)
    longer = jaxbnp.load(path).extend(5)
    xr.testing.assert_equal(longer.posterior["slope"][:, :30], fit.posterior["slope"])
    assert set(longer._run.state.clock.iteration) == {30 + 5}


def test_arviz_opens_the_file(fit, path):
    opened = arviz().from_netcdf(str(path))["posterior"]["concentration"]
    np.testing.assert_array_equal(opened, fit.posterior["concentration"])


def recorded(result):
    """What expected.json holds of a saved file."""
    if isinstance(result, jaxbnp.Fits):
        return recorded(result["young"]) | {"shared": result.shared_summary()["mean"].tolist()}
    means = result.summary()["mean"]
    released = means[means.index.get_level_values(-1) != "transition_distance"]
    last = result.fits["duration"] if isinstance(result, jaxbnp.JointFit) else result
    exog = [60.0 * own.startswith("waiting") for own in last._series.exog_names]
    at = last.transition([[60] * len(last.lags)], exog or None)
    assert not jax_arrays_in([last, at])
    return {"summary": released.tolist(), "mean": at.mean().item()}


@pytest.mark.parametrize("name", json.loads((SAVED / "expected.json").read_text()))
def test_files_of_every_format_give_the_results_they_gave(name):
    fit = jaxbnp.load(SAVED / name)
    y = fit["old"].y if isinstance(fit, jaxbnp.Fits) else fit.y
    assert y.index[-1] == pd.Period("2001-01-30", "D")
    expected = json.loads((SAVED / "expected.json").read_text())[name]
    for field, value in recorded(fit).items():
        np.testing.assert_allclose(value, expected[field], rtol=1e-6)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_an_older_stack_can_choose_again_with_the_options_that_it_shows(number):
    stack = jaxbnp.load(SAVED / f"format{number}-stack.nc")
    plan = stack._chooser
    assert (plan.max_lags, plan.chains, plan.transform) == (1, 2, stack.transform)
    assert plan.candidate_names(stack._series)


def test_an_older_density_ar_keeps_the_default_prior_that_it_was_fitted_under(path):
    old = jaxbnp.load(SAVED / "format4-stack.nc").fits["DensityAR"]
    assert old.model.prior == jaxbnp.DensityARPrior(gate_var=(2, 1, 1)) != jaxbnp.DensityARPrior()
    old.save(path)
    assert jaxbnp.load(path).model == old.model
    header, arrays = old._encoded()
    del header["model"]["options"]["mean"]
    header["model"]["options"]["prior"] = "default"
    given = jaxbnp.DensityAR(truncation=3)
    assert jaxbnp.Fit._decode(header, arrays, old._series, given).model == old.model


@pytest.mark.study
def test_a_file_with_the_tuning_of_an_older_sweep_extends():
    """Format 1's LocalAR tuned its Hamiltonian step on fewer coordinates."""
    old = jaxbnp.load(SAVED / "format1-stack.nc").fits["LocalAR"]
    longer = old.extend(4)
    xr.testing.assert_equal(longer.posterior["slope"][:, :8], old.posterior["slope"])
    assert longer._run.state.clock.iteration.tolist() == [34, 34]  # after a new warm-up
    assert longer.extend(4)._run.state.clock.iteration.tolist() == [38, 38]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_full_disk_leaves_the_old_file_and_the_fit_whole(fit, path, share):
    before = path.read_bytes()
    with full_disk(int(share * len(before))), pytest.raises(OSError, match="Nothing was changed"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    fit.save(path)
    xr.testing.assert_equal(jaxbnp.load(path).posterior, fit.posterior)


@pytest.mark.usefixtures("path")
def test_a_read_only_folder_is_named(fit):
    with read_only_folder() as folder, pytest.raises(InputError, match="Permission denied"):
        fit.save(folder / "fit.nc")


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_cut_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="damaged"):
        jaxbnp.load(path)


def test_a_changed_draw_is_refused(path):
    with h5py.File(path, "a") as file:
        file["jaxbnp_fit/draws.level"][0, 0, 0] += 1e-9
    with pytest.raises(InputError, match="checksum"):
        jaxbnp.load(path)


def test_newer_foreign_and_missing_files_are_named(fit, path):
    with h5py.File(path, "a") as file:
        file.attrs["jaxbnp_format"] = 99
    with pytest.raises(InputError, match="newer format 99"):
        jaxbnp.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="not a saved fit"):
        jaxbnp.load(path)
    with pytest.raises(InputError, match="no file"):
        jaxbnp.load(path.with_name("absent.nc"))
    with pytest.raises(InputError, match="no folder"):
        fit.save(path.parent / "absent" / "fit.nc")
