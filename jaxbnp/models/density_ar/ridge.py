"""Moves along the directions in which DensityAR's likelihood is flat, or nearly so.

Multiplying every weighted gate by one factor exp(a·x - b·x²/2) changes no component's share at any
x. It adds a to each gate's mean / variance and b to its precision, and rescales the weights. Only
the prior tells the points of this ridge apart, so a step along it costs no pass over the data.
Raising every weighted gate to one power sharpens the borders between components, and leaves them
where they are. Hamiltonian steps creep in both directions, the more so the longer the series.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.backend.reductions import column_sums
from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.allocations import counts
from jaxbnp.kernels.base import Params
from jaxbnp.kernels.metropolis import run_proposals
from jaxbnp.models.density_ar.density import components
from jaxbnp.models.density_ar.prior import Form, split
from jaxbnp.numerics.variates import gamma, open_uniform

_RIDGE_STEPS, _POWER_STEPS = 100, 3  # of the two random walks, in one sweep
# Step sizes are drawn between two limits, evenly in their logs, so that none needs tuning.
_RIDGE_SIZES = 0.003, 1.0  # as shares of the gates' own scatter
_POWER_SIZES = 0.15, 1.0  # in the log of the power

_ByGate = Float[Array, "components inputs"]


class NaturalGates(NamedTuple):
    """The gates' natural parameters, in which the ridge is a straight line."""

    shift: _ByGate  # the mean over the variance
    precision: _ByGate

    def log_normalisers(self) -> Float[Array, " components"]:
        """For each gate, log ∫ exp(shift·x - precision·x²/2) dx, up to a constant."""
        return 0.5 * (self.shift**2 / self.precision - jnp.log(self.precision)).sum(axis=1)


def move_gates(form: Form, key: PRNGKeyArray, params: Params, data: Data) -> Params:
    """Walk along the ridge and then through the powers, given the allocations. For diagonal gates.

    The concentration, the gates' centers and scales, and the lines of empty components would pin
    the walks, so they are integrated out. The concentration is drawn again here. Redraw the others
    before anything reads them.
    """
    ridge_key, power_key, concentration_key = jax.random.split(key, 3)
    occupied = counts(params["allocation"], data, form.components) > 0
    params = params | _walk_ridge(form, ridge_key, params, occupied)
    params = params | _walk_powers(form, power_key, params, occupied, data)
    shape, rate = sticks.concentration_given(params["log_leftover"], *form.prior.concentration)
    return params | {"concentration": gamma(concentration_key, shape, rate)}


def _walk_ridge(
    form: Form, key: PRNGKeyArray, params: Params, occupied: Bool[Array, " components"]
) -> Params:
    start = NaturalGates(params["gate_mean"] / params["gate_var"], 1 / params["gate_var"])
    log_heights = sticks.log_weights(params["log_leftover"]) - start.log_normalisers()

    def at(gates: NaturalGates) -> Params:
        """The parameters at this point of the ridge, where each line stays as it is."""
        mean = gates.shift / gates.precision
        rise = (params["slope"] * (mean - params["gate_mean"])).sum(axis=1, keepdims=True)
        return {
            "gate_mean": mean,
            "gate_var": 1 / gates.precision,
            "level": params["level"] + rise,
            "log_leftover": sticks.from_log_weights(log_heights + gates.log_normalisers()),
        }

    def log_density(gates: NaturalGates) -> Float[Array, ""]:
        return _log_prior(form, params | at(gates), occupied)  # NaN if a precision is negative

    step_key, accept_key = jax.random.split(key)
    return at(run_proposals(accept_key, start, log_density, _ridge_steps(step_key, start))[0])


def _ridge_steps(key: PRNGKeyArray, gates: NaturalGates) -> NaturalGates:
    """Symmetric steps, each in one input, with the steps along the first axis.

    They are scaled by how the gates differ from one another, which is the same all along the ridge.
    """
    shift, precision = (values - values.mean(axis=0) for values in gates)
    pivot = (shift * precision).sum(axis=0) / (precision**2).sum(axis=0)
    u, inputs = open_uniform(key, (4, _RIDGE_STEPS, 1)), len(pivot)
    size = _between(_RIDGE_SIZES, u[0]) * (jnp.floor(u[1] * inputs) == jnp.arange(inputs))
    b = size * (2 * u[2] - 1) * precision.std(axis=0)
    a = size * (2 * u[3] - 1) * (shift - pivot * precision).std(axis=0) + pivot * b
    return NaturalGates(a[:, None], b[:, None])


def _walk_powers(
    form: Form, key: PRNGKeyArray, params: Params, occupied: Bool[Array, " components"], data: Data
) -> Params:
    log_weights = sticks.log_weights(params["log_leftover"])
    log_volumes = 0.5 * jnp.log(params["gate_var"]).sum(axis=1)
    logits = log_weights[:, None] + components(form, params).log_gates(data.x)
    logits -= logits.max(axis=0)
    of_allocations = jnp.take_along_axis(logits, params["allocation"][None], axis=0)[0] @ data.mask
    # The power multiplies each of this many natural parameters and log ratios: its Jacobian.
    dimension = 2 * params["gate_var"].size + form.components - 1

    def at(log_power: Float[Array, ""]) -> Params:
        power = jnp.exp(log_power)
        powered = power * (log_weights - log_volumes) + log_volumes
        variances = params["gate_var"] / power
        return {"gate_var": variances, "log_leftover": sticks.from_log_weights(powered)}

    def log_density(log_power: Float[Array, ""]) -> Float[Array, ""]:
        power = jnp.exp(log_power)
        totals = column_sums(jnp.exp(power * logits))
        likelihood = power * of_allocations - jnp.log(totals) @ data.mask
        prior = _log_prior(form, params | at(log_power), occupied) + dimension * log_power
        return likelihood + prior

    step_key, accept_key = jax.random.split(key)
    u = open_uniform(step_key, (2, _POWER_STEPS))
    steps = _between(_POWER_SIZES, u[0]) * (2 * u[1] - 1)
    return at(run_proposals(accept_key, jnp.zeros(()), log_density, steps)[0])


def _between(limits: tuple[float, float], u: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return limits[0] * (limits[1] / limits[0]) ** u


def _log_prior(
    form: Form, params: Params, occupied: Bool[Array, " components"]
) -> Float[Array, ""]:
    """The prior density of the gates' natural parameters and the weights' log ratios."""
    prior, size, mean, var = form.prior, form.components, params["gate_mean"], params["gate_var"]
    center, spread = (split(form.locations, params[name]) for name in ("center", "spread"))
    shape, scale_shape, _ = prior.gate_var
    scale_rate = split(form.variances, form.sites().distribution("scale").rate)["gate_var"]

    shrunk_count = size + spread["gate_mean"] / prior.gate_mean[0]
    squares = (mean**2).sum(axis=0) - mean.sum(axis=0) ** 2 / shrunk_count
    of_means = -0.5 * squares / spread["gate_mean"]
    # The Jacobian from a mean and a variance to the natural parameters is the variance cubed.
    of_variances = (3 - shape - 1) * jnp.log(var).sum(axis=0)
    of_variances -= (scale_shape + size * shape) * jnp.log(scale_rate + (1 / var).sum(axis=0))
    of_levels = -0.5 * occupied @ (params["level"] - center["level"]) ** 2 / spread["level"]
    leftover = params["log_leftover"]
    exponent, rate = sticks.concentration_given(leftover, *prior.concentration)
    of_weights = sticks.log_share(leftover).sum() - exponent * jnp.log(rate)
    return (of_means + of_variances).sum() + of_levels.sum() + of_weights
