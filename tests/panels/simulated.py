"""Panels whose clusters and correlations are known."""

import numpy as np
import pandas as pd

SHAPES = 0.3 * np.array([[1, 0.3, -1, -0.3], [-0.7, 1, 0.4, -0.7]])


def quarterly(lengths, seed=0, correlation=0.0, shapes=SHAPES, noise=0.05):
    """Series that end together, at unlike levels. Each takes the next shape in turn."""
    rng, most = np.random.default_rng(seed), max(lengths)
    times = pd.period_range(end="2024Q3", periods=most, freq="Q")
    common, series = rng.normal(size=most), {}
    for number, length in enumerate(lengths):
        shocks = correlation**0.5 * common + (1 - correlation) ** 0.5 * rng.normal(size=most)
        logs = rng.uniform(3, 5) + shapes[number % len(shapes)][times.quarter - 1] + noise * shocks
        series[f"s{number}"] = pd.Series(np.exp(logs), times)[-length:]
    return series
