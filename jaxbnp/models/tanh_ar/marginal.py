"""TanhAR with the allocations summed out: its likelihood, and a quick gradient of it."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbnp.backend.blocks import sum_blocks
from jaxbnp.backend.float32_gradients import as_float32, project, shares
from jaxbnp.backend.reductions import thin_product
from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.allocations import by_row, shifted_total
from jaxbnp.kernels.base import Params
from jaxbnp.kernels.conjugate import with_intercept
from jaxbnp.kernels.hamiltonian import Force
from jaxbnp.models.tanh_ar.base_measure import PerComponent, noise_var
from jaxbnp.models.tanh_ar.link import Curve
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.priors import Sites
from jaxbnp.priors.sites import Position


def joint_log_density(curve: Curve, params: Params, data: Data) -> Float[Array, "components rows"]:
    """The log density of each component and value together.

    Rows lie along the last axis, which on the CPU is three times as quick as the other way.
    """
    var = noise_var(params["log_excess"], params["noise_floor"])
    height = sticks.log_weights(params["log_leftover"]) + normal_logpdf(0.0, 0.0, var)
    residuals = data.y[None] - curve.means(params, data.x)
    return height[:, None] - (0.5 / var)[:, None] * residuals**2


def log_likelihood(curve: Curve, params: Params, data: Data) -> Float[Array, " rows"]:
    def of_rows(rows: Data) -> Float[Array, " rows"]:
        shift, total = shifted_total(joint_log_density(curve, params, rows))
        return jnp.where(rows.mask, shift + jnp.log(total), 0.0)

    return by_row(of_rows, data)


def force(curve: Curve, prior_sites: Callable[[Data], Sites], params: Params, data: Data) -> Force:
    """The gradient of the marginal block's log density in float32, at a fraction of the cost.

    The link's argument is linear in (1, x), and a standardised residual in (1, y, link). So
    every sum over the series is a small matrix product.
    """
    data = as_float32(data)
    sites = prior_sites(data)
    rows = with_intercept(data.x).T, data.y, data.mask.astype(jnp.float32)

    def coefficients(position: Position) -> tuple[Array, ...]:
        values, log_prior = sites.constrain(position, normalised=False)
        amplitude = jnp.exp(values["log_amplitude"])
        argument = jnp.column_stack([curve.intercepts(values), values["slope"]]) / amplitude
        per_sd = jax.lax.rsqrt(noise_var(values["log_excess"], values["noise_floor"]))
        height = sticks.log_weights(values["log_leftover"]) + jnp.log(per_sd)
        residual = (per_sd * values["level"], -per_sd, per_sd * amplitude)
        return argument, height, *residual, log_prior

    def gradient(position: Position) -> Position:
        (*terms, _), pull_back = jax.vjp(coefficients, as_float32(position))
        totals = sum_blocks(functools.partial(_row_gradients, curve, *terms), *rows)
        return pull_back((*totals, jnp.float32(1)))[0]

    return gradient


def _row_gradients(
    curve: Curve,
    argument: Float[Array, "components 1+inputs"],
    height: PerComponent,
    of_one: PerComponent,
    of_y: PerComponent,
    of_link: PerComponent,
    features: Float[Array, "1+inputs rows"],
    y: Float[Array, " rows"],
    mask: Float[Array, " rows"],
) -> tuple[Array, ...]:
    """The gradient of the rows' log-likelihood in the five arguments from `argument` to `of_link`.

    `argument` maps the features to the link's argument, and `height` is each component's log
    density at its own mean. Its standardised residual is of_one + of_y · y + of_link · link.
    """
    inner = thin_product(argument, features)
    link, link_slope = jax.jvp(curve.link, (inner,), (jnp.ones_like(inner),))
    residuals = of_one[:, None] + of_y[:, None] * y[None] + of_link[:, None] * link
    [membership] = shares(mask, height[:, None] - 0.5 * residuals**2)
    pull = -membership * residuals
    by_argument, *others = project(
        (pull * link_slope, features),
        (membership, mask[None]),
        (pull, mask[None]),
        (pull, y[None]),
        (pull * link, mask[None]),
    )
    return of_link[:, None] * by_argument, *(total[:, 0] for total in others)
