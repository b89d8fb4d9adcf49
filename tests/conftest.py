import os
import re

import jax
import pytest
from hypothesis import settings

import jaxbnp

os.environ.setdefault("MPLBACKEND", "Agg")
# The workers fill the cores, and BLAS threads that wait for one make small products very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests' own programs run once, so they take the quickest compilation. Sweeps set their own.
QUICK = "--xla_backend_optimization_level=1"
QUICK += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", QUICK)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Compiling a built-in sampler takes longer than most files of tests. Tests that fit the same one go
# to one worker: DensityAR() on 320 padded rows, LocalAR() and TanhAR() on 192, the lynx's
# harmonic LocalAR, and a structure on 64. A file that uses `faithful_fit` joins the first.
SHARING = {
    "DensityAR": r"test_(fitting|blend|export|storage|regimes)\.py|awkward.*DensityAR"
    r"|examples_run\[(README|docs/(decisions|evaluation|figures|regimes|results|updates))",
    "LocalAR": r"test_local\.py|awkward.*LocalAR|examples_run.*local-ar",
    "LinearAR": r"structure/test_(wild_)?fits|examples_run.*docs/structure",
    "block": r"test_block_fits|examples_run.*docs/daily",
    "TanhAR": r"tanh_ar/test_model|awkward.*TanhAR|examples_run.*(tanh-ar|scale)",
}
# The longest start first, so that the workers end together.
LONGEST = (
    "DensityAR",
    "automatic/",
    "evaluation/",
    "panels/",
    "test_machines",
    "LinearAR",
    "block",
    "LocalAR",
    "TanhAR",
    "models/",
    "layers/",
    "inference/",
    "test_lags",
    "test_cli",
    "test_docs",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    users = {item.path for item in items if "faithful_fit" in item.fixturenames}

    def group(item):
        shared = (name for name, pattern in SHARING.items() if re.search(pattern, item.nodeid))
        return "DensityAR" if item.path in users else next(shared, item.nodeid.partition("::")[0])

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    items.sort(key=lambda item: [own not in group(item) for own in LONGEST])


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def faithful():
    return jaxbnp.datasets.faithful()["waiting"]


@pytest.fixture(scope="session")
def faithful_fit(faithful):
    """The default fit. Tests share it, so none may change it."""
    return jaxbnp.fit(jaxbnp.DensityAR(), faithful)
