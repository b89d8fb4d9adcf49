"""Tang and Ghosal (2007): Table 1, the nearly non-stationary series, and the order for lynx.

Every fit has default settings. Each replication goes to standard error as it ends. The paper's
likelihood is conditional on a known start (its section 2), so a sample of n has n transitions.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import jaxbnp
from benchmarks.common import mean_with_error, print_table

# A row for each autoregression of simulation 2: weight, intercept, slope, standard deviation.
TRUE_MIXTURE = np.array(
    [[1 / 6, 2, 1 / 5, 1 / 24], [1 / 2, 1 / 4, 1 / 2, 1 / 8], [1 / 3, -3 / 2, -1 / 2, 1 / 12]]
)
TRUE_CAUCHY = (0.8, 0.2, np.log(1 / 4))
PUBLISHED = {
    "TanhAR": ("0.076 [0.035]", "0.090 [0.022]"),
    "Mixture autoregression": ("0.170 [0.015]", "0.093 [0.035]"),
    "Kernel": ("0.206 [0.071]", "0.419 [0.006]"),
    "True family, maximum likelihood": ("", ""),
}


def cauchy_density(parameters, x, y):
    intercept, slope, log_scale = parameters
    noise = stats.cauchy(0, np.exp(log_scale))
    return noise.pdf(y - intercept - slope * x) / (2 * noise.cdf(3) - 1)


def component_densities(mixture, x, y):
    weight, intercept, slope, sd = mixture.T
    z = (y[..., None] - intercept - slope * x[..., None]) / sd
    return weight / (sd * np.sqrt(2 * np.pi)) * np.exp(-(z**2) / 2)


def expectation_maximisation(x, y, shares):
    """(mixture, log-likelihood) from starting shares, or no mixture if a component collapses."""
    design, last = np.column_stack([np.ones_like(x), x]), -np.inf
    for _ in range(300):
        count = shares.sum(axis=0)
        if count.min() < 4:
            return None, -np.inf
        weighted = shares.T[:, None] * design.T
        line = np.linalg.solve(weighted @ design, (weighted @ y)[..., None])[..., 0]
        sd = np.sqrt((shares * (y[:, None] - design @ line.T) ** 2).sum(axis=0) / count)
        mixture = np.column_stack([count / len(y), line, sd.clip(min=0.01 * y.std())])
        joint = component_densities(mixture, x, y) + 1e-300
        shares, total = joint / joint.sum(axis=1, keepdims=True), np.log(joint.sum(axis=1)).sum()
        if total - last < 1e-5:
            break
        last = total
    return mixture, total


def mixture_autoregression(x, y, rng):
    """Wong and Li's (2000) model by EM: one to four components, ten starts each, the best BIC."""
    best, least = None, np.inf
    for size in range(1, 5):
        for _ in range(10 if size > 1 else 1):
            distance = (y[:, None] - rng.choice(y, size)) / (y.std() * rng.uniform(0.2, 1, size))
            shares = 1 / (1 + distance**2) ** 2
            mixture, total = expectation_maximisation(x, y, shares / shares.sum(1, keepdims=True))
            if (bic := (4 * size - 1) * np.log(len(y)) - 2 * total) < least:
                best, least = mixture, bic
    return best


def kernel_estimate(x, y, at_x, at_y):
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    estimate = KDEMultivariateConditional(y, x, "c", "c", bw="normal_reference")
    return estimate.pdf(at_y.ravel(), at_x.ravel()).reshape(at_x.shape)


def finds_three_modes(fit):
    """At each of the lags -1, 0 and 1: just three modes, each within 0.1 of a true one."""
    for lag in (-1.0, 0.0, 1.0):
        found = fit.transition([lag]).modes()["mode"].to_numpy()
        true = np.sort(TRUE_MIXTURE[:, 1] + TRUE_MIXTURE[:, 2] * lag)
        if len(found) != 3 or np.abs(found - true).max() > 0.1:
            return False
    return True


def replicate(simulation, seed):
    """Each method's RMSE on the paper's grid, for one series of simulation 1 or 2."""
    simulate = jaxbnp.simulate.cauchy_ar if simulation == 1 else jaxbnp.simulate.mixture_ar
    series = np.insert(simulate(150, seed=seed), 0, 0.0)
    grid = np.linspace(-2, 4 if simulation == 1 else 2, 51)
    x, y, at = series[:-1], series[1:], np.meshgrid(grid, grid, indexing="ij")
    fit = jaxbnp.fit(jaxbnp.TanhAR(), series, seed=seed, progress=False)
    row = {"simulation": simulation, "seed": seed, "converged": bool(fit.diagnostics.converged)}
    if simulation == 1:
        truth = cauchy_density(TRUE_CAUCHY, *at) * (np.abs(at[1] - 0.8 - 0.2 * at[0]) <= 3)
        best = optimize.minimize(lambda p: -np.log(cauchy_density(p, x, y)).sum(), TRUE_CAUCHY)
        informed = cauchy_density(best.x, *at)
    else:
        truth = component_densities(TRUE_MIXTURE, *at).sum(axis=-1)
        joint = component_densities(TRUE_MIXTURE, x, y)
        best = expectation_maximisation(x, y, joint / joint.sum(axis=1, keepdims=True))[0]
        informed = component_densities(best, *at).sum(axis=-1)
        row["three_modes"] = finds_three_modes(fit)
    mixture = mixture_autoregression(x, y, np.random.default_rng(seed))
    estimates = (
        fit.transition(grid).pdf(grid).values,
        component_densities(mixture, *at).sum(axis=-1),
        kernel_estimate(x, y, *at),
        informed,
    )
    for method, estimate in zip(PUBLISHED, estimates, strict=True):
        row[method] = float(np.sqrt(np.mean((estimate - truth) ** 2)))
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def print_table_one(rows):
    runs = [group for _, group in pd.DataFrame(rows).groupby("simulation")]
    table = []
    for method, published in PUBLISHED.items():
        table.append({"Method": method})
        for number, (run, paper) in enumerate(zip(runs, published, strict=True), 1):
            ours = f"{mean_with_error(run[method], 4)} [{run[method].std():.3f}]"
            table[-1] |= {f"Simulation {number}, paper": paper, f"Simulation {number}, ours": ours}
    print_table(f"Table 1, {len(runs[0])} series: mean RMSE (its error) [its sd]", table)
    print(f"\nConverged: {runs[0].converged.sum()} and {runs[1].converged.sum()}.")
    print(f"All three modes of simulation 2 found: {runs[1].three_modes.sum()}.")


def near_unit_root(seed):
    """Simulation 3, at the 10%, 50% and 90% quantiles of the lag."""
    series = np.insert(jaxbnp.simulate.near_unit_root(100, seed=seed), 0, -10.0)
    noise = np.linspace(-15, 15, 301)
    fit = jaxbnp.fit(jaxbnp.TanhAR(), series, seed=seed, progress=False)
    line = np.polyfit(series[:-1], series[1:], 1)
    sd = np.std(series[1:] - np.polyval(line, series[:-1]), ddof=2)
    deciles, rows = stats.t.ppf(np.linspace(0.1, 0.9, 9), 3), []

    def distance(density):
        return integrate.trapezoid(np.abs(density - stats.t.pdf(noise, 3)), noise) / 2

    for lag in np.quantile(series, [0.1, 0.5, 0.9]):
        at, true = fit.transition([lag]), stats.t.pdf(deciles, 3)
        low, high = at.band("pdf", 0.99 * lag + deciles).values
        rows.append(
            {
                "Total variation from the truth": distance(at.pdf(0.99 * lag + noise).values[0]),
                "The same for a Gaussian AR(1)": distance(
                    stats.norm.pdf(0.99 * lag + noise, np.polyval(line, lag), sd)
                ),
                "Coverage of the 95% band": ((low <= true) & (true <= high)).mean(),
                "Modes": len(at.modes()),
            }
        )
    return pd.DataFrame(rows).mean()


def lynx_orders():
    """Squared one-step errors over the last 30 years, from a fit that has not seen them."""
    series, rows, before = np.log10(jaxbnp.datasets.lynx()["lynx"].to_numpy()), [], None
    for lags in range(1, 6):
        fit = jaxbnp.fit(jaxbnp.TanhAR(lags), series[:-30], progress=False)
        errors = (fit.score(series[-30:])["mean"].to_numpy() - series[-30:]) ** 2
        change = "" if before is None else mean_with_error(errors - before)
        rows.append({"Lags": lags, "Mean squared error": mean_with_error(errors), "Change": change})
        before = errors
    return rows


def print_examples(replications):
    runs = pd.DataFrame([near_unit_root(seed) for seed in range(replications)])
    table = [{"Quantity": name, "Ours": mean_with_error(runs[name])} for name in runs]
    print_table(f"Simulation 3, {replications} series", table)
    print_table("log10 lynx, the last 30 years", lynx_orders())


def main(replications=None, salmon=None):
    replications = replications or 100
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)  # the table counts convergence
        print_table_one([replicate(s, seed) for seed in range(replications) for s in (1, 2)])
        print_examples(min(replications, 10))


if __name__ == "__main__":
    main()
