"""A model fitted to a series."""

import functools
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxbnp.diagnostics.prior import prior_run
from jaxbnp.errors import (
    InputError,
    TruncationWarning,
    check_count,
    warn,
)
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.models.layers.structure.parts import Structure
from jaxbnp.models.layers.wrapper import bare
from jaxbnp.options import MOST_DRAWS
from jaxbnp.predictive import lags, local, parts
from jaxbnp.predictive.fitted import Single
from jaxbnp.problem import Problem
from jaxbnp.results.result import Result, warned
from jaxbnp.sampling.layout import Devices
from jaxbnp.sampling.runner import Run, Timing, can_resume, run_chains
from jaxbnp.storage import netcdf, records
from jaxbnp.storage.records import Settings

_MOST_SPILLED = 0.01
_PRIOR_DRAWS = 1000

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _method(
    function: Callable[Concatenate[Single, _P], _T],
) -> Callable[Concatenate["Fit", _P], _T]:
    """A function of a posterior as a method of its fit, with the same signature and help."""

    @functools.wraps(function)
    def method(fit: "Fit", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return function(fit._fitted.core, *args, **kwargs)

    return method


class Fit(Result):
    """Posterior draws, and everything that follows from them. Make one with `jaxbnp.fit`."""

    _fitted: Single

    def __init__(self, problem: Problem, settings: Settings, run: Run) -> None:
        self._problem, self._settings, self._run = problem, settings, run
        super().__init__(Single(problem, run.draws))

    @property
    def model(self) -> Model:
        return bare(self._problem.model)

    @property
    def structure(self) -> Structure | None:
        return self._problem.structure

    @cached_property
    def remainder(self) -> "Fit":
        """The model's own view inside a structure: a fit to the standardised errors, at their
        posterior mean."""
        core = self._fitted.structured.core
        return _Remainder(core.problem, self._settings, self._run._replace(draws=core.draws))

    @property
    def timing(self) -> Timing:
        return self._run.timing

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `jaxbnp.fit`, with defaults filled in. `thin` is the last round's."""
        chains, draws = self._predictor.shape
        return {
            "chains": chains,
            "draws": draws,
            "transform": self.transform,
        } | self._settings._asdict()

    # These raise InputError for a model that does not describe the quantity.
    inclusion = _method(lags.inclusion)
    lag_weights = _method(lags.lag_weights)
    lag_function = _method(lags.lag_function)
    allocations = _method(lags.allocations)
    local_coefficients = _method(local.local_coefficients)
    period = _method(local.period)

    def latent(self, prob: float = 0.95) -> pd.DataFrame:
        """The latent series, for a fit with an `observation` or imputed gaps: a row for each time,
        with its posterior `mean` and the central interval `lower` to `upper`."""
        return parts.latent(self._fitted, prob)

    def extend(self, draws: int, *, progress: bool = True, device: Devices = None) -> "Fit":
        """A new fit with `draws` more draws a chain, as if it had run that long at first."""
        return warned(self._extended(draws, progress, device))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxbnp.load` and ArviZ both open."""
        header, arrays = records.encode(self._problem, self._settings, self._run)
        netcdf.write(
            path, {"kind": "fit", "fit": header}, {"fit": arrays}, self._series, self._groups()
        )

    def __repr__(self) -> str:
        chains, draws = self._predictor.shape
        around = f" with {self.structure}" if self.structure else ""
        gaps = f" ({self._fitted.left_out} left out for gaps)" if self._fitted.left_out else ""
        return (
            f"Fit of {self.model!r}{around}\n"
            f"to {self._fitted.count} transitions of {self._series.name}{gaps}, "
            f"{chains} chain(s) of {draws} draws.\n{self.diagnostics}"
        )

    def _extended(self, draws: int, progress: bool, device: Devices = None) -> "Fit":
        chains, kept = self._predictor.shape
        draws = check_count("draws", draws, 1, MOST_DRAWS // chains - kept)
        sampler, warmup, thin, seed = self._settings
        if sampler is None:
            raise InputError(
                "This fit was made with a custom sweep, which a file cannot hold. To extend it, "
                "open it with jaxbnp.load(path, sampler=sweep)."
            )
        old, (model, data) = self._run, self._problem.sampled
        # A file may hold the tuning of another release's sweep. The chains then warm up again.
        retune = isinstance(sampler, str) and not can_resume(
            model, sampler, data, old.state, device
        )
        new = run_chains(
            model,
            sampler,
            data,
            chains=chains,
            draws=draws,
            warmup=warmup if retune else 0,
            thin=thin,
            seed=seed,
            progress=progress,
            device=device,
            state=None if retune else old.state,
            params=last_params(self),
        )
        return Fit(self._problem, self._settings, old.followed_by(new))

    def _warn(self) -> None:
        super()._warn()
        if (spilled := self.model.spilled_weight(self._fitted.draws)) > _MOST_SPILLED:
            warn(
                f"The last component holds {spilled:.1%} of the weight, so the truncation shapes "
                "the fit. Raise the model's truncation.",
                TruncationWarning,
            )

    def _own_variables(self) -> dict[str, Variable]:
        total = self._run.stats["log_likelihood"] + self._problem.log_jacobian
        return {"log_likelihood": Variable(total, monitored=True)} | self._fitted.described

    def _prior(self) -> "Fit":
        prior = Fit(self._problem, self._settings, prior_run(self._problem, _PRIOR_DRAWS, 0))
        prior._fitted.states = self._fitted.states  # so that both have the same three histories
        return prior

    def _log_prior(self) -> np.ndarray:
        if "log_prior" not in self._run.stats:
            raise InputError("This fit was saved without its log prior. Fit again.")
        return self._run.stats["log_prior"].copy()

    def _constant_rows(self) -> dict[str, float]:
        return {}

    def _stats(self) -> Draws:
        return {name: own for name, own in self._run.stats.items() if name != "log_likelihood"}


class _Remainder(Fit):
    def _own_variables(self) -> dict[str, Variable]:
        return self._fitted.described

    def save(self, path: str | os.PathLike[str]) -> None:
        raise InputError("A remainder is a view of its fit. Save that.")

    def _extended(self, *_: Any, **__: Any) -> Fit:
        raise InputError("A remainder is a view of its fit. Extend that.")


def last_params(fit: Fit) -> Draws:
    """Where each chain stopped."""
    return jax.tree.map(np.asarray, fit._run.state.params)
