"""Which lags matter, as told by variable selection or by a model with a component for each lag."""

from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from jaxbnp.data.columns import as_numbers
from jaxbnp.errors import InputError, check_probability
from jaxbnp.kernels.base import Params
from jaxbnp.layers.selection import inclusion_prior
from jaxbnp.models.base import Model
from jaxbnp.models.offers import LagComponents
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.numerics.precision import in_float64
from jaxbnp.predictive.cross_sections import CrossSections, Input, limits
from jaxbnp.predictive.fitted import SinglePosterior

# The default number of points of a lag function, which is enough to draw a smooth curve.
_GRID_POINTS = 100
# The default grid reaches this share of the data's range past each end, as those of figures do.
_GRID_MARGIN = 0.02


def inclusion(fit: SinglePosterior) -> pd.DataFrame:
    """The posterior probability that each lag and covariate is in the model, with `select=True`.

    Returns:
        A row for each lag and covariate. It has the posterior `probability`, the `lowest` and
        `highest` that any one chain gives, and the `prior` probability.

    Raises:
        InputError: If the fit did not select its inputs.
    """
    if "included" not in fit.draws:
        cure = "Use lag_weights." if fit.model.offer(LagComponents) else "Fit with select=True."
        raise InputError(f"This fit selects no inputs. {cure}")
    by_chain = fit.draws["included"].mean(axis=1)
    labels = [*fit.model.lag_list, *fit.series.exog_names][: by_chain.shape[1]]
    table = {
        "probability": by_chain.mean(axis=0),
        "lowest": by_chain.min(0),
        "highest": by_chain.max(0),
    }
    prior = inclusion_prior(len(fit.model.lag_list), len(labels))
    return pd.DataFrame(table | {"prior": prior}, pd.Index(labels, name="lag"))


def lag_weights(
    fit: SinglePosterior, *, prob: float = 0.95, threshold: float = 0.01
) -> pd.DataFrame:
    """The weight of each lag's component, in a model such as `GPMTD` that has one for each lag.

    Args:
        prob: The probability of each central credible interval.
        threshold: The weight above which a component counts as included.

    Returns:
        The posterior `mean` of each weight, its interval from `lower` to `upper`, and its
        `inclusion`, the probability that it exceeds `threshold`. Rows are 0 for the intercept, then
        the lags, then the covariates by name.
    """
    labels, weights = _labels(fit), _lag_components(fit).lag_weights(fit.draws)
    table = _summarise(weights.reshape(-1, len(labels)), prob, labels)
    table["inclusion"] = (weights > check_probability("threshold", threshold)).mean(axis=(0, 1))
    return table


@in_float64
def lag_function(
    fit: SinglePosterior, lag: Input, x: Any = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """The mean of one lag's component as a function of that lag, in a model such as `GPMTD`.

    Draws count in proportion to the component's weight, since a draw that gives it no weight
    reflects only the prior. With a `transform`, the input and the mean are those of the transformed
    series.

    Args:
        lag: A lag by its number, or a covariate by its name.
        x: Values of that input. By default, an even grid across its data.
        prob: The probability of the pointwise credible band.

    Returns:
        A row for each value of `x`, with the posterior `mean` and the band from `lower` to `upper`.
    """
    component, problem = component_of(fit, lag), fit.problem
    data, scaling = problem.transitions.x, problem.scaling
    if x is None:
        x = np.linspace(*limits(data[:, component - 1], _GRID_MARGIN), _GRID_POINTS)
    x = as_numbers(x, "x")
    if x.ndim > 1 or not x.size or not (np.abs(x) < 1e120).all():
        raise InputError("x must be one finite number, or a list of them.")
    points = np.tile(np.median(data, axis=0), (x.size, 1))
    points[:, component - 1] = x
    draws = jax.device_put(fit.draws)
    means = np.stack(
        [
            np.asarray(_means(len(_labels(fit)), fit.model, draws, inputs))[..., component].ravel()
            for inputs in scaling.inputs(points)
        ],
        axis=1,
    )
    means = scaling.baseline(points)[None] + scaling.y_scale * means
    weights = _lag_components(fit).lag_weights(fit.draws)[..., component].ravel()
    index = pd.Index(x.ravel(), name=CrossSections.modelled(fit.predictor, fit.series).label(lag))
    return _summarise(means, prob, index, weights + np.finfo(float).tiny)


@in_float64
def allocations(fit: SinglePosterior) -> xr.DataArray:
    """The probability that each fitted value came from each lag's component, as in a `GPMTD`.

    Returns:
        An array of (time, lag), whose rows sum to one. Lag 0 is the intercept's component.
    """
    labels, data, draws = _labels(fit), fit.problem.data, jax.device_put(fit.draws)
    rows = zip(data.x[data.mask], data.y[data.mask], strict=True)
    probabilities = np.stack(
        [
            np.asarray(_allocation_probabilities(len(labels), fit.model, draws, inputs, value))
            for inputs, value in rows
        ]
    )
    times = fit.series.index[fit.problem.transitions.rows].rename("time")
    return xr.DataArray(
        probabilities, {"time": times, "lag": labels}, ("time", "lag"), "allocations"
    )


def _lag_components(fit: SinglePosterior) -> LagComponents:
    """The model's view of its components by lag, or InputError if it has no such components."""
    if (offered := fit.model.offer(LagComponents)) is None:
        raise InputError(
            "This fit has no component for each lag. Fit a GPMTD, or call regimes() for the "
            "components of another mixture."
        )
    return offered


def _labels(fit: SinglePosterior) -> pd.Index:
    """The labels of the components: 0 for the intercept, then the lags and the covariates."""
    _lag_components(fit)  # raises for a model that has none
    return pd.Index([0, *fit.model.lag_list, *fit.series.exog_names], name="lag")


def component_of(fit: SinglePosterior, lag: Input) -> int:
    """The position of a lag's or a covariate's component. That of the intercept is 0."""
    inputs = _labels(fit).tolist()[1:]
    if not isinstance(lag, int | np.integer | str) or lag not in inputs:
        raise InputError(f"Choose among the lags and covariates {inputs}, not {lag!r}.")
    return 1 + inputs.index(lag)


def _summarise(
    draws: Float[np.ndarray, "draws columns"],
    prob: float,
    index: pd.Index,
    weights: Float[np.ndarray, " draws"] | None = None,
) -> pd.DataFrame:
    """A row for each column of the draws, with its weighted mean and central interval."""
    tail = (1 - check_probability("prob", prob)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], 0, method="inverted_cdf", weights=weights)
    return pd.DataFrame(
        {"mean": np.average(draws, 0, weights), "lower": lower, "upper": upper}, index
    )


def _by_lag(lags: int, model: Model, draws: Params, inputs: Float[Array, " inputs"]) -> Mixture:
    """Each draw's transition at one point in working units, as (chain, draw, lags, normals)."""
    mixtures = jax.vmap(jax.vmap(lambda params: model.mixture(params, inputs[None])))(draws)
    return jax.tree.map(lambda field: field.reshape(*field.shape[:2], lags, -1), mixtures)


@bounded_jit(static=1)
def _means(
    lags: int, model: Model, draws: Params, inputs: Float[Array, " inputs"]
) -> Float[Array, "chain draw lags"]:
    """The mean of each lag's component."""
    log_weights, means, _ = _by_lag(lags, model, draws, inputs)
    return (jax.nn.softmax(log_weights.clip(min=-1e300)) * means).sum(axis=-1)


@bounded_jit(static=1)
def _allocation_probabilities(
    lags: int, model: Model, draws: Params, inputs: Float[Array, " inputs"], value: Float[Array, ""]
) -> Float[Array, " lags"]:
    """The posterior probability that a value with these inputs came from each lag's component."""
    joint = _by_lag(lags, model, draws, inputs).logpdf(value[None, None, None])
    return jax.nn.softmax(joint).mean(axis=(0, 1))
