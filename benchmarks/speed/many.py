"""Many series in one process: beside AutoARIMA, by their number, and what the process keeps."""

import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import jaxbnp
from benchmarks.common import print_table
from benchmarks.speed.processes import call, peak_gigabytes


def beside_arima():
    """CPU seconds for the everyday series. Ours are of one call, compiling included."""
    from benchmarks.everyday import FREQUENCIES, PEERS, competition, peer_deciles

    series, steps = {name: y for name, _, y, *_ in competition(fresh=False)}, 8
    periods = {own: period for period, own in FREQUENCIES.items()}
    began = time.process_time()
    table = jaxbnp.forecast_many(series, steps, progress=False)
    middle = time.process_time()
    for y in series.values():
        peer_deciles(PEERS["ARIMA"](season_length=periods[y.index.freqstr[0]]), y, steps, None)
    ours, theirs = middle - began, time.process_time() - middle
    converged = sum(own["converged"] for own in table.attrs["summary"].values())
    return {"auto": ours, "AutoARIMA": theirs, "Ratio": ours / theirs, "Converged": converged}


def short_series(count):
    series = {i: jaxbnp.simulate.second_order_ar(40 + i % 20, seed=i) for i in range(count)}
    began = time.process_time()
    jaxbnp.forecast_many(series, 6, model=jaxbnp.LinearAR(), draws=250, progress=False)
    return {"Series": count, "CPU seconds": time.process_time() - began, "GB": peak_gigabytes()}


def long_life():
    """`auto`, a forecast and a score on 50 series. Every tenth is nonlinear, so that all the models
    are tried. The budget shortens the runs, and changes nothing that is kept."""
    rng, mappings = np.random.default_rng(0), 0
    for i in range(50):
        y, lags = jaxbnp.simulate.threshold_ar(50 + 7 * i, seed=i), 1 + i % 3 + i % 4
        if i % 10:
            y = lfilter([1], [1, *[0] * (lags - 1), -0.7], rng.normal(0.3, size=len(y))).cumsum()
        fit = jaxbnp.auto(y[:-6], max_lags=lags, budget=500, progress=False)
        fit.forecast(6).to_frame()
        fit.score(y[-6:])
        mappings = max(mappings, len(Path("/proc/self/maps").read_text().splitlines()))
    return {"Most mappings": mappings, "Peak GB": peak_gigabytes()}


def main(options):
    print_table("CPU seconds for the everyday series", [call(beside_arima)])
    print_table("Short series", [call(short_series, count) for count in (100, 1000)])
    print_table("Fifty series, one after another", [call(long_life)])
