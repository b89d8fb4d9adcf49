"""DensityAR with the allocations summed out, in coordinates for Hamiltonian Monte Carlo.

The coordinates have about unit scale under the prior. Empty components follow their
hyperparameters, and the later sticks follow the concentration, instead of pinning them.
Each regression's intercept stands in for its level: the data fix the line far more tightly than
the gate's mean, at which the level is taken.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.allocations import gated_log_likelihood
from jaxbnp.kernels.base import Params
from jaxbnp.kernels.hamiltonian import Force
from jaxbnp.models.density_ar.density import Components, components
from jaxbnp.models.density_ar.prior import SPREAD_SHAPE, Atoms, Form, columns_named, split
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.single import Gated, count_heavy, gated_gradient, single

# Standard normals (`center`, `locations`) and the logs of gamma variates (the rest).
Position = dict[str, Array]
_Locations = Float[Array, "components locations"]
_Terms = Float[Array, "components rows"]

_LEADS = (8, 12, 18)


def read(form: Form, params: Params, data: Data) -> Position:
    center, spread, scale = params["center"], params["spread"], params["scale"]
    center_var, spread_scale = form.location_priors(center)
    locations, variances = form.pack(params)
    locations -= _rise(form, locations)
    concentration = jnp.log(params["concentration"] * form.prior.concentration[1])
    return {
        "concentration": concentration,
        "sticks": jnp.log(-params["log_leftover"]) + _following(form, center) * concentration,
        "center": center / jnp.sqrt(center_var),
        "spread": jnp.log(spread_scale / spread),
        "scale": jnp.log(scale * form.variance_priors(scale)[2]),
        "locations": (locations - center[None]) / jnp.sqrt(spread)[None],
        "variances": jnp.log(scale[None] / variances),
    }


def write(form: Form, position: Position, params: Params, data: Data) -> Params:
    return _values(form, position)[0]


def log_density(form: Form, position: Position, params: Params, data: Data) -> Float[Array, ""]:
    values, log_prior = _values(form, position)
    return log_prior + log_likelihood(form, params | values, data).sum()


def _values(form: Form, position: Position) -> tuple[Params, Float[Array, ""]]:
    """The parameters at a position, and its log prior density."""
    center_var, spread_scale = form.location_priors(position["center"])
    concentration = jnp.exp(position["concentration"]) / form.prior.concentration[1]
    center = position["center"] * jnp.sqrt(center_var)
    spread = spread_scale * jnp.exp(-position["spread"])
    scale = jnp.exp(position["scale"]) / form.variance_priors(center)[2]
    sd = jnp.sqrt(spread)[None]
    rise = _rise(form, locations := center[None] + sd * position["locations"])
    values = form.unpack(Atoms(locations + rise, scale[None] * jnp.exp(-position["variances"]))) | {
        "concentration": concentration,
        "log_leftover": -jnp.exp(
            position["sticks"] - _following(form, center) * position["concentration"]
        ),
        "center": center,
        "spread": spread,
        "scale": scale,
    }
    return values, _log_prior(form, position | {"locations": position["locations"] + rise / sd})


def _rise(form: Form, locations: _Locations) -> _Locations:
    """The level less the intercept, in the level's column. As a shear, it has a Jacobian of one."""
    own = split(form.locations, locations)
    rise = (own["slope"] * own["gate_mean"]).sum(axis=1, keepdims=True)
    return rise * columns_named(form.locations, "level")[None]


def log_likelihood(form: Form, params: Params, data: Data) -> Float[Array, " rows"]:
    return gated_log_likelihood(functools.partial(log_terms, form, params), data)


def log_terms(form: Form, params: Params, data: Data) -> tuple[_Terms, _Terms]:
    """Each component's weighted log gate, and that plus the log density of the response."""
    parts = components(form, params)
    gates = sticks.log_weights(params["log_leftover"])[:, None] + parts.log_gates(data.x)
    fits = normal_logpdf(data.y[None], parts.means(data.x), parts.noise_var[:, None])
    return gates, gates + fits


def _following(form: Form, like: Array) -> Float[Array, " components-1"]:
    """How far each stick moves with the concentration: the data hold the first few in place."""
    return jnp.asarray(np.clip((np.arange(form.components - 1) - 2) / 5, 0, 1), like.dtype)


def _log_prior(form: Form, position: Position) -> Float[Array, ""]:
    shape, scale_shape, _ = form.variance_priors(position["scale"])
    fixed = (1 - _following(form, shape)) * position["concentration"]
    rate = jnp.log(form.prior.concentration[1])
    position = position | {"sticks": position["sticks"] + fixed - rate}
    shapes: dict[str, float | Array] = {
        "concentration": form.prior.concentration[0],
        "sticks": 1.0,
        "spread": SPREAD_SHAPE,
        "scale": scale_shape,
        "variances": shape[None],
    }
    terms = (
        shapes[name] * value - jnp.exp(value) if name in shapes else -0.5 * value**2
        for name, value in position.items()
    )
    return sum((term.sum() for term in terms), start=jnp.zeros((), shape.dtype))


def force(form: Form, params: Params, data: Data) -> Force:
    """The gradient of `log_density` in float32, at a fraction of the cost.

    A log gate is linear in fixed quadratic features of x, and a standardised residual is linear in
    (1, x, y). So the part that grows with the series is four small matrix products.
    """
    x, y, mask = (jnp.asarray(a, jnp.float32) for a in (data.x.T, data.y[None], data.mask))
    products = (x[:, None] * x[None])[np.triu_indices(form.inputs)] if form.full else x**2
    gate_features = jnp.concatenate([jnp.ones_like(y), x, products])
    rows = gate_features, jnp.concatenate([jnp.ones_like(y), x, y]), mask
    floor = {"noise_floor": params["noise_floor"].astype(jnp.float32)}

    def coefficients(position: Position) -> tuple[Any, Any]:
        own, log_prior = _values(form, position)
        parts = components(form, own | floor)
        precision = jax.lax.rsqrt(parts.noise_var)[:, None]
        line = jnp.column_stack([parts.intercept(), parts.slope, -jnp.ones_like(parts.level)])
        peaks = sticks.log_weights(own["log_leftover"]) - 0.5 * jnp.log(parts.gate_var).sum(axis=1)
        gate = _gate_coefficients(form, parts, peaks)
        return (Gated(gate, line * precision, jnp.log(precision)), log_prior), peaks

    def gradient(position: Position) -> Position:
        (mixture, _), pull_back, peaks = jax.vjp(coefficients, single(position), has_aux=True)
        needed = functools.partial(count_heavy, mixture, peaks)
        return pull_back((gated_gradient(mixture, rows, needed, _LEADS), jnp.float32(1)))[0]

    return gradient


def _gate_coefficients(
    form: Form, parts: Components, peaks: Float[Array, " components"]
) -> Float[Array, "components features"]:
    if parts.gate_factor is None:
        linear, quadratic = parts.gate_mean / parts.gate_var, -0.5 / parts.gate_var
    else:
        scaled = parts.gate_factor / parts.gate_var[:, :, None]
        precision = (parts.gate_factor[:, :, :, None] * scaled[:, :, None, :]).sum(axis=1)
        linear = (precision * parts.gate_mean[:, None, :]).sum(axis=2)
        rows, columns = np.triu_indices(form.inputs)
        quadratic = (
            precision[:, rows, columns]
            * np.where(rows == columns, -0.5, -1).astype(np.float32)[None]
        )
    constant = peaks - 0.5 * (linear * parts.gate_mean).sum(axis=1)
    return jnp.column_stack([constant, linear, quadratic])
