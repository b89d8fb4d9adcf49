"""Joint held-out log scores of pairs of series, beside statsmodels' vector autoregression.

    python -m benchmarks.vector ROWS.jsonl [MODEL ...]

Each method is fitted to the first 75% of a pair, and scores the rest one step ahead. All have the
order, up to four, that AIC picks for the vector autoregression.
"""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.api import VAR

import jaxbnp
from benchmarks.common import mean_with_error, print_table, r_dataset, rows_and_models, saved_rows


def threshold(length=400):
    """The sign of the second series' last value picks the slopes."""
    slopes = np.array([[[0.6, -0.9], [0.4, 0.5]], [[-0.5, 0.8], [-0.5, -0.4]]])
    y = np.random.default_rng(0).normal(size=(length + 100, 2)) @ [[1, 0.5], [0, 0.87]]
    for t in range(1, len(y)):
        y[t] += slopes[int(y[t - 1, 1] > 0)] @ y[t - 1]
    return pd.DataFrame(y[-length:], columns=["first", "second"])


PAIRS = {
    "Simulated threshold": threshold,
    "US income and consumption": lambda: r_dataset("fpp2", "uschange")[["Income", "Consumption"]],
    "Front and rear seat casualties": lambda: r_dataset("datasets", "Seatbelts")[["front", "rear"]],
}


def measure(name, pair):
    frame = PAIRS[pair]().reset_index(drop=True).astype(float)
    y, start = frame.to_numpy(), 3 * len(frame) // 4
    peer = VAR(y[:start]).fit(max(VAR(y[:start]).select_order(4).aic, 1))
    errors = [y[t] - peer.forecast(y[:t], 1)[0] for t in range(start, len(y))]
    theirs = stats.multivariate_normal(cov=peer.sigma_u).logpdf(errors)
    fit = jaxbnp.fit(getattr(jaxbnp, name)(int(peer.k_ar)), frame[:start], progress=False)
    ours = fit.score(frame[start:])["log_score"]
    row = {"Pair": pair, "Model": name, "Lags": int(peer.k_ar)}
    row |= {"Converged": fit.diagnostics.converged, "Ours": ours.mean()}
    return row | {"VAR": theirs.mean(), "Gain": mean_with_error(ours - theirs)}


def main():
    options = rows_and_models(__doc__)
    cases = {f"{name}, {pair}": (name, pair) for name in options.models for pair in PAIRS}
    table = saved_rows(options.rows, measure, cases)
    print_table("Mean joint log scores", table.to_dict("records"))


if __name__ == "__main__":
    main()
