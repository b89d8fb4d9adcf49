"""Do forecasts stay near the data: 500 steps ahead, and after one wild value?

    python -m benchmarks.long_run ROWS.jsonl [MODEL ...]

Each model has two lags. The wild series is the sunspots with the 101st multiplied by 1,000.
"""

import numpy as np

import jaxbnp
from benchmarks.common import print_table, r_dataset, rows_and_models, saved_rows

WILD = 100


def measure(name, series):
    y = r_dataset("datasets", "lynx" if series == "log10 lynx" else "sunspot.year")["value"]
    y = np.log10(y.to_numpy(float)) if series == "log10 lynx" else y.to_numpy(float, copy=True)
    usual, wild = np.delete(y, WILD), series == "wild sunspots"
    y[WILD] *= 1000 if wild else 1
    fit = jaxbnp.fit(getattr(jaxbnp, name)(2), y, progress=False)
    if wild:
        ends, slack = fit.forecast(12).quantile([0.1, 0.9]).values, np.ptp(usual)
    else:
        ends, slack = np.quantile(fit.forecast(500).paths[:, -1], [0.01, 0.99]), np.ptp(y) / 2
    row = {"Model": name, "Series": series, "Converged": fit.diagnostics.converged}
    row |= {"Lowest": ends.min(), "Highest": ends.max()}
    return row | {"Allowed": f"{usual.min() - slack:.1f} to {usual.max() + slack:.1f}"}


def main():
    options = rows_and_models(__doc__)
    series = ("log10 lynx", "sunspots", "wild sunspots")
    cases = {f"{name}, {own}": (name, own) for name in options.models for own in series}
    print_table("Quantiles", saved_rows(options.rows, measure, cases).to_dict("records"))


if __name__ == "__main__":
    main()
