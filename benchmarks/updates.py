"""Twenty single updates beside one fresh fit: how well they agree, and what each costs.

    python -m benchmarks.updates ROWS.jsonl [MODEL ...]

The series is Old Faithful's waiting time. With a shift, the last ten values are 25 minutes longer.
A z-score is a difference in the transition's mean or in its 10%, 50% or 90% quantile, after a
wait of 50, 65 or 80, over its Monte Carlo error.
"""

import time

import numpy as np

import jaxbnp
from benchmarks.common import estimates, print_table, rows_and_models, saved_rows, z_scores

UPDATES = 20


def timed(function, *args, **options):
    began = time.process_time()
    return function(*args, progress=False, **options), time.process_time() - began


def measure(name, shift):
    y, model = jaxbnp.datasets.faithful()["waiting"].to_numpy(float), getattr(jaxbnp, name)()
    y[-10:] += shift
    fit, seconds, moved = jaxbnp.fit(model, y[:-UPDATES], progress=False), [], 0
    jaxbnp.fit(model, y, draws=8, warmup=1, progress=False)  # so that nothing timed compiles
    for value in y[-UPDATES:]:
        fit, own = timed(fit.update, [value])
        seconds.append(own)
        moved += "reweighting" not in repr(fit)
    fresh, refit = timed(jaxbnp.fit, model, y, seed=1)
    z = z_scores(*(estimates(own, [50, 65, 80]) for own in (fit, fresh)))
    row = {"Model": name, "Shift": shift, "Converged": fit.diagnostics.converged}
    row |= {"Largest of 12 z-scores": z.max(), "Updates that sampled": moved}
    return row | {"Median over refit": np.median(seconds) / refit, "Mean": np.mean(seconds) / refit}


def main():
    options = rows_and_models(__doc__)
    cases = {f"{name}, {shift}": (name, shift) for name in options.models for shift in (0, 25)}
    print_table("Updates", saved_rows(options.rows, measure, cases).to_dict("records"))


if __name__ == "__main__":
    main()
