"""TanhAR with the allocations summed out, in coordinates for Hamiltonian Monte Carlo.

Lines are standardised by the base measure, so that they follow it instead of pinning it.
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxbnp.data.design import Data
from jaxbnp.kernels import sticks
from jaxbnp.kernels.allocations import by_row, shifted_total
from jaxbnp.kernels.base import Block, Params
from jaxbnp.kernels.conjugate import with_intercept
from jaxbnp.kernels.hamiltonian import Force
from jaxbnp.models.tanh_ar.base_measure import (
    BaseMeasure,
    PerComponent,
    from_lines,
    lines,
    noise_var,
)
from jaxbnp.models.tanh_ar.link import Curve
from jaxbnp.numerics.blocks import sum_blocks
from jaxbnp.numerics.densities import normal_logpdf
from jaxbnp.numerics.single import project, shares, single

Position = dict[str, Array]


def joint_log_density(curve: Curve, params: Params, data: Data) -> Float[Array, "components rows"]:
    """The log density of each component and value together.

    Rows lie along the last axis, which on the CPU is three times as quick as the other way.
    """
    var = noise_var(params["log_excess"], params["noise_floor"])
    height = sticks.log_weights(params["log_leftover"]) + normal_logpdf(0.0, 0.0, var)
    residuals = data.y[None] - curve.means(params, data.x)
    return height[:, None] - (0.5 / var)[:, None] * residuals**2


def log_likelihood(curve: Curve, params: Params, data: Data) -> Float[Array, " rows"]:
    def of_rows(own: Data) -> Float[Array, " rows"]:
        shift, total = shifted_total(joint_log_density(curve, params, own))
        return jnp.where(own.mask, shift + jnp.log(total), 0.0)

    return by_row(of_rows, data)


@dataclass(frozen=True)
class Marginal:
    base: BaseMeasure
    curve: Curve

    @property
    def block(self) -> Block:
        return Block(self.read, self.write, self.log_density)

    def read(self, params: Params, data: Data) -> Position:
        position = {name: params[name] for name in (*self.base.shared, "log_excess")}
        if self.base.prior.fixed_concentration is None:
            position["concentration"] = jnp.log(params["concentration"])
        return position | {
            "sticks": jnp.log(-params["log_leftover"] * params["concentration"]),
            "lines": self.base.standardise(lines(params), params, data),
        }

    def write(self, position: Position, params: Params, data: Data) -> Params:
        own = {name: position[name] for name in (*self.base.shared, "log_excess")}
        if "concentration" in position:
            own["concentration"] = jnp.exp(position["concentration"])
        own["log_leftover"] = -jnp.exp(position["sticks"]) / (params | own)["concentration"]
        return own | from_lines(self.base.restore(position["lines"], own, data))

    def log_density(self, position: Position, params: Params, data: Data) -> Float[Array, ""]:
        params = params | self.write(position, params, data)
        return self._log_prior(position, data) + log_likelihood(self.curve, params, data).sum()

    def force(self, params: Params, data: Data) -> Force:
        """The gradient of `log_density` in float32, at a fraction of the cost.

        The link's argument is linear in (1, x), and a standardised residual in (1, y, link). So
        every sum over the series is a small matrix product.
        """
        params, data = single((params, data))
        rows = with_intercept(data.x).T, data.y, data.mask.astype(jnp.float32)

        def coefficients(position: Position) -> tuple[Array, ...]:
            own = params | self.write(position, params, data)
            amplitude = jnp.exp(own["log_amplitude"])
            argument = jnp.column_stack([self.curve.intercepts(own), own["slope"]]) / amplitude
            per_sd = jax.lax.rsqrt(noise_var(own["log_excess"], own["noise_floor"]))
            height = sticks.log_weights(own["log_leftover"]) + jnp.log(per_sd)
            residual = (per_sd * own["level"], -per_sd, per_sd * amplitude)
            return argument, height, *residual, self._log_prior(position, data)

        def gradient(position: Position) -> Position:
            (*terms, _), pull_back = jax.vjp(coefficients, single(position))
            totals = sum_blocks(functools.partial(self._pulls, *terms), *rows)
            return pull_back((*totals, jnp.float32(1)))[0]

        return gradient

    def _pulls(
        self,
        argument: Float[Array, "components 1+inputs"],
        height: PerComponent,
        of_one: PerComponent,
        of_y: PerComponent,
        of_link: PerComponent,
        features: Float[Array, "1+inputs rows"],
        y: Float[Array, " rows"],
        mask: Float[Array, " rows"],
    ) -> tuple[Array, ...]:
        """The gradient of the rows' log-likelihood in the first five arguments."""
        inner = argument @ features
        link, tilt = jax.jvp(self.curve.link, (inner,), (jnp.ones_like(inner),))
        residuals = of_one[:, None] + of_y[:, None] * y[None] + of_link[:, None] * link
        after = shares(height[:, None] - 0.5 * residuals**2, mask)
        pull = -after * residuals
        by_argument = of_link[:, None] * project(pull * tilt, features)
        return by_argument, after @ mask, pull @ mask, pull @ y, (pull * link) @ mask

    def _log_prior(self, position: Position, data: Data) -> Float[Array, ""]:
        total = (
            self.base.shared_log_prior(position, data)
            + self.base.noise_log_prior(position["log_excess"], data).sum()
            + (position["sticks"] - jnp.exp(position["sticks"])).sum()
            - (position["lines"] ** 2).sum() / 2
        )
        if "concentration" in position:
            shape, rate = self.base.prior.concentration
            total += shape * position["concentration"] - rate * jnp.exp(position["concentration"])
        return total
