"""TanhAR: a Dirichlet process mixture of autoregressions with a bounded link."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling
from jaxbnp.errors import check_choice
from jaxbnp.kernels import sticks
from jaxbnp.kernels.base import Kernel, Params, Sweep, gibbs
from jaxbnp.kernels.hamiltonian import Hamiltonian
from jaxbnp.models.base import Draws, Selectable, Variable, WithNamedPriors
from jaxbnp.models.tanh_ar import marginal
from jaxbnp.models.tanh_ar.base_measure import BaseMeasure, lines, noise_var
from jaxbnp.models.tanh_ar.independent import Independent
from jaxbnp.models.tanh_ar.link import Curve, standard_link
from jaxbnp.models.tanh_ar.moves import Moves
from jaxbnp.models.tanh_ar.paper_steps import LineWalk, draw_amplitude
from jaxbnp.models.tanh_ar.pooled import Pooled
from jaxbnp.models.tanh_ar.prior import TanhARPrior
from jaxbnp.models.truncation import DefaultTruncation, check_truncation
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Allocations, Fixed, Gamma, Sites, StickBreaking, Stored

# Long paths of short steps cross between sets of lines several times as often as short paths do.
_LEAPFROG_STEPS, _ACCEPTANCE, _STRIDE = 48, 0.85, 0.13
# (most transitions, sweeps a draw). Real series often admit several sets of lines, between which a
# chain moves slowly. Beyond these lengths, cost is what matters.
_THINNING = ((200, 4), (1000, 3))


@dataclasses.dataclass(frozen=True)
class TanhAR(WithNamedPriors, Selectable):
    """A Dirichlet process mixture of bounded autoregressions, with constant weights.

    Given the lags x, component j is normal with mean

        level_j + amplitude · link(slope_j · (x - level_j) / amplitude).

    It is linear near its level and flattens `amplitude` away from it, so the process is ergodic
    whatever the slopes. Covariates enter the link beside the lags.

    Args:
        lags: A count, or a list such as `[1, 12]`.
        prior: "default", "paper" or a `TanhARPrior`.
        truncation: The number of components. Left at its default, it grows as a fit needs.
        link: "tanh", or a bounded, elementwise JAX function. It is shifted and scaled to pass
            through zero with slope one.
        select: Learn which lags and covariates matter. See `Fit.inclusion`.

    Tang and Ghosal (2007), A consistent nonparametric Bayesian procedure for estimating
    autoregressive conditional densities, Computational Statistics & Data Analysis 51.
    """

    _: dataclasses.KW_ONLY
    prior: str | TanhARPrior = "default"
    truncation: int = DefaultTruncation(16)
    link: str | Callable[[Array], Array] = "tanh"

    prior_type: ClassVar[type] = TanhARPrior
    needs_inputs = True
    accelerates = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "truncation", check_truncation(self.truncation))
        standard_link(self.link)

    @property
    def _curve(self) -> Curve:
        return Curve(standard_link(self.link), len(self.lag_list))

    @property
    def _base(self) -> BaseMeasure:
        prior = self.hyperparameters
        return (Pooled if prior.base == "pooled" else Independent)(prior, self.truncation)

    def prior_sites(self, data: Data) -> Sites:
        base, fixed = self._base, self.hyperparameters.fixed_concentration
        concentration = Gamma(*base.prior.concentration) if fixed is None else Fixed(fixed)
        weights = Stored.under(
            "log_leftover", lambda concentration: StickBreaking(concentration, self.truncation)
        )
        return (
            Sites(concentration=concentration, noise_floor=Fixed(data.constants["noise_floor"]))
            | base.shared_sites(data)
            | base.component_sites(data)
            | Sites(sticks=weights, allocation=Allocations(len(data.y)))
        )

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        log_weights = sticks.log_weights(params["log_leftover"])
        scales = jnp.sqrt(noise_var(params["log_excess"], params["noise_floor"]))
        means = self._curve.means(params, x).T
        return Mixture(*jnp.broadcast_arrays(log_weights[None], means, scales[None]))

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        return marginal.log_likelihood(self._curve, params, data)

    def sweep(self, name: str = "auto") -> Sweep:
        check_choice("sampler", name, ("auto", "gibbs"))
        base, curve = self._base, self._curve
        moves = Moves(base, curve)
        summed_out: dict[str, Kernel] = {}
        steps: dict[str, Kernel] = {"lines": moves.lines}
        if name == "gibbs":
            steps = {f"{field}s": LineWalk(base, curve, field) for field in ("level", "slope")}
            if isinstance(base, Independent):
                steps["amplitude"] = gibbs(functools.partial(draw_amplitude, curve))
        elif isinstance(base, Pooled):
            # The paper's vague prior spans too many scales for one step size.
            block = self.marginal_block(normalised=False)
            force = functools.partial(marginal.force, curve, self.prior_sites)
            path = Hamiltonian(block, _LEAPFROG_STEPS, _ACCEPTANCE, force, _STRIDE)
            summed_out["hamiltonian"] = path
            steps["mirror"] = gibbs(moves.mirror)
        return Sweep(
            order=gibbs(moves.order),
            **summed_out,
            allocations=gibbs(moves.allocations),
            weights=gibbs(moves.weights),
            noise=gibbs(moves.noise),
            **steps,
            bend=gibbs(moves.bend),
            base_measure=gibbs(moves.base_measure),
        )

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        return self._base.prepare(series)

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Equal weights on lines scattered about the least-squares one.

        Surplus components die quickly, where a missing one is slow to be born.
        """
        prior_key, start_key = jax.random.split(key)
        size, inputs = self.truncation, data.x.shape[1]
        z = jax.random.normal(start_key, (size + 1, inputs + 2), data.x.dtype)
        x, y = (jnp.clip(values, -10, 10) for values in (data.x, data.y))
        slope = jnp.linalg.solve(x.T @ x + 1e-3 * jnp.eye(inputs), x.T @ y)
        noise = jnp.sqrt(jnp.mean((y - x @ slope) ** 2, where=data.mask)) + 1e-6
        scatter = noise * z[:-1, 2:] @ data.constants["color"][1:, 1:] / (2 * inputs**0.5)
        # The first component is wide enough for any value, so that none drags a line away.
        sds = (noise * jnp.exp(z[:-1, 1] / 2 - 1)).at[0].set(jnp.abs(data.y).max() + noise)
        params = self.sample_prior(prior_key, data) | {
            "level": z[:-1, 0],
            "slope": slope[None] + scatter,
            "log_excess": 2 * jnp.log(sds),
            "log_amplitude": 2 + z[-1, 0] / 2,
            "log_leftover": jnp.log1p(-1 / jnp.arange(size, 1, -1, dtype=z.dtype)),
        }
        if isinstance(self._base, Pooled):
            # Lines that started pooled would be slow to part and find separate modes.
            params["center"] = lines(params).mean(0) @ data.constants["whiten"]
            params["spread_score"] = 1 + z[-1, 1:3] / 4
        return params

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        if sampler == "gibbs":
            return 10_000, 20
        if isinstance(self._base, Independent):
            return 5000, 20
        return 400, next((thin for most, thin in _THINNING if transitions <= most), 1)

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        unit, each = float(scaling.y_scale), ("component",)
        with jax.enable_x64(True):
            var = np.asarray(
                noise_var(*jax.device_put((draws["log_excess"], draws["noise_floor"][..., None])))
            )
        return {
            "concentration": Variable(draws["concentration"], monitored=True),
            "n_components": Variable(draws["n_components"], monitored=True),
            "amplitude": Variable(unit * np.exp(draws["log_amplitude"])),
            "weights": Variable(_weights(draws["log_leftover"]), each),
            "level": Variable(scaling.y_center + unit * draws["level"], each),
            "slope": Variable(draws["slope"] * unit / scaling.x_scale, (*each, "input")),
            "noise_var": Variable(unit**2 * var, each),
        }

    def spilled_weight(self, draws: Draws) -> float:
        return float(np.exp(draws["log_leftover"].sum(-1)).mean())

    def stable(self, draws: Draws, scaling: Scaling) -> Bool[np.ndarray, "chain draw"]:
        """Every draw: the link bounds each component's mean."""
        return np.ones(draws["concentration"].shape, bool)


def _weights(log_leftover: np.ndarray) -> np.ndarray:
    """The stick-breaking weights in NumPy, along the last axis."""
    rest = np.exp(np.cumsum(np.insert(log_leftover, 0, 0.0, axis=-1), axis=-1))
    return rest * np.insert(-np.expm1(log_leftover), log_leftover.shape[-1], 1.0, axis=-1)
