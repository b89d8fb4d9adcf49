"""The DensityAR model: its options, its sweeps and how its draws are reported."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import (
    Scaling,
    common_scaling,
    noise_floor,
    residual_scaling,
    robust_scaling,
)
from jaxbnp.errors import InputError, check_choice
from jaxbnp.kernels import sticks
from jaxbnp.kernels.base import Block, Kernel, OnView, Params, Sweep, gibbs
from jaxbnp.kernels.hamiltonian import Hamiltonian
from jaxbnp.models.base import Draws, Selectable, Variable, WithNamedPriors
from jaxbnp.models.density_ar import conditionals, density, marginal, process, renewal, ridge
from jaxbnp.models.density_ar.gates import GateSteps
from jaxbnp.models.density_ar.prior import DensityARPrior, Form, widened
from jaxbnp.models.density_ar.process_fit import fit_process
from jaxbnp.models.truncation import DefaultTruncation, check_truncation
from jaxbnp.numerics.bounded import bounded_jit
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Allocations, Fixed, Sites

# The concentration diffuses slowly, so one long path moves it further than two short ones.
_LEAPFROG_STEPS = 60
# On a long series the steps are short, and the more components overlap, the more a path needs.
_LONG_PATH_ROWS, _STEPS_A_COMPONENT, _MOST_STEPS = 1025, 4, 120
_MORE_MOVES_ROWS = 400  # with fewer rows, the further moves gain less than they take to compile
# The longest leapfrog step, as a share of the prior's scale. At 0.12 a chain now and then sticks.
_STRIDE = 0.07
_ACCEPTANCE = 0.8  # the acceptance rate at which warm-up aims the step size
# At a sharp threshold, the usual cost would leave just as many divergences as the verdict allows.
_DIVERGENCE_COST = 5.0
_MOST_FULL_INPUTS = 20  # a full gate has inputs² / 2 parameters


@dataclass(frozen=True)
class DensityAR(WithNamedPriors, Selectable):
    """The conditional of a Dirichlet process mixture of normals for (y_t, lags, covariates).

        f(y | x) = Σ_k q_k(x) N(y; level_k + slope_k · (x - gate_mean_k), noise_var_k),
        q_k(x) ∝ weight_k N(x; gate_mean_k, gate covariance_k).

    Args:
        lags: A count, or a list such as `[1, 12]`.
        prior: "default", "paper" or a `DensityARPrior`.
        truncation: The number of components. Left at its default, it grows as a fit needs.
        gate: "diagonal" or "full" gate covariances.
        stationary: Give y_t and y_{t-1} the same margin in each component. First order only.
        mean: "gp" adds a Gaussian process in all the inputs, which the components share. They then
            need not tile a smooth curve with lines.
        select: Learn which lags and covariates matter. See `Fit.inclusion`.

    DeYoreo and Kottas (2017), A Bayesian nonparametric Markovian model for non-stationary time
    series, Statistics and Computing 27.
    """

    _: KW_ONLY
    prior: str | DensityARPrior = "default"
    truncation: int = DefaultTruncation(16)
    gate: str = "diagonal"
    stationary: bool = False
    mean: str = "linear"

    prior_type = DensityARPrior
    accelerates = True
    needs_inputs = True
    rehearses = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "truncation", check_truncation(self.truncation))
        check_choice("gate", self.gate, ("diagonal", "full"))
        check_choice("stationary", self.stationary, (False, True))
        check_choice("mean", self.mean, ("linear", "gp"))
        if self.stationary and self.mean == "gp":
            raise InputError('The stationary form has no room for mean="gp". Leave one out.')
        if self.stationary and (self.lags != 1 or self.select):
            raise InputError("The stationary form is first order: use lags=1, and no select.")

    def prior_sites(self, data: Data) -> Sites:
        sites = self._form(data).sites() | Sites(
            noise_floor=Fixed(data.constants["noise_floor"]), allocation=Allocations(len(data.y))
        )
        return sites | process.sites(data) if self.mean == "gp" else sites

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        return marginal.log_likelihood(self._form(data), params, self._residuals(params, data))

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        mixture = density.mixture(self._form_for(x.shape[1]), params, x)
        if self.mean == "gp":
            return mixture._replace(means=mixture.means + process.mean(params, x)[:, None])
        return mixture

    def sweep(self, name: str = "auto") -> Sweep:
        check_choice("sampler", name, ("auto", "gibbs"))
        if self.mean == "gp":
            return self._around_process(replace(self, mean="linear")._sweep(name, self._steps))
        return self._sweep(name, self._steps)

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        inputs = series.x.shape[1]
        if self.stationary and inputs > 1:
            raise InputError("The stationary form takes no covariates: use stationary=False.")
        if self.gate == "full" and inputs > _MOST_FULL_INPUTS:
            raise InputError(
                f"Full gates take at most {_MOST_FULL_INPUTS} lags and covariates, not {inputs}: "
                'use gate="diagonal".'
            )
        if self.hyperparameters.units == "range":
            low, high = series.values.min(), series.values.max()
            scaling, floor = common_scaling(series, (low + high) / 2, (high - low) / 4), 0.0
        else:
            scaling = robust_scaling(series)
            scaling = scaling if self.stationary else residual_scaling(series).within(series)
            floor = noise_floor(series, scaling)
        if self.mean == "linear":
            return scaling, {"noise_floor": floor}
        # The mixture's prior is then in units of what the process leaves.
        fit = fit_process(scaling.inputs(series.x), scaling.targets(series.x, series.y), floor**0.5)
        constants = fit.constants() | {"noise_floor": floor / fit.noise**2}
        return scaling._replace(y_scale=np.asarray(scaling.y_scale * fit.noise)), constants

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Atoms from the prior, each moved onto a random transition, with several of them heavy."""
        prior_key, row_key, stick_key = jax.random.split(key, 3)
        params = widened(self._form(data), self.sample_prior(prior_key, data))
        u = jax.random.uniform(row_key, (self.truncation + 1,), data.y.dtype)
        rows = (u[1:] * data.mask.sum()).astype(jnp.int32)
        params |= {"gate_mean": data.x[rows], "concentration": 1 + 2 * u[0]}
        params["log_leftover"] = sticks.sample_prior(stick_key, 1 + 2 * u[0], self.truncation)
        if self.mean == "gp":
            params |= process.with_coefs(jnp.asarray(data.constants["process_start"]), data)
        if not self.stationary:
            params["level"] = self._residuals(params, data).y[rows, None].clip(-3, 3)
        return params

    def start_block(self) -> Block:
        """The mixture's parameters, with the allocations summed out."""
        block = replace(self, mean="linear").marginal_block(normalised=False)

        def log_density(position: Any, params: Params, data: Data) -> Float[Array, ""]:
            return block.log_density(position, params, self._residuals(params, data))

        return block._replace(log_density=log_density)

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        if sampler == "gibbs":
            return 5000, 20
        # A vaguer prior on the concentration than the default mixes more slowly.
        return 350, 1 if self.hyperparameters == DensityARPrior() else 2

    def record(self, params: Params, data: Data) -> Params:
        kept = {name: params[name] for name in params if name != "process_coefs"}
        return super().record(kept, data)

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        form = self._form_for(len(scaling.x_scale))
        weights, parts = jax.device_get(_components_of(form.inputs, self, draws))
        x_scale, y_scale = scaling.x_scale, scaling.y_scale
        level = scaling.y_center + parts.gate_mean @ scaling.trend + y_scale * parts.level
        by_component, by_input = ("component",), ("component", "input")
        variables = {
            "concentration": Variable(draws["concentration"], monitored=True),
            "n_components": Variable(draws["n_components"], monitored=True),
            "weights": Variable(weights, by_component),
            "gate_mean": Variable(scaling.x_center + x_scale * parts.gate_mean, by_input),
            "gate_var": Variable(x_scale**2 * parts.gate_var, by_input),
            "level": Variable(level, by_component),
            "slope": Variable((scaling.trend + y_scale * parts.slope) / x_scale, by_input),
            "noise_var": Variable(y_scale**2 * parts.noise_var, by_component),
        }
        if parts.gate_factor is not None:
            rows, columns = np.tril_indices(form.inputs, -1)
            tilt = draws["gate_tilt"] * x_scale[rows] / x_scale[columns]
            variables["gate_tilt"] = Variable(tilt, ("component", "input_pair"))
        for name, widths in [
            ("center", form.locations),
            ("spread", form.locations),
            ("scale", form.variances),
        ]:
            dimension = "base_variance" if name == "scale" else "base_location"
            labels = [f"{kind}_{i}" for kind, width in widths.items() for i in range(width)]
            variables[f"base_{name}"] = Variable(
                draws[name], (dimension,), coords={dimension: labels}
            )
        return variables

    def spilled_weight(self, draws: Draws) -> float:
        return float(np.exp(draws["log_leftover"].sum(axis=-1)).mean())

    def _sweep(self, name: str, steps: Callable[[Data], int]) -> Sweep:
        def step(draw: Callable[..., Params], **options: bool) -> Kernel:
            return gibbs(self._bound(functools.partial(draw, **options)))

        regression = {}
        if not self.stationary:
            regression = {
                "regression": step(conditionals.draw_regressions),
                "noise": step(conditionals.draw_noise),
            }
        concentration = sticks.concentration(*self.hyperparameters.concentration)
        if name == "gibbs":
            return Sweep(
                allocations=step(conditionals.draw_allocations),
                **regression,
                gates=GateSteps(self._form),
                sticks=step(conditionals.draw_sticks),
                base_measure=step(conditionals.draw_base_measure),
                concentration=concentration,
            )
        force = self._bound(marginal.force)
        has_ridge = self.gate == "diagonal" and not self.stationary
        return Sweep(
            hamiltonian=Hamiltonian(
                self.start_block(),
                steps,
                _ACCEPTANCE,
                force,
                _STRIDE,
                divergence_cost=_DIVERGENCE_COST,
            ),
            renewal=step(_unless_short(renewal.renew)),
            allocations=step(conditionals.draw_allocations),
            **({"ridge": step(_unless_short(ridge.move_gates))} if has_ridge else {}),
            base_measure=step(conditionals.draw_base_measure, collapsed=not self.stationary),
            **regression,
            order=step(conditionals.draw_order),
            concentration=concentration,
        )

    def _steps(self, data: Data) -> int:
        """The number of leapfrog steps in a path."""
        if len(data.y) < _LONG_PATH_ROWS:
            return _LEAPFROG_STEPS
        most = _LEAPFROG_STEPS if self.mean == "gp" else _MOST_STEPS  # a process leaves few
        return min(_STEPS_A_COMPONENT * self.truncation, most)

    def _residuals(self, params: Params, data: Data) -> Data:
        return process.residuals(params, data) if self.mean == "gp" else data

    def _around_process(self, mixture: Sweep) -> Sweep:
        """The mixture's kernels on what the process leaves, and its draw just before the lines'."""
        kernels: dict[str, Kernel] = {}
        for name in mixture:
            if name == "regression":
                kernels["process"] = gibbs(self._bound(conditionals.draw_process))
            kernels[name] = OnView(mixture[name], process.residuals)
        return Sweep(kernels)

    def _form(self, data: Data) -> Form:
        return self._form_for(data.x.shape[1])

    def _form_for(self, inputs: int) -> Form:
        full = self.gate == "full" and inputs > 1
        return Form(
            self.hyperparameters, self.truncation, len(self.lag_list), inputs, full, self.stationary
        )

    def _bound(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Supply the form to a function whose last argument is the data."""
        return lambda *args: function(self._form(args[-1]), *args)


def _unless_short(move: Callable[..., Params]) -> Callable[..., Params]:
    """The move, or on a short series nothing."""
    return lambda *args: move(*args) if len(args[-1].y) >= _MORE_MOVES_ROWS else {}


@bounded_jit(static=1)
def _components_of(
    inputs: int, model: DensityAR, draws: Params
) -> tuple[Array, density.Components]:
    """The weights and the components of every draw."""
    form = model._form_for(inputs)

    def of_draw(params: Params) -> tuple[Array, density.Components]:
        return jnp.exp(sticks.log_weights(params["log_leftover"])), density.components(form, params)

    return jax.vmap(jax.vmap(of_draw))(draws)
