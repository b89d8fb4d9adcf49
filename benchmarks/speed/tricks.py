"""What each hand-made trick gains: CPU time without it, over CPU time with it.

Each run is a new process with a cache of its own, and makes two fits of Old Faithful. A trick stays
only while it gains a fifth on the first fit or on the later one.
"""

import tempfile
import time

import jaxbnp
from benchmarks.common import print_table
from benchmarks.speed.processes import call
from jaxbnp.diagnostics import convergence
from jaxbnp.numerics import keys
from jaxbnp.sampling import cache, compiler
from jaxbnp.storage import export

STORE, MIXING = "The store of executables", "Our own R-hat and ESS"  # measured with a warm cache


def _without_option(name):
    exists = compiler._exists
    return compiler, "_exists", lambda own, value: own != name and exists(own, value)


def _by_arviz(values):
    az = export.arviz()
    own = az.mcse(values), az.ess(values), az.ess(values, method="tail"), az.rhat(values)
    return [float(figure.item()) for figure in own]


# What to replace to turn each trick off. The loops are fused only without the libraries.
TRICKS = {
    STORE: (cache, "_path", lambda *_: None),
    "The optimisation level": _without_option("xla_backend_optimization_level"),
    "No libraries, with fused loops": _without_option(compiler._NO_LIBRARIES[0]),
    "Wide vectors": _without_option(compiler._WIDE_VECTORS[0]),
    "The old emitters, for the start": _without_option(compiler._NEW_EMITTERS),
    "The custom keys": (keys, "_implementation", lambda: "threefry2x32"),
    MIXING: (convergence, "mixing", _by_arviz),
}


def two_fits(without):
    if without:
        setattr(*TRICKS[without])
    model, y = jaxbnp.DensityAR(), jaxbnp.datasets.faithful()["waiting"]
    thin = model.schedule("auto", len(y) - 1)[1]  # given, so that every run has one round
    seconds = []
    for seed in range(2):
        began = time.process_time()
        jaxbnp.fit(model, y, thin=thin, seed=seed)
        seconds.append(time.process_time() - began)
    return seconds


def runs(count, without=None):
    """The second process finds what the first left in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        return [call(two_fits, without, cache=folder) for _ in range(count)]


def main(options):
    usual, rows = runs(2), []
    for trick in TRICKS:
        count = 2 if trick in (STORE, MIXING) else 1
        pairs = zip(usual[count - 1], runs(count, trick)[-1], strict=True)
        first, later = (f"{off:.1f} / {on:.1f} = {off / on:.2f}" for on, off in pairs)
        rows.append({"Trick": trick, "First fit": first, "Later fit": later})
    print_table("CPU seconds without a trick, over those with it", rows)
