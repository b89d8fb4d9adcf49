"""How often 90% forecast intervals cover, on simulated linear, threshold and mixture processes.

    python -m benchmarks.calibration [--series 102] [MODEL ...]

Each series has its own random parameters. A model with two lags is fitted to the first 200 values,
with one chain, and forecasts one and five steps ahead from each of the next origins.
"""

import argparse
import warnings

import numpy as np

import jaxbnp
from benchmarks.common import MODELS, mean_with_error, print_table

TRAIN, TEST, BURN_IN = 200, 24, 50


def linear(rng):
    """A stationary AR(2), from its partial autocorrelations."""
    first, second = rng.uniform(-0.9, 0.9), rng.uniform(-0.6, 0.6)
    return lambda y: first * (1 - second) * y[-1] + second * y[-2] + rng.normal()


def threshold(rng):
    levels, slopes, scales = rng.normal(size=2), rng.uniform(-0.8, 0.8, 2), rng.uniform(0.5, 1.5, 2)

    def step(y):
        regime = int(y[-1] > 0)
        return levels[regime] + slopes[regime] * y[-1] + scales[regime] * rng.normal()

    return step


def mixture(rng):
    share, levels = rng.uniform(0.2, 0.8), rng.normal(0, 2, 2)
    slopes, scales = rng.uniform(-0.8, 0.8, 2), rng.uniform(0.3, 1.5, 2)

    def step(y):
        part = int(rng.random() < share)
        return levels[part] + slopes[part] * y[-1] + scales[part] * rng.normal()

    return step


PROCESSES = (linear, threshold, mixture)


def coverage(model, seed):
    step, y = PROCESSES[seed % 3](np.random.default_rng(seed)), [0.0, 0.0]
    while len(y) < BURN_IN + TRAIN + TEST:
        y.append(step(y))
    options = {"start": TRAIN, "horizon": 5, "refit_every": TEST, "chains": 1, "seed": seed}
    table = jaxbnp.backtest(model, y[BURN_IN:], progress=False, **options).summary()
    return table.loc[[1, 5], "coverage"].to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--series", type=int, default=102)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)
    rows = []
    for name in options.models:
        model = getattr(jaxbnp, name)(lags=2)
        results = 100 * np.array([coverage(model, seed) for seed in range(options.series)])
        for horizon, own in zip((1, 5), results.T, strict=True):
            row = {"Model": name, "Horizon": horizon, "All": mean_with_error(own, 1)}
            row |= {
                p.__name__.title(): mean_with_error(own[i::3], 1) for i, p in enumerate(PROCESSES)
            }
            rows.append(row)
    forecasts = f"{options.series * TEST} and {options.series * (TEST - 4)} forecasts"
    print_table(f"Coverage in percent: {options.series} series, {forecasts}", rows)


if __name__ == "__main__":
    main()
