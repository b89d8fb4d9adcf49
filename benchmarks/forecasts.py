"""Held-out one-step log scores of `jaxbnp.auto` and of five usual tools, on public series.

    python -m benchmarks.forecasts [--more] [SERIES ...]

Each method is fitted to the first 75% of a series and scores the rest without a refit. The peers
take the order of least AIC.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import jaxbnp
from benchmarks.common import print_table, r_dataset
from benchmarks.peers import PEERS, aic_order


def log_returns(y):
    return 100 * np.diff(np.log(y))


# R package, data set, column, preparation, max_lags
MAIN = {
    "faithful": ("datasets", "faithful", "waiting", np.asarray, 3),
    "geyser": ("MASS", "geyser", "waiting", np.asarray, 3),
    "lynx_log10": ("datasets", "lynx", "value", np.log10, 4),
    "sunspots": ("datasets", "sunspot.year", "value", np.asarray, 9),
    "sp500_returns": ("MASS", "SP500", "dat", np.asarray, 5),
    "nile": ("datasets", "Nile", "value", np.asarray, 3),
}
MORE = {
    "lake_huron": ("datasets", "LakeHuron", "value", np.asarray, 3),
    "eruptions": ("datasets", "faithful", "eruptions", np.asarray, 3),
    "lynx": ("datasets", "lynx", "value", np.asarray, 4),
    "tree_rings": ("datasets", "treering", "value", lambda y: y[-400:], 4),
    "dax_returns": ("datasets", "EuStockMarkets", "DAX", lambda y: log_returns(y)[-600:], 5),
    "sales_changes": ("datasets", "BJsales", "value", np.diff, 4),
    "manaus": ("boot", "manaus", "value", lambda y: y[-400:], 4),
    "temperatures": ("datasets", "nottem", "value", np.asarray, 12),
}


def load(name):
    package, dataset, column, prepare, max_lags = (MAIN | MORE)[name]
    return prepare(r_dataset(package, dataset)[column].to_numpy(float)), max_lags


def evaluate(name):
    y, max_lags = load(name)
    split = int(0.75 * len(y))
    order = aic_order(y, split, max_lags)
    row = {peer: method(y, split, order).mean() for peer, method in PEERS.items()}
    began = time.perf_counter()
    result = jaxbnp.auto(y[:split], max_lags=max_lags)
    seconds = time.perf_counter() - began
    row["auto"] = result.score(y[split:])["log_score"].mean()
    weights = ", ".join(f"{own} {weight:.2f}" for own, weight in result.weights.items())
    print(f"{name}: {row['auto']:.3f} in {seconds:.0f} s, from {weights}", flush=True)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("series", nargs="*", help=f"any of {', '.join(MAIN | MORE)}")
    parser.add_argument("--more", action="store_true", help="eight further series")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxbnp.DataWarning)
    names = options.series or list(MORE if options.more else MAIN)
    table = pd.DataFrame([evaluate(name) for name in names], names)
    wins = (table.idxmax(axis=1) == "auto").sum()
    table.loc["mean"] = table.mean()
    cells = table.map("{:.3f}".format).rename_axis("Series").reset_index()
    print_table(f"Mean log score: auto is best on {wins} of {len(names)}", cells.to_dict("records"))


if __name__ == "__main__":
    main()
