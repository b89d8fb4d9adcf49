"""How often a default fit with two lags converges, on public series taken as they come.

    python -m benchmarks.convergence [--thin N] [MODEL ...]

Many of the series trend or have seasons, and none is transformed, so this is a hard test.
"""

import argparse
import warnings

import numpy as np

import jaxbnp
from benchmarks.common import MODELS, chosen, print_table, r_dataset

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


def diagnose(name, thin, package, dataset, column):
    y = r_dataset(package, dataset)[column].to_numpy(float)[-LONGEST:]
    diagnostics = jaxbnp.fit(getattr(jaxbnp, name)(2), y, thin=thin, progress=False).diagnostics
    print(f"{name}, {dataset} {column}: {diagnostics}", flush=True)
    return diagnostics


def evaluate(name, thin):
    runs = [diagnose(name, thin, *source) for source in SERIES]
    return {
        "Model": name,
        "Converged": sum(run.converged for run in runs),
        "R-hat above 1.1": sum(run.max_r_hat > 1.1 for run in runs),
        "Median of the smallest ESS": round(np.median([run.min_ess for run in runs])),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}")
    parser.add_argument("--thin", type=int, help="in the place of each model's default")
    options = parser.parse_args()
    names = chosen(parser, "model", options.models, MODELS)
    warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)  # the table counts convergence
    print_table(f"Fits of {len(SERIES)} series", [evaluate(name, options.thin) for name in names])


if __name__ == "__main__":
    main()
