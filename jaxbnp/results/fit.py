"""A model fitted to a series."""

import functools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from jaxbnp.data.series import Series
from jaxbnp.diagnostics.prior import prior_run
from jaxbnp.errors import InputError, check_count
from jaxbnp.inference.convergence.verdict import Diagnostics
from jaxbnp.inference.options import EXTERNAL, MOST_DRAWS, Job, Settings
from jaxbnp.inference.placement import choose_device
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.rounds import Enough, run_until_converged
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.inference.sampling.runner import Run, Timing, can_resume, run_chains
from jaxbnp.layers.structure.options import Structure
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.predictive import components, lags, local, reweighting
from jaxbnp.predictive.fitted import SinglePosterior
from jaxbnp.results.result import Result
from jaxbnp.results.result_base import FileContents
from jaxbnp.storage import records

# The size of the prior groups of an export: as many draws as one chain has by default.
_PRIOR_DRAWS = 1000

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _method(
    function: Callable[Concatenate[SinglePosterior, _P], _T],
) -> Callable[Concatenate["Fit", _P], _T]:
    """Turn a function of a posterior into a method of `Fit`, keeping its signature and
    docstring."""

    @functools.wraps(function)
    def method(fit: "Fit", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return function(fit._fitted.core, *args, **kwargs)

    return method


class Fit(Result):
    """Posterior draws, and everything that follows from them. Make one with `jaxbnp.fit`."""

    _fitted: SinglePosterior

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        run: Run,
        later: reweighting.Reweighting | None = None,
    ) -> None:
        """Hold a finished run of the chains.

        Args:
            problem: The model and the series that were sampled.
            settings: How they were sampled.
            run: The draws, and the state from which the chains can go on.
            later: Importance weights that carry the draws over to a longer series. With them, every
                result describes that longer series.
        """
        self._problem, self._settings, self._run, self._later = problem, settings, run, later
        self._current_run = reweighting.resampled(run, later) if later else run
        current = problem.continued(later.series) if later else problem
        super().__init__(SinglePosterior(current, self._current_run.draws))

    @property
    def model(self) -> Model:
        """The model that was fitted, without any selection of inputs or rounding around it."""
        return self._problem.given_model

    @property
    def structure(self) -> Structure | None:
        """The fit's `Structure` of trend, seasons and effects, or None if it has none."""
        return self._problem.structure

    @cached_property
    def remainder(self) -> "Fit":
        """The model inside a structure, as a fit to the series that the structure leaves over.

        That series is the posterior mean of the standardised errors.
        """
        core = self._fitted.structured.core
        return _Remainder(
            core.problem, self._settings, self._current_run._replace(draws=core.draws)
        )

    @property
    def timing(self) -> Timing:
        """The wall-clock seconds spent on compiling, warm-up and sampling."""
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
        """Estimate the latent series, for a fit with an `observation` or imputed gaps.

        Args:
            prob: The probability of each central credible interval.

        Returns:
            A row for each time, with the posterior `mean` and the interval from `lower` to `upper`.
        """
        return components.latent(self._fitted, prob)

    def __repr__(self) -> str:
        chains, draws = self._predictor.shape
        with_structure = f" with {self.structure}" if self.structure else ""
        remarks = f" ({self._fitted.left_out} left out for gaps)" if self._fitted.left_out else ""
        if reweighted := len(self._series.values) - len(self._problem.series.values):
            remarks += f", the last {reweighted} by reweighting"
        device = f" on the {self._run.device}" if self._run.device else ""
        return (
            f"Fit of {self.model!r}{with_structure}\n"
            f"to {self._fitted.count} transitions of {self._series.name}{remarks}, "
            f"{chains} chain(s) of {draws} draws{device}.\n{self.diagnostics}"
        )

    def _diagnose(self) -> Diagnostics:
        verdict = super()._diagnose()
        if verdict.cure and self._settings.sampler == EXTERNAL:
            return replace(verdict, cure="Run your sampler, or its warm-up, for longer.")
        return verdict

    def _file_contents(self) -> FileContents:
        header, arrays = self._encoded()
        header = {"kind": "fit", "fit": header}
        return FileContents(header, {"fit": arrays}, self._series, self._basic_groups())

    def _encoded(self) -> tuple[dict[str, Any], records.Arrays]:
        """The fit as a saved file holds it: a header for JSON, and arrays."""
        header, arrays = records.encode(self._problem, self._settings, self._run)
        if self._later:
            header["sampled"] = len(self._problem.series.values)
            arrays |= {"log_weights": self._later.log_weights, "chosen": self._later.chosen}
        return header, arrays

    @classmethod
    def _decode(
        cls, header: dict[str, Any], arrays: records.Arrays, series: Series, *user_code: Any
    ) -> "Fit":
        """The inverse of `_encoded`. `user_code` is the model, sampler and observation of
        `load`."""
        if "sampled" not in header:
            return cls(*records.decode(header, arrays, series, *user_code))
        sampled = records.decode(header, arrays, series.head(header["sampled"]), *user_code)
        return cls(*sampled, reweighting.Reweighting(series, *records.decode_weights(arrays)))

    def _updated(self, series: Series, progress: bool, device: Devices = None) -> Any:
        self._predictor.transform.check_records(series.values, "y_new")
        return super()._updated(series, progress, device)

    def _reweighted(self, series: Series) -> Any:
        if not reweighting.can_weigh(self._problem, series):
            return None
        later = reweighting.reweight(self._problem, self._run, series, self._later)
        return Fit(self._problem, self._settings, self._run, later) if later.usable else None

    def _resampled(
        self, series: Series, until_converged: bool, progress: bool, device: Devices
    ) -> Any:
        job = reweighting.job_for(
            self._problem, self._settings, self._run, series, until_converged, device
        )
        return run_until_converged(Fit, job, progress, params=self._starts(job))

    def _starts(self, job: Job) -> Draws | None:
        """Draws of this fit from which the chains of a new job can start, if any suit it."""
        return reweighting.starts(self._problem, self._run, self._later, job.problem)

    def _extended(self, draws: int, progress: bool, device: Devices = None) -> "Fit":
        chains, kept = self._predictor.shape
        draws = check_count("draws", draws, 1, MOST_DRAWS // chains - kept)
        sampler, (_, warmup, thin, seed) = self._settings.usable_sampler(), self._settings
        old, (model, data) = self._run, self._problem.sampled
        device = choose_device(device, self._problem, chains, draws * thin)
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
            params=dict[str, Any](old.state.params),
        )
        run = old.followed_by(new)
        later = self._later and reweighting.reweight(self._problem, run, self._series)
        return Fit(self._problem, self._settings, run, later or None)

    def _parameter_variables(self) -> dict[str, Variable]:
        total = self._current_run.stats["log_likelihood"] + self._problem.log_jacobian
        return {"log_likelihood": Variable(total, monitored=True)} | self._fitted.described

    def _prior(self) -> "Fit":
        run = prior_run(self._problem, _PRIOR_DRAWS, 0)
        unchanged = np.zeros((1, _PRIOR_DRAWS)), np.arange(_PRIOR_DRAWS)[None]
        later = self._later and reweighting.Reweighting(self._series, *unchanged)
        prior = Fit(self._problem, self._settings, run, later or None)
        # The prior's transition is then summarised at the same lag values as the posterior's.
        prior._fitted.states = self._fitted.states
        return prior

    def _log_prior(self) -> np.ndarray:
        if "log_prior" not in self._run.stats:
            raise InputError("This fit was saved without its log prior. Fit again.")
        return self._current_run.stats["log_prior"].copy()

    def _constant_rows(self) -> dict[str, float]:
        return {}

    def _stats(self) -> Draws:
        return {
            name: values
            for name, values in self._current_run.stats.items()
            if name != "log_likelihood"
        }


class _Remainder(Fit):
    """What `Fit.remainder` gives. It has no chains of its own to save, extend or update."""

    def _parameter_variables(self) -> dict[str, Variable]:
        return self._fitted.described

    def _file_contents(self) -> FileContents:
        raise InputError("A remainder is a view of its fit. Save that.")

    def _extended(self, *_: Any, **__: Any) -> Any:
        raise InputError("A remainder is a view of its fit. Extend that.")

    def _updated(self, *_: Any, **__: Any) -> Any:
        raise InputError("A remainder is a view of its fit. Update that.")


def sampled_draws(fit: Fit) -> Draws:
    """All that the chains kept, the layers' draws too, for other modules of the package."""
    return fit._current_run.draws


def refitted(fit: Fit, job: Job, enough: Enough) -> Fit:
    """Carry a fit over to the longer series of a job, as `update` does.

    The draws are reweighted if `enough` accepts their diagnostics. Otherwise the chains run again,
    until it does or the job's budget is spent.
    """
    result = fit._reweighted(job.problem.series)
    if result is None or not enough(result.diagnostics):
        return run_until_converged(Fit, job, params=fit._starts(job), enough=enough)
    return result
