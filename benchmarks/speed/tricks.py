"""What each hand-made trick gains: CPU time without it, over CPU time with it.

Each run is a new process with a cache of its own, and makes two fits of Old Faithful. A trick stays
only while it gains a fifth on the first fit or on the later one.
"""

import tempfile
import time

import jaxbnp
from benchmarks.common import print_table
from benchmarks.speed.processes import call
from jaxbnp.numerics import fused, keys
from jaxbnp.sampling import cache, compiler

STORE = "The store of executables"
SIZES = {"DensityAR": {}, "GPMTD": {"draws": 30, "warmup": 200}}


def _without_option(name):
    exists = compiler._exists
    return compiler, "_exists", lambda own, value: own != name and exists(own, value)


# The model that shows each trick, and what to replace to turn it off.
TRICKS = {
    STORE: ("DensityAR", (cache, "_path", lambda *_: None)),
    "The optimisation level": ("DensityAR", _without_option("xla_backend_optimization_level")),
    "No libraries, with fused loops": ("DensityAR", _without_option(compiler._NO_LIBRARIES[0])),
    "The custom keys": ("DensityAR", (keys, "_implementation", lambda: "threefry2x32")),
    "Fused Kalman passes": ("GPMTD", (fused, "set_xla_metadata", lambda value, **_: value)),
}


def two_fits(name, without=None):
    if without:
        setattr(*TRICKS[without][1])
    model, y = getattr(jaxbnp, name)(), jaxbnp.datasets.faithful()["waiting"]
    thin = model.schedule("auto", len(y) - 1)[1]  # given, so that every run has one round
    seconds = []
    for seed in range(2):
        began = time.process_time()
        jaxbnp.fit(model, y, thin=thin, seed=seed, **SIZES[name])
        seconds.append(time.process_time() - began)
    return seconds


def runs(count, name, without=None):
    """The second process finds what the first left in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        return [call(two_fits, name, without, cache=folder) for _ in range(count)]


def main(options):
    usual, rows = {}, []
    for trick, (name, _) in TRICKS.items():
        if name not in options.models:
            continue
        count = 2 if trick == STORE else 1
        if name not in usual:
            usual[name] = runs(count, name)
        pairs = zip(usual[name][count - 1], runs(count, name, trick)[-1], strict=True)
        first, later = (f"{off:.1f} / {on:.1f} = {off / on:.2f}" for on, off in pairs)
        rows.append({"Trick": trick, "Model": name, "First fit": first, "Later fit": later})
    print_table("CPU seconds without a trick, over those with it", rows)
