"""How often a default fit with two lags converges, on public series taken as they come.

    python -m benchmarks.convergence ROWS.jsonl [--further] [MODEL ...]

Many of the series trend or have seasons, and none is transformed, so this is a hard test. Rows
are saved as they come, and a second call carries on. Every fifth series is fitted at a second seed
if it converged, to see whether the two agree within their Monte Carlo errors.
"""

import numpy as np

import jaxbnp
from benchmarks.common import (
    estimates,
    mean_with_error,
    print_table,
    r_dataset,
    rows_and_models,
    saved_rows,
    z_scores,
)

LONGEST = 340
# R package, data set, column
SERIES = (
    ("AER", "DutchSales", "value"),
    ("boot", "beaver", "temp"),
    ("DAAG", "SP500W90", "closing"),
    ("datasets", "airquality", "Wind"),
    ("datasets", "JohnsonJohnson", "value"),
    ("datasets", "nottem", "value"),
    ("datasets", "UKDriverDeaths", "value"),
    ("datasets", "USAccDeaths", "value"),
    ("forecast", "woolyrnq", "value"),
    ("fpp2", "arrivals", "Japan"),
    ("fpp2", "ausbeer", "value"),
    ("fpp2", "debitcards", "value"),
    ("fpp2", "departures", "reslong"),
    ("fpp2", "elecdaily", "Temperature"),
    ("fpp2", "gasoline", "value"),
    ("fpp2", "hyndsight", "value"),
    ("fpp2", "qcement", "value"),
    ("fpp2", "usmelec", "value"),
    ("fpp3", "souvenirs", "Sales"),
    ("MASS", "beav1", "temp"),
    ("openintro", "arbuthnot", "boys"),
    ("openintro", "sp500_1950_2018", "Volume"),
    ("openintro", "xom", "open"),
    ("Stat2Data", "HeatingOil", "FuelOil"),
    ("Stat2Data", "ResidualOil", "Oil"),
)
# No default was chosen with these in view.
FURTHER = (
    ("datasets", "AirPassengers", "value"),
    ("datasets", "austres", "value"),
    ("datasets", "discoveries", "value"),
    ("datasets", "ldeaths", "value"),
    ("datasets", "nhtemp", "value"),
    ("datasets", "UKgas", "value"),
    ("datasets", "WWWusage", "value"),
    ("fpp2", "a10", "value"),
    ("fpp2", "h02", "value"),
    ("fpp2", "marathon", "value"),
)


def diagnose(name, source, seed=0):
    package, dataset, column = source
    y = r_dataset(package, dataset)[column].to_numpy(float)[-LONGEST:]
    model = getattr(jaxbnp, name)(2)
    fit = jaxbnp.fit(model, y, seed=seed, progress=False)
    own, seconds = fit.diagnostics, fit.timing.warmup + fit.timing.sampling
    row = {"model": name, "converged": own.converged, "r_hat": own.max_r_hat, "why": own.reasons}
    row["doublings"] = np.log2(fit.settings["thin"] / model.schedule("auto", len(y) - 2)[1])
    histories = np.column_stack([y[1:], y[:-1]])
    histories = histories[np.isfinite(histories).all(1)]
    probes = np.argsort(histories[:, 0])[np.array([1, 5, 9]) * len(histories) // 10]
    return row | {"seconds": seconds, "estimates": estimates(fit, histories[probes])}


def measure(name, sources, path):
    cases = {f"{name}, {' '.join(own)}": (name, own) for own in sources}
    table = saved_rows(path, diagnose, cases)
    some = table[::5].query("converged")
    again = saved_rows(path, diagnose, {f"{k}, again": (*cases[k], 1) for k in some.index})
    pairs = zip(some.estimates, again.estimates, again.converged, strict=True)
    within = [np.mean(z_scores(first, second) < 1.96) for first, second, kept in pairs if kept]
    return {
        "Model": name,
        "Converged": table.converged.sum(),
        "In one round": (table.converged & (table.doublings == 0)).sum(),
        "R-hat above 1.1": (table.r_hat > 1.1).sum(),
        "Median seconds": table.seconds.median(),
        "Most": table.seconds.max(),
        "Two seeds within 1.96 errors": mean_with_error(within, 2),
    }


def main():
    options = rows_and_models(__doc__, further={"action": "store_true", "help": "ten other series"})
    sources = FURTHER if options.further else SERIES
    rows = [measure(name, sources, options.rows) for name in options.models]
    print_table(f"Fits of {len(sources)} series", rows)


if __name__ == "__main__":
    main()
