"""The usual tools. Each is fitted to y[:split] and gives one-step log densities of y[split:]."""

import contextlib
import warnings

import numpy as np
from scipy import stats


def lagged(y, order):
    """A row of (1, y_{t-1}, ..., y_{t-order}) for each t, with NaN before the start."""
    lags = [np.concatenate([np.full(lag, np.nan), y[:-lag]]) for lag in range(1, order + 1)]
    return np.column_stack([np.ones(len(y)), *lags])


def regression(x, y):
    coefficients = np.linalg.lstsq(x, y)[0]
    return coefficients, np.sum((y - x @ coefficients) ** 2) / (len(y) - x.shape[1])


def aic_order(y, split, max_lags):
    def criterion(order):
        variance = regression(lagged(y, order)[max_lags:split], y[max_lags:split])[1]
        return (split - max_lags) * np.log(variance * (split - max_lags - order - 1)) + 2 * order

    return min(range(1, max_lags + 1), key=criterion)


def autoregression(y, split, order):
    x = lagged(y, order)
    coefficients, variance = regression(x[order:split], y[order:split])
    return stats.norm(x[split:] @ coefficients, variance**0.5).logpdf(y[split:])


def setar(y, split, order):
    """Two regimes, with the delay and threshold of greatest likelihood."""
    x, time = lagged(y, order), np.arange(len(y))
    train = (time >= order) & (time < split)

    def logs(low):
        result = np.empty(len(y))
        for regime in (low, ~low):
            if (regime & train).sum() < order + 5:
                return np.full(len(y), -np.inf)
            coefficients, variance = regression(x[regime & train], y[regime & train])
            result[regime] = stats.norm(x[regime] @ coefficients, variance**0.5).logpdf(y[regime])
        return result

    options = (
        logs(x[:, delay] <= threshold)
        for delay in range(1, order + 1)
        for threshold in np.quantile(x[train, delay], np.linspace(0.15, 0.85, 15))
    )
    return max(options, key=lambda own: own[train].sum())[split:]


def kernel(y, split, order):
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    order = min(order, 2)
    x = lagged(y, order)[:, 1:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = KDEMultivariateConditional(y[order:split], x[order:split], "c", "c" * order, "cv_ml")
        return np.log(fit.pdf(y[split:], x[split:]))


def markov_switching(y, split, order):
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    x, rng = lagged(y, order)[:, 1:], np.random.default_rng(0)

    def model(end):
        return MarkovRegression(y[order:end], 2, exog=x[order:end], switching_variance=True)

    train, fits = model(split), []
    coefficients, variance = regression(lagged(y, order)[order:split], y[order:split])
    errors = np.sqrt(variance) / np.append(1, x[order:split].std(axis=0) * 4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for stay in (0.95, 0.8, 0.5, 0.2):
            regimes = coefficients[:, None] + errors[:, None] * rng.normal(0, 0.5, (order + 1, 2))
            start = np.concatenate(
                [[stay, 1 - stay], regimes.ravel(), [variance / 2, variance * 1.5]]
            )
            with contextlib.suppress(np.linalg.LinAlgError, RuntimeError):
                fits.append(train.fit(start, cov_type="none", em_iter=0, maxiter=500))
        best = max(fits, key=lambda fit: np.nan_to_num(fit.llf, nan=-np.inf))
        return model(len(y)).loglikeobs(best.params)[split - order :]


def garch(y, split, order):
    """An autoregression with GARCH(1, 1) errors from a t distribution."""
    from arch import arch_model

    unit = y[:split].std()
    model = arch_model(y / unit, mean="AR", lags=order, dist="t", rescale=False)
    params = model.fit(last_obs=split, disp="off").params
    whole = arch_model(y / unit, mean="AR", lags=order, dist="t", rescale=False).fix(params)
    scale = unit * whole.conditional_volatility[split:] * np.sqrt(1 - 2 / params["nu"])
    return stats.t(params["nu"], 0, scale).logpdf(unit * whole.resid[split:])


PEERS = {
    "AR": autoregression,
    "SETAR": setar,
    "Kernel": kernel,
    "Markov switching": markov_switching,
    "AR-GARCH-t": garch,
}
