"""DensityAR's prior: stick-breaking weights and a hierarchical base measure for the atoms.

Each atom is a row of `locations`, whose columns are N(center, spread), and a row of `variances`,
whose columns are IG(shape, scale). Every column has its own center and spread, or its own scale.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxbnp.errors import check_choice
from jaxbnp.kernels import sticks
from jaxbnp.kernels.base import Params
from jaxbnp.models.base import check_positive
from jaxbnp.numerics.densities import gamma_logpdf, inverse_gamma_logpdf, normal_logpdf
from jaxbnp.numerics.variates import gamma, inverse_gamma

SPREAD_SHAPE = 2.0


@dataclass(frozen=True, kw_only=True)
class DensityARPrior:
    """The prior of `DensityAR`, in working units. Ga is (shape, rate) and IG is (shape, scale).

    Attributes:
        units: "residual" standardises the inputs, models the standardised residual of a robust
            linear autoregression, and keeps noise above the recording resolution. "range" is the
            paper's (y - midrange) / (range / 4).
        concentration: (a, b) for Ga(a, b).
        gate_mean, level, slope, gate_tilt: (a, b) for values N(center, spread), with
            center ~ N(0, a) and spread ~ IG(2, b). The b of `slope` and `gate_tilt` is divided
            by the number of inputs.
        gate_var, noise_var: (a, b, c) for values IG(a, scale), with scale ~ Ga(b, c).
        lag_decay: The c of the l-th lag's `gate_var` is divided by l to this power. Gates then
            ignore distant lags unless the data insist.
    """

    units: str = "residual"
    concentration: tuple[float, float] = (2.0, 2.0)
    gate_mean: tuple[float, float] = (0.5, 1.0)
    level: tuple[float, float] = (0.25, 0.5)
    slope: tuple[float, float] = (0.25, 0.25)
    gate_tilt: tuple[float, float] = (0.25, 0.25)
    gate_var: tuple[float, float, float] = (2.0, 1.0, 1.0)
    noise_var: tuple[float, float, float] = (2.0, 1.0, 1.0)
    lag_decay: float = 1.5

    def __post_init__(self) -> None:
        check_choice("units", self.units, ("residual", "range"))
        check_positive(self, zero=["lag_decay"])

    @classmethod
    def paper(cls) -> "DensityARPrior":
        return cls(
            units="range",
            concentration=(0.5, 0.5),
            gate_mean=(0.5, 0.5),
            level=(0.5, 0.5),
            gate_var=(1.5, 1.0, 2.0),
            noise_var=(2.0, 1.0, 2.0),
            lag_decay=0.0,
        )


class Atoms(NamedTuple):
    locations: Float[Array, "*components locations"]
    variances: Float[Array, "*components variances"]


@dataclass(frozen=True)
class Form:
    """One form of the model for a known number of inputs: which columns an atom has."""

    prior: DensityARPrior
    components: int
    lags: int
    inputs: int
    full: bool
    stationary: bool

    @property
    def locations(self) -> dict[str, int]:
        """The width of each kind of location."""
        if self.stationary:
            return {"gate_mean": 1, "slope": 1}
        tilts = self.inputs * (self.inputs - 1) // 2 if self.full else 0
        widths = {"gate_mean": self.inputs, "gate_tilt": tilts, "level": 1, "slope": self.inputs}
        return {name: width for name, width in widths.items() if width}

    @property
    def variances(self) -> dict[str, int]:
        return {"gate_var": self.inputs} | ({} if self.stationary else {"noise_var": 1})

    def pack(self, params: Params) -> Atoms:
        kinds = (self.locations, self.variances)
        return Atoms(*(jnp.concatenate([params[name] for name in kind], -1) for kind in kinds))

    def unpack(self, atoms: Atoms) -> Params:
        return split(self.locations, atoms.locations) | split(self.variances, atoms.variances)

    def location_priors(self, like: Array) -> tuple[Array, Array]:
        """For each column, the variance of its center and the scale of its spread."""
        center_var, spread_scale = self._columns(self.locations, like)
        shared = columns_named(self.locations, "slope", "gate_tilt")
        return center_var, jnp.where(shared, spread_scale / self.inputs, spread_scale)

    def variance_priors(self, like: Array) -> tuple[Array, ...]:
        """For each column, its shape, and the shape and rate of its scale."""
        shape, scale_shape, scale_rate = self._columns(self.variances, like)
        rank = np.pad(np.arange(1, self.lags + 1), (0, len(shape) - self.lags), constant_values=1)
        return (
            shape,
            scale_shape,
            scale_rate / jnp.asarray(rank, like.dtype) ** self.prior.lag_decay,
        )

    def _columns(self, widths: dict[str, int], like: Array) -> tuple[Array, ...]:
        kinds = [jnp.asarray(columns_named(widths, name), like.dtype) for name in widths]
        rows = zip(*(getattr(self.prior, name) for name in widths), strict=True)
        return tuple(sum(map(jnp.multiply, kinds, row)) for row in rows)  # type: ignore[misc]


def split(widths: dict[str, int], columns: Float[Array, "*rows columns"]) -> Params:
    ends = np.cumsum(list(widths.values()))
    return {
        name: columns[..., end - widths[name] : end] for name, end in zip(widths, ends, strict=True)
    }


def columns_named(widths: dict[str, int], *names: str) -> np.ndarray:
    return np.repeat([name in names for name in widths], list(widths.values()))


def sample_prior(form: Form, key: PRNGKeyArray, like: Array) -> Params:
    gamma_key, center_key, atom_key, stick_key = jax.random.split(key, 4)
    center_var, spread_scale = form.location_priors(like)
    _, scale_shape, scale_rate = form.variance_priors(like)
    shape, rate = jnp.asarray(form.prior.concentration, like.dtype)[:, None]
    draws = gamma(
        gamma_key,
        jnp.concatenate([shape, jnp.full_like(spread_scale, SPREAD_SHAPE), scale_shape]),
        jnp.concatenate([rate, spread_scale, scale_rate]),
    )
    params = {
        "concentration": draws[0],
        "log_leftover": sticks.sample_prior(stick_key, draws[0], form.components),
        "center": jnp.sqrt(center_var)
        * jax.random.normal(center_key, center_var.shape, like.dtype),
        "spread": 1 / draws[1 : 1 + len(center_var)],
        "scale": draws[1 + len(center_var) :],
    }
    return params | form.unpack(sample_atoms(form, atom_key, params))


def sample_atoms(form: Form, key: PRNGKeyArray, params: Params) -> Atoms:
    """Every atom afresh from the base measure."""
    location_key, variance_key = jax.random.split(key)
    center, spread, scale = (params[name][None] for name in ("center", "spread", "scale"))
    noise = jax.random.normal(location_key, (form.components, center.size), center.dtype)
    shape = jnp.tile(form.variance_priors(scale)[0], (form.components, 1))
    return Atoms(center + jnp.sqrt(spread) * noise, inverse_gamma(variance_key, shape, scale))


def log_base_measure(form: Form, atom: Atoms, params: Params) -> Float[Array, ""]:
    """The log density of one atom."""
    shape = form.variance_priors(atom.variances)[0]
    return (
        normal_logpdf(atom.locations, params["center"], params["spread"]).sum()
        + inverse_gamma_logpdf(atom.variances, shape, params["scale"]).sum()
    )


def log_prior(form: Form, params: Params) -> Float[Array, ""]:
    center_var, spread_scale = form.location_priors(params["center"])
    _, scale_shape, scale_rate = form.variance_priors(params["scale"])
    return (
        gamma_logpdf(params["concentration"], *form.prior.concentration)
        + sticks.log_prior(params["log_leftover"], params["concentration"])
        + normal_logpdf(params["center"], 0.0, center_var).sum()
        + inverse_gamma_logpdf(params["spread"], SPREAD_SHAPE, spread_scale).sum()
        + gamma_logpdf(params["scale"], scale_shape, scale_rate).sum()
        + jax.vmap(lambda atom: log_base_measure(form, atom, params))(form.pack(params)).sum()
    )


def widened(form: Form, params: Params) -> Params:
    """With every scale at its prior mean or above, and the variances in step.

    Chains narrow a wide gate readily. From narrow ones they can give each few rows a component of
    their own, and stay so for a thousand sweeps.
    """
    _, shape, rate = form.variance_priors(params["scale"])
    scale, (locations, variances) = jnp.maximum(params["scale"], shape / rate), form.pack(params)
    atoms = Atoms(locations, variances * (scale / params["scale"])[None])
    return params | form.unpack(atoms) | {"scale": scale}
