"""The model: its options, its density, and its posterior in the units of the series."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxbnp.data.design import Data, Transitions
from jaxbnp.data.scaling import Scaling
from jaxbnp.errors import InputError, check_choice, check_count
from jaxbnp.kernels.base import Params, Sweep
from jaxbnp.models.base import Draws, Selectable, Variable, WithNamedPriors
from jaxbnp.models.local_ar import stability, sweeps, terms
from jaxbnp.models.local_ar.prior import LocalARPrior, constants, prior_sites, working_units
from jaxbnp.models.offers import CyclicComponents, LinearComponents
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.priors import Sites

_MOST_SUBMODELS = 100


@dataclasses.dataclass(frozen=True, kw_only=True)
class LocalAR(WithNamedPriors, Selectable, LinearComponents, CyclicComponents):
    """A locally weighted mixture of linear autoregressions.

    With x the lags and covariates, and n sub-models drawn from a Dirichlet process,

        p(y | x) ∝ Σ_i N(x; gate_mean_i, V) · N(y; intercept_i + slopes_i · x, noise_var_i).

    It is a threshold autoregression whose regimes, and the sharpness of their borders, are learned.

    Args:
        lags: A count, or a list such as `[1, 12]`.
        submodels: The paper's n, which is the most regimes there can be.
        harmonic: Make each regression y_t = β y_{t-1} - y_{t-2} about the mean of the series, a
            cycle of period 2π / arccos(β / 2). It needs `lags=2`. Covariates enter the gates only.
        prior: "default", "paper" or a `LocalARPrior`.
        select: Learn which lags and covariates matter. See `Fit.inclusion`.

    Example:
        >>> y = numpy.log10(jaxbnp.datasets.lynx()["lynx"])  # doctest: +SKIP
        >>> jaxbnp.fit(LocalAR(lags=2), y).local_coefficients()  # doctest: +SKIP

    Reference:
        Müller, West and MacEachern (1997), Bayesian models for non-linear autoregressions,
        Journal of Time Series Analysis 18, 593-614.
    """

    prior: str | LocalARPrior = "default"
    submodels: int = 10
    harmonic: bool = False

    prior_type = LocalARPrior
    accelerates = True
    needs_inputs = True

    def __post_init__(self) -> None:
        super().__post_init__()
        count = check_count("submodels", self.submodels, 1, _MOST_SUBMODELS)
        object.__setattr__(self, "submodels", count)
        check_choice("harmonic", self.harmonic, (False, True))
        if self.harmonic and self.lags != 2:
            raise InputError(f"The harmonic form needs lags=2, not {self.lags}.")
        if self.harmonic and self.select:
            raise InputError("The harmonic form needs both its lags. Leave select out.")

    # The mathematics

    def prior_sites(self, data: Data) -> Sites:
        return prior_sites(self.submodels, data)

    def mixture(self, params: Params, x: Float[Array, "points inputs"]) -> Mixture:
        logits = terms.log_shares(params)[None] + terms.log_gates(params, x).T
        scales = jnp.sqrt(terms.noise_var(params))[None]
        return Mixture.from_logits(logits, terms.means(params, x).T, scales)

    def log_likelihood(self, params: Params, data: Data) -> Float[Array, " rows"]:
        return terms.log_likelihood(params, data)

    def sweep(self, name: str = "auto") -> Sweep:
        check_choice("sampler", name, ("auto", "gibbs"))
        sweep = sweeps.auto_sweep() if name == "auto" else sweeps.paper_sweep()
        return sweep if self.submodels > 1 else sweep.without("submodels")

    # From a series to a chain

    @property
    def omits_outliers(self) -> bool:  # type: ignore[override]
        """A regime has a share of 1 / n at least, so one made for a slip would come every few
        steps."""
        return self.hyperparameters.units == "residual"

    def prepare(self, series: Transitions) -> tuple[Scaling, dict[str, Any]]:
        scaling = working_units(self.hyperparameters, series, self.harmonic)
        return scaling, constants(self.hyperparameters, series, scaling, self.harmonic)

    def initial(self, key: PRNGKeyArray, data: Data) -> Params:
        """Distinct sub-models, gated at random transitions: chains shed a needless regime far
        sooner than they find a missing one."""
        prior, size = data.constants, self.submodels
        row_key, score_key = jax.random.split(key)
        rows = (jax.random.uniform(row_key, (size,)) * data.mask.sum()).astype(jnp.int32)
        origin = jnp.zeros_like(prior["coef_rate"][0])
        return {
            "concentration": jnp.divide(*prior["concentration_prior"]),
            "shares": jnp.ones(size),
            "gate_mean": jnp.asarray(data.x)[rows].clip(-3, 3),
            "gate_score": jax.random.normal(score_key, data.x.shape[1:]),
            "gate_precision": jnp.diag(prior["gate_precision_median"]),
            "coef_mean": origin,
            "coef_precision": prior["coef_df"] * jnp.linalg.inv(prior["coef_rate"]),
            "noise_scale": jnp.asarray(prior["noise_scale_mean"]),
            "coef": jnp.tile(origin[None], (size, 1)),
            "noise_excess": jnp.ones(size),
            "noise_floor": jnp.asarray(data.constants["noise_floor"]),
            "allocation": jnp.zeros(data.y.shape, jnp.int32),
        }

    def schedule(self, sampler: str, transitions: int) -> tuple[int, int]:
        return (700, 4) if sampler == "auto" else (5000, 30)

    # From a chain to results

    def record(self, params: Params, data: Data) -> Params:
        """Atoms are kept in order of their shares, so that the empty ones come last."""
        order = jnp.argsort(-params["shares"])
        shared = ("concentration", "gate_precision", "coef_mean", "noise_floor")
        return {name: params[name] for name in shared} | {
            name: params[name][order] for name in terms.ATOM_FIELDS
        }

    def describe(self, draws: Draws, scaling: Scaling) -> dict[str, Variable]:
        lines, base_line = self.regressions(draws, scaling), self._line(draws["coef_mean"], scaling)
        gate_cov = np.linalg.inv(draws["gate_precision"]) * np.outer(
            scaling.x_scale, scaling.x_scale
        )
        noise_var = draws["noise_floor"][..., None] + draws["noise_excess"]
        each, by_input = ("component",), ("component", "input")
        return {
            "concentration": Variable(draws["concentration"], monitored=True),
            "n_components": Variable((draws["shares"] > 0).sum(axis=-1), monitored=True),
            "shares": Variable(draws["shares"].astype(int), each),
            "gate_mean": Variable(
                scaling.x_center + scaling.x_scale * draws["gate_mean"], by_input
            ),
            "gate_cov": Variable(gate_cov, ("input", "other_input")),
            "intercept": Variable(lines[..., 0], each),
            "slope": Variable(lines[..., 1:], by_input),
            "noise_var": Variable(scaling.y_scale**2 * noise_var, each),
            "base_intercept": Variable(base_line[..., 0]),
            "base_slope": Variable(base_line[..., 1:], ("input",)),
        }

    def regressions(
        self, draws: Draws, scaling: Scaling
    ) -> Float[np.ndarray, "chain draw components 1+inputs"]:
        """The intercept and slopes of each component, in the units of the series."""
        return self._line(draws["coef"], scaling)

    def periods(self, draws: Draws, scaling: Scaling) -> Float[np.ndarray, "chain draw components"]:
        """The period of each component's cycle: infinite where β ≥ 2, and 2 where β ≤ -2."""
        if not self.harmonic:
            raise InputError("Only the harmonic form has a period. Fit LocalAR(2, harmonic=True).")
        with np.errstate(divide="ignore"):
            return 2 * np.pi / np.arccos((self.regressions(draws, scaling)[..., 1] / 2).clip(-1, 1))

    def stable(self, draws: Draws, scaling: Scaling) -> Bool[np.ndarray, "chain draw"]:
        used, lags = draws["shares"] > 0, self.lag_list
        slopes = self.regressions(draws, scaling)[..., 1 : 1 + len(lags)]
        if self.harmonic:  # cycles neither grow nor shrink
            return (~used | (np.abs(slopes[..., 0]) < 2)).all(axis=-1)
        gate_slopes = (draws["gate_mean"] @ draws["gate_precision"])[..., : len(lags)]
        slopes, gate_slopes, flat = (np.concatenate(v) for v in (slopes, gate_slopes, used))
        return stability.contracts(slopes, gate_slopes, flat, lags).reshape(used.shape[:2])

    def _paper_prior(self) -> LocalARPrior:
        return LocalARPrior.paper(harmonic=self.harmonic)

    def _line(
        self, coef: Float[np.ndarray, "*batch terms"], scaling: Scaling
    ) -> Float[np.ndarray, "*batch 1+inputs"]:
        """Each regression's intercept and slopes, in the units of the series."""
        if self.harmonic:
            coef = coef * (np.arange(1 + len(scaling.trend)) == 1)
        slopes = (scaling.trend + scaling.y_scale * coef[..., 1:]) / scaling.x_scale
        intercept = scaling.y_center + scaling.y_scale * coef[..., 0] - slopes @ scaling.x_center
        return np.concatenate([intercept[..., None], slopes], axis=-1)
