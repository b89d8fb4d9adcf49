"""The fits that both GPU benchmarks measure."""

import jaxbnp
from jaxbnp import GPMTD, DensityAR, LinearAR, LocalAR, Structure, TanhAR

FAITHFUL = jaxbnp.datasets.faithful()["waiting"]

# Each has a model, a series and the options of `fit`.
CASES = {
    "DensityAR": (DensityAR(), FAITHFUL, {}),
    "TanhAR": (TanhAR(), FAITHFUL, {}),
    "LocalAR": (LocalAR(), FAITHFUL, {}),
    "GPMTD": (GPMTD(2), FAITHFUL, {}),
    "LinearAR": (LinearAR(), FAITHFUL, {}),
    "filter": (LinearAR(), FAITHFUL, {"structure": Structure(season=12)}),
    "block": (LinearAR(), FAITHFUL, {"structure": Structure(season=7, method="block")}),
    "long": (DensityAR(), jaxbnp.simulate.mixture_ar(10_000), {}),
}
