import dataclasses
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxbnp import DensityAR, DensityARPrior, TanhAR
from jaxbnp.sampling import cache, eviction

pytestmark = pytest.mark.quick


@pytest.fixture
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


def builds(*abouts):
    """How many of these requests had to build their programs."""
    made = []

    def build(suffix):
        made.append(jax.jit(lambda a: a + 1).lower(np.float32(0)).compile())
        return made[-1], made[-1], "state"

    for about in abouts:
        start, advance, state = cache.kept(build, about, jax.devices()[0])
        assert (advance(start(np.float32(1))), state) == (3, "state")
    return len(made)


def test_programs_are_built_once_for_each_model(folder):
    other = DensityAR(prior=DensityARPrior(concentration=(3.0, 1.0)))
    assert builds((DensityAR(),), (other,), (DensityAR(),), (other,)) == 2


def test_a_users_code_is_never_taken_from_the_cache(folder):
    @dataclasses.dataclass(frozen=True)
    class Own(DensityAR):
        pass

    for about in [(Own(),), (TanhAR(link=jax.numpy.arctan),), (TanhAR(), TanhAR().sweep())]:
        assert builds(about, about) == 2


def test_a_damaged_entry_is_replaced(folder):
    builds(("a",))
    (entry,) = folder.glob("jaxbnp-*")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert builds(("a",), ("a",)) == 1


def test_another_installation_has_entries_of_its_own(folder, monkeypatch):
    builds(("a",))
    monkeypatch.setattr(cache, "_installation", lambda: ("edited",))
    assert builds(("a",)) == 1


def test_the_entries_longest_unused_make_room(folder, monkeypatch):
    (folder / "the user's").write_bytes(bytes(100_000))
    builds(("a",), ("b",))
    entries = list(folder.glob("jaxbnp-*"))
    for entry in entries:
        os.utime(entry, (0, 0))
    monkeypatch.setattr(eviction, "_ROOM", 2.5 * entries[0].stat().st_size)
    assert [builds((name,)) for name in "acab"] == [0, 1, 0, 1]
    assert len(list(folder.glob("jaxbnp-*"))) == 2
    assert (folder / "the user's").exists()


def test_nothing_is_kept_without_a_folder(folder):
    jax.config.update("jax_compilation_cache_dir", None)
    assert builds(("a",), ("a",)) == 2


@pytest.mark.parametrize(
    "options",
    [
        "LinearAR(components=1), y",
        pytest.param("TanhAR(truncation=2), y, sampler='gibbs'", marks=pytest.mark.study),
        pytest.param("DensityAR(2, gate='full'), y", marks=pytest.mark.study),
        pytest.param("GPMTD(2), y", marks=pytest.mark.study),
        pytest.param("LocalAR(2), y, observation=MeasurementError()", marks=pytest.mark.study),
    ],
)
def test_new_processes_draw_the_same_whatever_the_cache_holds(tmp_path, options):
    """The last process reads an entry that was written while JAX's own cache was full."""
    code = (
        "from jaxbnp import *; y = simulate.ricker(20);"
        f"print(fit({options}, chains=1, draws=4, warmup=2).summary()['mean'].tolist())"
    )
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

    def draw():
        return subprocess.check_output([sys.executable, "-c", code], env=environment)

    first = draw()
    (entry,) = tmp_path.glob("jaxbnp-*")
    assert not list(tmp_path.glob("jit_advance*"))
    entry.unlink()
    assert draw() == draw() == first
