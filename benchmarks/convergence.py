"""How often a default fit with two lags converges, on public series taken as they come.

    python -m benchmarks.convergence ROWS.jsonl [--further] [MODEL ...]

Many of the series trend or have seasons, and none is transformed, so this is a hard test. Rows
are saved as they come, and a second call carries on.
"""

import jaxbnp
from benchmarks.common import print_table, r_dataset, rows_and_models, saved_rows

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
    ("datasets", "co2", "value"),
    ("datasets", "discoveries", "value"),
    ("datasets", "ldeaths", "value"),
    ("datasets", "nhtemp", "value"),
    ("datasets", "UKgas", "value"),
    ("datasets", "WWWusage", "value"),
    ("fpp2", "a10", "value"),
    ("fpp2", "marathon", "value"),
)


def diagnose(name, package, dataset, column):
    y = r_dataset(package, dataset)[column].to_numpy(float)[-LONGEST:]
    fit = jaxbnp.fit(getattr(jaxbnp, name)(2), y, progress=False)
    own, seconds = fit.diagnostics, fit.timing.warmup + fit.timing.sampling
    row = {"model": name, "converged": own.converged, "r_hat": own.max_r_hat, "why": own.reasons}
    return row | {"thin": fit.settings["thin"], "seconds": seconds}


def main():
    options = rows_and_models(__doc__, further={"action": "store_true", "help": "ten other series"})
    sources = FURTHER if options.further else SERIES
    cases = {f"{name}, {' '.join(own)}": (name, *own) for name in options.models for own in sources}
    rows = [
        {
            "Model": name,
            "Converged": own.converged.sum(),
            "R-hat above 1.1": (own.r_hat > 1.1).sum(),
            "Median seconds": own.seconds.median(),
            "Most seconds": own.seconds.max(),
        }
        for name, own in saved_rows(options.rows, diagnose, cases).groupby("model")
    ]
    print_table(f"Fits of {len(sources)} series", rows)


if __name__ == "__main__":
    main()
