"""Whether known regimes are found, and whether long tails keep GPMTD to its one true lag.

    python -m benchmarks.regimes ROWS.jsonl [MODEL ...]

Each process is simulated at ten seeds. Rows are saved as they come, and a second call carries on.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

import jaxbnp
from benchmarks.common import mean_with_error, print_table, rows_and_models, saved_rows

LENGTH, SEEDS, HELD_OUT = 300, 10, 1000
# For each regime: the logit of its chance and its mean, as lines in the last value, and its sd.
PROCESSES = {
    "linear": [((0, 0), (1, 0.6), 1.0)],
    "two": [((0, -0.5), (-2, 0.3), 0.5), ((0, 0.5), (2, -0.4), 0.8)],
    "three": [((0, -0.2), (-4, 0.2), 0.5), ((0.3, 0), (0, -0.3), 0.4), ((0, 0.2), (4, 0.1), 0.7)],
}
CLEAR = 0.99  # a time is clearly separated if the true process is this sure of its regime


def simulate(process, seed):
    """The series, and for each transition its regime and whether that is clear."""
    gates, lines, sds = map(np.array, zip(*PROCESSES[process], strict=True))
    rng, y, regimes, clear = np.random.default_rng(seed), [0.0], [], []
    for _ in range(LENGTH):
        logits, means = gates @ [1, y[-1]], lines @ [1, y[-1]]
        regimes.append(regime := rng.choice(len(sds), p=softmax(logits)))
        y.append(rng.normal(means[regime], sds[regime]))
        clear.append(softmax(logits - np.log(sds) - ((y[-1] - means) / sds) ** 2 / 2).max() > CLEAR)
    return np.array(y), np.array(regimes), np.array(clear)


def agreement(first, second):
    """The share of the times on which two partitions agree, with their labels best matched."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1)
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(first)


def recover(name, process, seed):
    y, truth, clear = simulate(process, seed)

    def likeliest(fit_seed):
        regimes = jaxbnp.fit(getattr(jaxbnp, name)(), y, seed=fit_seed).regimes()
        return len(regimes), regimes.probabilities.to_numpy().argmax(axis=1)

    count, found = likeliest(0)
    row = {"count": count, "right": agreement(found[clear], truth[clear])}
    return row | ({"again": agreement(found, likeliest(1)[1])} if seed == 0 else {})


def long_tails(seed):
    """An autoregression at lag 2 of 3, with Student-t noise of three degrees of freedom."""
    y = 0.5 * np.random.default_rng(seed).standard_t(3, LENGTH + HELD_OUT)
    for time in range(2, len(y)):
        y[time] += 0.7 * y[time - 2]
    row = {}
    for errors in "normal", "t":
        fit = jaxbnp.fit(jaxbnp.GPMTD(3, errors=errors), y[:LENGTH])
        history = fit.transition(np.column_stack([y[LENGTH - lag : -lag] for lag in (1, 2, 3)]))
        pairs = zip(history._distributions(), y[LENGTH:], strict=True)
        row[f"{errors} score"] = np.mean([each.logpdf(value) for each, value in pairs])
        row[f"{errors} weight"] = fit.lag_weights().loc[2, "mean"]
        row[f"{errors} converged"] = fit.diagnostics.converged
    return row


def main():
    options = rows_and_models(__doc__, seeds={"type": int, "default": SEEDS})
    seeds, rows = range(options.seeds), []
    for name in (name for name in options.models if name != "GPMTD"):
        for process, regimes in PROCESSES.items():
            cases = {f"{name}, {process}, {seed}": (name, process, seed) for seed in seeds}
            table = saved_rows(options.rows, recover, cases)
            row = {"Model": name, "Regimes": len(regimes)}
            row["Number right"] = (table["count"] == len(regimes)).sum()
            row["Clear times right"] = mean_with_error(table.right)
            rows.append(row | {"Two seeds agree on": table.again.iloc[0]})
    if rows:
        print_table(f"Of {len(seeds)} series each", rows)
    if "GPMTD" in options.models:
        table = saved_rows(options.rows, long_tails, {f"tails, {seed}": (seed,) for seed in seeds})
        table["gain in score"] = table.pop("t score") - table.pop("normal score")
        print_table("Student-t noise", [{name: mean_with_error(table[name]) for name in table}])


if __name__ == "__main__":
    main()
