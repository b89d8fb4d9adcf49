"""Forecasts of many related series, pooled and alone.

    python -m benchmarks.panels FOLDER ROWS.jsonl [--others | --gift | --simulated | --growth]

FOLDER holds the field suite, whose three panels are the default. Each run is one call of
`forecast_many` in a new process. Rows are saved as they come, and a second call carries on.
"""

import argparse
import multiprocessing
import runpy
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import jaxbnp
from benchmarks.common import mean_with_error, print_table, r_dataset, saved_rows
from benchmarks.regimes import agreement
from benchmarks.speed.processes import peak_gigabytes
from tests.panels.simulated import SHAPES, quarterly

PROBS = 0.8, 0.6, 0.4, 0.2
DECILES = [f"lower_{100 * p:.0f}" for p in PROBS] + ["median"]
DECILES += [f"upper_{100 * p:.0f}" for p in PROBS[::-1]]
SPAWN = multiprocessing.get_context("spawn")
QUICK = {"chains": 2, "budget": 500}
YOUNG = 24  # a series with fewer values is young
GIFT_NAIVE = 0.062488  # seasonal naive's published score on GIFT-Eval's hospital
THREE_SHAPES = np.vstack([SHAPES, [0.0, -0.3, 0.3, 0.0]])


def deciles(series, steps, options):
    """Each series' deciles by step, and the cost of the call."""
    warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)  # the table counts convergence
    began = time.process_time()
    table = jaxbnp.forecast_many(series, steps, prob=PROBS, progress=False, **options)
    verdicts = table.attrs.pop("summary").values()
    row = {"CPU seconds": time.process_time() - began, "GB": peak_gigabytes()}
    row |= {"converged": np.mean([each["converged"] for each in verdicts]), **table.attrs}
    return row | {"deciles": {k: v[DECILES].values.tolist() for k, v in table.groupby("series")}}


def afresh(*arguments):
    """`deciles` in a new process, so that nothing is compiled already."""
    with ProcessPoolExecutor(1, SPAWN) as executor:
        return executor.submit(deciles, *arguments).result()


def public_cases(suite):
    """Visitor nights in 20 Australian regions, whose seasons differ, and house sales in the Texan
    cities that have no gap. Every other series is cut short."""
    nights = r_dataset("fpp2", "visnights").drop(columns="rownames", errors="ignore")
    nights.index = pd.period_range("1998", periods=len(nights), freq="Q")
    sales = r_dataset("ggplot2", "txhousing").pivot(index="date", columns="city", values="sales")
    sales.index = pd.period_range("2000-01", periods=len(sales), freq="M")
    for task, panel, steps, lengths in [
        ("nights", nights, 4, (5, 48, 9, 48)),
        ("houses", sales.iloc[-84:].dropna(axis=1), 12, (8, 72, 16, 72)),
    ]:
        for number, (name, y) in enumerate(panel.items()):
            yield suite.case(task, name, y.iloc[-steps - lengths[number % 4] :], steps, 1)


def compare(suite, cases, path, peers):
    """Each panel's loss, pooled and alone, for its young series, its old ones and all."""
    scores, costs = [], []
    for task in dict.fromkeys(case["task"] for case in cases):
        own = [case for case in cases if case["task"] == task]
        series, steps = {case["name"]: case["train"] for case in own}, len(own[0]["test"])
        runs = {f"{task}, {pool}": (series, steps, {"pool": pool}) for pool in (True, False)}
        runs = saved_rows(path, afresh, runs).set_axis(["pooled", "alone"])
        costs += runs.drop(columns="deciles").assign(Panel=task).reset_index().to_dict("records")
        table = pd.DataFrame({"young": [len(y) < YOUNG for y in series.values()]}, list(series))
        for method, found in runs["deciles"].items():
            table[method] = [suite.loss(found[case["name"]], case) for case in own]
            table[f"{method} covers"] = [suite.covered(found[case["name"]], case) for case in own]
        table["naive"] = peers.reindex(table.index)
        parts = {"all": table, "young": table[table.young], "old": table[~table.young]}
        shown = parts if table.young.any() else ["all"]
        scores += [{"Panel": task, "Series": name} | scored(parts[name]) for name in shown]
    print_table("Summed losses", scores)
    print_table("Costs", costs)


def scored(table):
    def ratio(first, second):
        """Of the sums, with a standard error over the series by the delta method."""
        value = table[first].mean() / table[second].mean()
        error = (table[first] - value * table[second]).sem() / table[second].mean()
        return f"{value:.3f} ({error:.3f})"

    pairs = [("pooled", "alone")]
    pairs += [("pooled", "naive"), ("alone", "naive")] * bool(table.naive.notna().all())
    row = {" / ".join(pair): ratio(*pair) for pair in pairs}
    return row | {name: mean_with_error(table[name]) for name in ("pooled covers", "alone covers")}


def gift(suite):
    """All 767 series, on two worker processes, with one round of two chains."""
    whole = suite.table("hospital")
    with ProcessPoolExecutor(2, SPAWN) as executor:
        series = {name: y[:-12] for name, y in whole.items()}
        found = deciles(series, 12, {"pool": True, "executor": executor} | QUICK)["deciles"]
    cases = [suite.case("hospital", name, y, 12, 12) for name, y in whole.items()]
    pairs = list(zip(map(found.get, whole), cases, strict=True))
    losses = sum(suite.loss(q, case) * case["train"].abs().mean() for q, case in pairs)
    score = losses / sum(case["test"].abs().mean() for case in cases)
    return {
        "Score": score / GIFT_NAIVE,
        "Covers": np.mean([suite.covered(*pair) for pair in pairs]),
    }


def simulated(correlation, seed):
    """Whether three clusters are found, and how often the total's 80% intervals hold the future.

    The process is known, so the 2,000 years that follow each stand for the next.
    """
    ahead, lengths = 8000, np.tile([48, 48, 48, 8], 6)
    whole = quarterly(lengths + ahead, seed, correlation, THREE_SHAPES)
    past = {name: y[:-ahead].set_axis(y.index[-len(y) + ahead :]) for name, y in whole.items()}
    fits = jaxbnp.auto_many(past, pool=True, **QUICK)
    futures = sum(y.to_numpy()[-ahead:] for y in whole.values()).reshape(-1, 4)
    lower, upper = fits.total(4).quantile([0.1, 0.9]).values.T
    right = agreement(fits.clusters().to_numpy(), np.arange(len(lengths)) % len(THREE_SHAPES))
    return {"right": right, "covers": ((lower < futures) & (futures < upper)).mean()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="that of the field suite")
    parser.add_argument("rows", type=Path, help="the file of results")
    parser.add_argument("--others", action="store_true", help="two public panels")
    parser.add_argument("--gift", action="store_true", help="all of GIFT-Eval's hospital")
    parser.add_argument("--simulated", action="store_true", help="known clusters and totals")
    parser.add_argument("--growth", action="store_true", help="100 series and 1,000")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)
    suite = SimpleNamespace(**runpy.run_path(str(options.folder / "tasks.py")))
    if options.gift:
        return print_table("hospital", saved_rows(options.rows, gift, {"gift": (suite,)}))
    if options.simulated:
        for correlation in 0.0, 0.6:
            cases = {f"{correlation}, {seed}": (correlation, seed) for seed in range(4)}
            table = saved_rows(options.rows, simulated, cases)
            print_table(f"Correlation {correlation}", [table.apply(mean_with_error)])
        return None
    if options.growth:
        short = {"model": jaxbnp.LinearAR(), "structure": jaxbnp.Structure(season=4), "pool": True}
        short |= {"chains": 2, "warmup": 100, "draws": 100, "thin": 1}
        cases = {f"{count}": (quarterly([24] * count), 1, short) for count in (100, 1000)}
        table = saved_rows(options.rows, afresh, cases)[["CPU seconds", "GB"]]
        return print_table("By the number of series", table.reset_index())
    peers = pd.read_csv(options.folder / "peers.csv").query("method == 'naive'")
    cases = public_cases(suite) if options.others else suite.cases()
    cases = [case for case in cases if options.others or "panel" in case["task"]]
    return compare(suite, cases, options.rows, peers.set_index("name")["loss"])


if __name__ == "__main__":
    main()
