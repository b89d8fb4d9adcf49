"""Peak memory of a fit of a long series, a 20-step forecast, saving, loading and forecasting again.

GPMTD has its default settings. The others make 60 sweeps a chain, since their default run at this
length is slow. What it would keep besides is given: that does not grow with the series.
"""

import tempfile
import time
from pathlib import Path

import jaxbnp
from benchmarks.common import print_table
from benchmarks.speed.processes import call, peak_gigabytes

SHORT = {"draws": 30, "warmup": 30, "thin": 1}
CASES = {"GPMTD": (10, 10_000, {}), "DensityAR": (2, 100_000, SHORT), "TanhAR": (2, 100_000, SHORT)}


def measure(name):
    (lags, length, options), began = CASES[name], time.perf_counter()
    fit = jaxbnp.fit(getattr(jaxbnp, name)(lags), jaxbnp.simulate.ricker(length), **options)
    fit.forecast(20).to_frame()
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.nc")
        jaxbnp.load(Path(folder) / "fit.nc").forecast(20).to_frame()
    kept = sum(rows[:, 0].nbytes for rows in fit._run.draws.values()) * 1000
    return {
        "Model": f"{name}({lags})",
        "Length": f"{length:,}",
        "Draws a chain": fit.settings["draws"],
        "Peak GB": f"{peak_gigabytes():.2f}",
        "GB in 1,000 draws a chain": f"{kept / 1e9:.3f}",
        "Seconds": round(time.perf_counter() - began),
    }


def main(options):
    print_table(
        "Long Ricker series", [call(measure, name) for name in CASES if name in options.models]
    )
