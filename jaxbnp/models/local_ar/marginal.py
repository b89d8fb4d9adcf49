"""The gates and the regressions together, allocations summed out, for Hamiltonian Monte Carlo.

The shares and the hierarchy stay fixed, so they can set the scale of the coordinates. `factor` is
the gate precision's Bartlett factor with its diagonal on a log scale. Its entries above the
diagonal touch nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxbnp.backend.float32_gradients import Gated, as_float32, gated_gradient, project
from jaxbnp.data.design import Data
from jaxbnp.kernels.base import Block, Params
from jaxbnp.kernels.conjugate import with_intercept
from jaxbnp.kernels.hamiltonian import Force
from jaxbnp.models.local_ar import terms
from jaxbnp.models.local_ar.prior import gate_rate
from jaxbnp.numerics.triangular import cholesky, invert_lower
from jaxbnp.numerics.wishart import diagonal_df

Position = dict[str, Array]

_NO_SHARE = -1e4  # a log share that stands for that of zero


class _Units(NamedTuple):
    """Rough posterior scales, were each sub-model to hold an equal part of the series."""

    coef: Float[Array, "terms terms"]
    coef_inverse: Float[Array, "terms terms"]
    by_share: Float[Array, "atoms 1"]
    log_excess: Float[Array, " atoms"]


def _units(params: Params, data: Data) -> _Units:
    """The scales of the coordinates. They depend only on what this block holds fixed."""
    design, shape = terms.design(params, data.x), data.constants["noise_shape"]
    shares, rows = params["shares"].clip(min=1), data.mask / len(params["shares"])
    noise = params["noise_floor"] + params["noise_scale"] / shape
    [products] = project((design.T * rows[None], design.T))
    root = cholesky(params["coef_precision"] + products / noise)
    unit = invert_lower(root)
    log_excess = (shape + shares * rows.sum() / 2) ** -0.5
    # Warm-up can shorten a coordinate's steps but not lengthen them, so these err on the long side.
    return _Units(2 * unit, root / 2, shares[:, None] ** -0.5, 2 * log_excess)


def _read(params: Params, data: Data) -> Position:
    """The parameters as a position. `_values` is the inverse."""
    score, units = params["gate_score"], _units(params, data)
    factor = cholesky(params["gate_precision"]) * jnp.sqrt(gate_rate(score, data))[:, None]
    df, diagonal = _diagonal(data)
    logs = jnp.sqrt(df / 2) * jnp.log(jnp.diagonal(factor) ** 2 / df)
    return {
        "mean": params["gate_mean"] / jnp.sqrt(data.constants["gate_mean_var"]),
        "score": score,
        "factor": jnp.where(diagonal, logs[None], factor),
        "coef": (params["coef"] - params["coef_mean"][None]) @ units.coef_inverse / units.by_share,
        "log_excess": jnp.log(params["noise_excess"]) / units.log_excess,
    }


def _values(position: Position, units: _Units, params: Params, data: Data) -> tuple[Params, Array]:
    """The parameters at a position, and its log prior density."""
    prior, (df, diagonal) = data.constants, _diagonal(data)
    logs = jnp.where(diagonal, position["factor"], 0.0) / jnp.sqrt(2 * df)[None]
    factor = jnp.where(diagonal, jnp.sqrt(df)[None] * jnp.exp(logs), jnp.tril(position["factor"]))
    root = jax.lax.rsqrt(gate_rate(position["score"], data))[:, None] * factor
    deviations = position["coef"] * units.by_share @ units.coef
    log_excess = position["log_excess"] * units.log_excess
    values = {
        "gate_mean": position["mean"] * jnp.sqrt(prior["gate_mean_var"]),
        "gate_score": position["score"],
        "gate_precision": root @ root.T,
        "coef": params["coef_mean"][None] + deviations,
        "noise_excess": jnp.exp(log_excess),
    }
    log_priors = (
        -(position["mean"] ** 2) / 2,
        -(position["score"] ** 2) / 2,
        df[None] * logs - factor**2 / 2,
        -deviations @ params["coef_precision"] * deviations / 2,
        -prior["noise_shape"] * log_excess - params["noise_scale"] * jnp.exp(-log_excess),
    )
    return values, jnp.stack([term.sum() for term in log_priors]).sum()


def _diagonal(data: Data) -> tuple[Float[Array, " inputs"], Bool[Array, "inputs inputs"]]:
    """The degrees of freedom on the Bartlett factor's diagonal, and a mask of that diagonal."""
    inputs = data.x.shape[1]
    df = diagonal_df(data.constants["gate_df"], inputs).astype(data.x.dtype)
    return df, jnp.eye(inputs, dtype=bool)


def _write(position: Position, params: Params, data: Data) -> Params:
    return _values(position, _units(params, data), params, data)[0]


def _log_density(position: Position, params: Params, data: Data) -> Float[Array, ""]:
    values, log_prior = _values(position, _units(params, data), params, data)
    rows = terms.on_used(lambda used, _: terms.log_likelihood(used, data), params | values)
    return log_prior + rows.sum()


BLOCK = Block(_read, _write, _log_density)


def force(params: Params, data: Data) -> Force:
    """The gradient of the block's density, in float32."""
    units, params, data = as_float32((_units(params, data), params, data))
    gate_features, mask = with_intercept(data.x).T, data.mask.astype(jnp.float32)
    line_features = jnp.column_stack([terms.design(params, data.x), data.y]).T
    offsets = terms.log_shares(params).clip(min=_NO_SHARE)[:, None]
    offsets = jnp.pad(offsets, ((0, 0), (0, data.x.shape[1])))

    rows, (order, used) = (gate_features, line_features, mask), terms.used_first(params)
    sort = jax.nn.one_hot(order, len(order), dtype=jnp.float32)

    def coefficients(position: Position) -> tuple[Gated, Array]:
        values, log_prior = _values(position, units, params, data)
        per_sd = jax.lax.rsqrt(terms.noise_var(params | values))[:, None]
        line = jnp.pad(values["coef"], ((0, 0), (0, 1)), constant_values=-1) * per_sd
        fields = offsets + terms.gate_lines(values), line, jnp.log(per_sd)
        return Gated(*(sort @ field for field in fields)), log_prior

    def gradient(position: Position) -> Position:
        (mixture, _), pull_back = jax.vjp(coefficients, as_float32(position))
        totals = gated_gradient(mixture, rows, lambda *_: used, terms.LEADS)
        return pull_back((totals, jnp.float32(1)))[0]

    return gradient
