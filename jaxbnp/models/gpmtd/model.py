"""The GPMTD model: its options, its sweeps and how its draws are reported."""

import functools
import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions, pad
from jaxbnp.data.scaling import (
    Scaling,
    common_scaling,
    noise_floor,
    residual_scaling,
    robust_scaling,
)
from jaxbnp.errors import InputError, check_choice
from jaxbnp.kernels.allocations import counts, totals
from jaxbnp.kernels.base import Params, Sweep, gibbs
from jaxbnp.kernels.metropolis import RandomWalk
from jaxbnp.models.base import Draws, Variable, WithNamedPriors
from jaxbnp.models.gpmtd import errors, gp, prior as priors
from jaxbnp.models.gpmtd.basis import SquaredExponential
from jaxbnp.models.gpmtd.matern import Matern
from jaxbnp.models.gpmtd.moves import Collapsed, CovarianceWalk, Regroup
from jaxbnp.models.gpmtd.prior import GPMTDPrior
from jaxbnp.models.gpmtd.weights import StickMixture
from jaxbnp.models.offers import LagComponents
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.numerics.variates import categorical, log_gamma
from jaxbnp.priors import Sites

_PROCESSES: dict[float, gp.Process] = {
    0.5: Matern(1),
    1.5: Matern(2),
    2.5: Matern(3),
    math.inf: SquaredExponential(),
}
_IDLE_WEIGHT = 0.05  # a lag whose mean weight is less can be left out of a transition
_LEAST_VARIANCE = 1e-12  # of the noise, beside the series': sums of squares cancel below it


@dataclass(frozen=True)
class GPMTD(WithNamedPriors, LagComponents):
    """A mixture with an intercept and one Gaussian process regression for each lag and covariate.

        f(y | x) = weight_0 N(y; level_0, noise_var_0)
                   + Σ_k weight_k N(y; level_k + slope_k x_k + f_k(x_k), noise_var_k).

    Args:
        lags: A count, or a list such as `[1, 12]`.
        prior: "default", "paper" or a `GPMTDPrior`.
        smoothness: 0.5, 1.5 or 2.5 for Matérn processes, or `inf` for the squared exponential.
        errors: "normal", "t" for long tails, or "skew-t". With those, no lag is switched on merely
            to shape the errors. The components share the shape, which is learned.

    Heiner and Kottas, Autoregressive density modeling with the Gaussian process mixture
    transition distribution.
    """

    _: KW_ONLY
    prior: str | GPMTDPrior = "default"
    smoothness: float = 2.5
    errors: str = "normal"

    prior_type = GPMTDPrior
    needs_inputs = True
    fixed_inputs = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.smoothness, numbers.Real) or self.smoothness not in _PROCESSES:
            raise InputError(
                f'smoothness must be 0.5, 1.5, 2.5 or float("inf"), not {self.smoothness!r}.'
            )
        object.__setattr__(self, "smoothness", float(self.smoothness))
        check_choice("errors", self.errors, ("normal", "t", "skew-t"))

    def prior_sites(self, data: Data) -> Sites:
        sites = priors.prior_sites(self.hyperparameters, self._process, len(self.lag_list), data)
        return sites if self.errors == "normal" else sites | errors.sites(self.errors)

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        """The transition given a `record`, which holds each function at its knots. What the knots
        leave unknown of a function joins the noise."""
        unit, unknown = self._process.evaluate(
            params["functions"], params["knots"].astype(x.dtype), params["length_scale"], x.T
        )
        unknown = jnp.pad(params["signal_var"][:, None] * unknown, ((1, 0), (0, 0)))
        means, scales = gp.component_means(params, x.T, unit), jnp.sqrt(params["noise_var"])
        normals = Mixture.from_logits(params["log_weights"][None], means.T, scales[None])
        return errors.shaped(normals, params, unknown.T)

    def sweep(self, name: str = "auto") -> Sweep:
        check_choice("sampler", name, ("auto", "gibbs"))
        prior, regressions = self.hyperparameters, self._regressions
        target = Collapsed(regressions, functools.partial(priors.log_scale_prior, prior))
        conjugate = priors.is_conjugate(prior) and self.errors != "skew-t"

        def lines(key: PRNGKeyArray, params: Params, data: Data) -> Params:
            noise_prior = priors.noise_prior(prior, data) if conjugate else None
            return regressions.lines(key, params, data, noise_prior)

        def log_count_prior(count: Float[Array, " components"]) -> Float[Array, ""]:
            return self._sticks(len(count) - 1).log_count_prior(count)

        auto, sample_scales = name == "auto", functools.partial(priors.sample_scales, prior)
        functions = functools.partial(regressions.functions, idle_chance=0.1 if auto else 1.0)
        sweep = Sweep(
            regroup=Regroup(target, log_count_prior, sample_scales, self._log_joint),
            covariance=CovarianceWalk(target, steps=3 if auto else 1, noise=not conjugate),
            hierarchy=gibbs(functools.partial(priors.draw_hierarchy, prior)),
            lines=gibbs(lines),
            functions=gibbs(functions),
            weights=gibbs(self._draw_weights),
        )
        sweep = sweep if auto else sweep.without("regroup")
        if self.errors != "normal":
            shape = RandomWalk(errors.shape_block(self._normals_at_rows), 0.5)
            sweep = Sweep({name: errors.GivenNodes(sweep[name]) for name in sweep}, shape=shape)
        return sweep.append(allocations=gibbs(self._draw_allocation))

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        if self.hyperparameters.units == "raw":
            center = float(np.median(series.values))
            scaling = common_scaling(series, center, 1.0)
            constants = {"level_mean": -center, "noise_floor": 0.0, "residual_var": 1.0}
        else:
            scaling = robust_scaling(series)
            constants = {
                "level_mean": 0.0,
                "noise_floor": max(noise_floor(series, scaling), _LEAST_VARIANCE),
                "residual_var": (residual_scaling(series).y_scale / scaling.y_scale) ** 2,
            }
        rounded = pad(scaling.inputs(series.x), series.y * 0, {}, len(series.y)).x
        return scaling, constants | gp.input_constants(self._process, np.asarray(rounded))

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """The rows dealt out at random, in shares that differ from chain to chain."""
        prior_key, share_key, row_key = jax.random.split(key, 3)
        params = self.sample_prior(prior_key, data)
        size = len(params["level"])
        shares = log_gamma(share_key, jnp.ones(size))
        allocation = categorical(row_key, jnp.tile(shares, (len(data.y), 1)))
        # Noise as large as the rows' own spread, so that a wild value is never far out in a tail.
        spread = totals(data.y**2, allocation, data, size) / (1 + counts(allocation, data, size))
        noise = jnp.maximum(params["noise_var"], spread / 10)
        allocation = allocation * self._nodes + self._nodes // 4  # whose scale is about one
        return params | {"allocation": allocation, "noise_var": noise}

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        if sampler == "gibbs":
            return 5000, 5
        # A sweep's cost grows with the series, so long ones get fewer.
        return (2000 if transitions <= 2000 else 800), min(max(1500 // transitions, 1), 5)

    def record(self, params: Params, data: Data) -> Params:
        inputs = gp.sorted_inputs(data)
        _, kept = self._process.realise(params["innovations"], inputs, params["length_scale"])
        left_out = ("allocation", "innovations", "log_leftover")
        return {name: value for name, value in params.items() if name not in left_out} | {
            "log_weights": self._log_weights(params),
            "counts": counts(params["allocation"] // self._nodes, data, len(params["level"])),
            "functions": kept.astype(jnp.float32),
            "knots": inputs.knots.astype(jnp.float32),
        }

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        x_scale, y_scale = scaling.x_scale, scaling.y_scale
        by_lag, by_input, pair = ("lag",), ("input",), ("covariance",)
        labels: dict[str, Any] = {"covariance": ["signal", "length_scale"]}
        lags: dict[str, Any] = {"lag": self._labels(len(x_scale))}
        variables = {
            "lag_weights": Variable(self.lag_weights(draws), by_lag, True, lags),
            "lag_counts": Variable(draws["counts"], by_lag, coords=lags),
            "level": Variable(scaling.y_center + y_scale * draws["level"], by_lag, coords=lags),
            "noise_var": Variable(y_scale**2 * draws["noise_var"], by_lag, coords=lags),
            "slope": Variable(y_scale * draws["slope"] / x_scale, by_input),
            "signal_var": Variable(y_scale**2 * draws["signal_var"], by_input),
            "length_scale": Variable(x_scale * draws["length_scale"], by_input),
            "base_center": Variable(draws["center"], pair, coords=labels),
            "base_dof": Variable(draws["dof"], pair, coords=labels),
        }
        readings = {"normal": (), "t": (errors.dof,), "skew-t": (errors.dof, errors.skew)}
        for read in readings[self.errors]:
            values = np.asarray(read(jnp.asarray(draws["error_shape"])))
            variables[f"error_{read.__name__}"] = Variable(values, monitored=True)
        return variables

    def lag_weights(self, draws: Draws) -> Float[np.ndarray, "chain draw 1+inputs"]:
        return np.exp(draws["log_weights"])

    def idle_lags(self, draws: Draws) -> tuple[int, ...]:
        weights = self.lag_weights(draws).mean(axis=(0, 1))[1:]
        return tuple(lag for i, lag in enumerate(self.lag_list) if weights[i] < _IDLE_WEIGHT)

    @property
    def _nodes(self) -> int:
        """The number of normals in each component."""
        return 1 if self.errors == "normal" else errors.NODES

    @property
    def _process(self) -> gp.Process:
        return _PROCESSES[self.smoothness]

    @property
    def _regressions(self) -> gp.Regressions:
        return gp.Regressions(
            self._process, self.hyperparameters.level_var, self.hyperparameters.slope_var
        )

    def _sticks(self, inputs: int) -> StickMixture:
        """The prior of the weights, for this number of lags and covariates."""
        return priors.stick_prior(self.hyperparameters, len(self.lag_list), inputs)

    def _labels(self, inputs: int) -> list[int]:
        """0 for the intercept, then the lags, then -1, -2, ... for the covariates."""
        return [0, *self.lag_list, *range(-1, len(self.lag_list) - inputs - 1, -1)]

    def _log_weights(self, params: Params) -> Float[Array, " components"]:
        return self._sticks(len(params["slope"])).log_weights(params["log_leftover"])

    def at_rows(self, params: Params, data: Data) -> Mixture:
        """The transition at the data's own inputs, where the functions are known exactly."""
        return errors.shaped(self._normals_at_rows(params, data), params)

    def _normals_at_rows(self, params: Params, data: Data) -> Mixture:
        """`at_rows`, were the errors normal."""
        means, scales = self._regressions.means(params, data), jnp.sqrt(params["noise_var"])
        return Mixture(
            *jnp.broadcast_arrays(self._log_weights(params)[None], means.T, scales[None])
        )

    def _log_joint(self, params: Params, data: Data) -> Float[Array, "rows components"]:
        """The log density of each row's value and each component together."""
        joint = self.at_rows(params, data).joint_logpdf(data.y)
        return logsumexp(joint.reshape(len(joint), -1, self._nodes), axis=2)

    def _draw_weights(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        count = counts(params["allocation"], data, len(params["level"]))
        return {"log_leftover": self._sticks(data.x.shape[1]).draw(key, count)}

    def _draw_allocation(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        return {"allocation": categorical(key, self.at_rows(params, data).joint_logpdf(data.y))}
