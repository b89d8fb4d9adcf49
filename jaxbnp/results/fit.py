"""A model fitted to a series."""

import os
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jaxbnp.errors import (
    ConvergenceWarning,
    InputError,
    TruncationWarning,
    check_count,
    check_probability,
    warn,
)
from jaxbnp.models.base import Draws, Model, Variable
from jaxbnp.models.latent import model_params
from jaxbnp.results import export, lags, local, records, storage
from jaxbnp.results.inference import Inference
from jaxbnp.results.predictor import LatentDraws, Member, Predictor
from jaxbnp.results.problem import Problem
from jaxbnp.results.records import Settings
from jaxbnp.sampling.runner import Run, Timing, can_resume, run_chains

MOST_DRAWS = 1_000_000  # over all chains
_MOST_SPILLED = 0.01


class Fit(Inference):
    """Posterior draws, and everything that follows from them. Make one with `jaxbnp.fit`."""

    def __init__(self, problem: Problem, settings: Settings, run: Run) -> None:
        self._problem, self._settings, self._run = problem, settings, run
        self._draws, latent = run.draws, None
        if problem.latent is not None:
            self._draws, times = model_params(run.draws), len(problem.series.values)
            values = run.draws["latent"][..., :times].reshape(-1, times)
            sd = run.draws["observation_sd"].ravel()
            latent = LatentDraws(values, sd, problem.latent.model.observation)
        member = Member(problem.model, self._draws, problem.scaling)
        super().__init__(Predictor([member], problem.transform, latent), problem.series)

    @property
    def model(self) -> Model:
        return self._problem.model

    @property
    def timing(self) -> Timing:
        return self._run.timing

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `jaxbnp.fit` that made these draws, with defaults filled in."""
        chains, draws = self._predictor.shape
        return {
            "chains": chains,
            "draws": draws,
            "transform": self.transform,
        } | self._settings._asdict()

    # These raise InputError for a model that does not describe the quantity.
    lag_weights = lags.lag_weights
    lag_function = lags.lag_function
    allocations = lags.allocations
    local_coefficients = local.local_coefficients
    period = local.period

    def latent(self, prob: float = 0.95) -> pd.DataFrame:
        """The latent series, for a fit with an `observation` or imputed gaps: a row for each time,
        with its posterior `mean` and the central interval `lower` to `upper`."""
        tail = (1 - check_probability("prob", prob)) / 2
        if self._predictor.latent is None:
            raise InputError(
                'This fit has no latent series. Pass observation= or missing="impute".'
            )
        values = self._problem.transform.inverse(self._predictor.latent.values)
        lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
        mean = values[0] + (values - values[0]).mean(axis=0)  # exact where the value is known
        return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, self._series.index)

    def extend(self, draws: int, *, progress: bool = True) -> "Fit":
        """A new fit with `draws` more draws a chain, as if it had run that long at first."""
        longer = self._extended(draws, progress)
        longer._warn()
        return longer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `jaxbnp.load` and ArviZ both open."""
        header, arrays = records.encode(self._problem, self._settings, self._run)
        storage.write(
            path, {"kind": "fit", "fit": header}, {"fit": arrays}, self._series, self._groups()
        )

    def __repr__(self) -> str:
        chains, draws = self._predictor.shape
        gaps = f" ({self._left_out} left out for gaps)" if self._left_out else ""
        return (
            f"Fit of {self.model!r}\n"
            f"to {self._fitted_count} transitions of {self._series.name}{gaps}, "
            f"{chains} chain(s) of {draws} draws.\n{self.diagnostics}"
        )

    def _extended(self, draws: int, progress: bool) -> "Fit":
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
        retune = isinstance(sampler, str) and not can_resume(model, sampler, data, old.state)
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
            state=None if retune else old.state,
            params=jax.tree.map(np.asarray, old.state.params),
        )
        both, stats = jax.tree.map(lambda *parts: np.concatenate(parts, 1), old[:2], new[:2])
        timing = Timing(*np.add(old.timing, new.timing).tolist())
        return Fit(self._problem, self._settings, Run(both, stats, new.state, timing))

    def _warn(self) -> None:
        if not self.diagnostics.converged:
            warn(str(self.diagnostics), ConvergenceWarning)
        if (spilled := self.model.spilled_weight(self._draws)) > _MOST_SPILLED:
            warn(
                f"The last component holds {spilled:.1%} of the weight, so the truncation shapes "
                "the fit. Raise the model's truncation.",
                TruncationWarning,
            )

    def _own_variables(self) -> dict[str, Variable]:
        total = self._run.stats["log_likelihood"] + self._problem.log_jacobian
        described = self.model.describe(self._draws, self._problem.scaling)
        if (latent := self._predictor.latent) is not None:
            values = self._problem.transform.inverse(latent.values)
            described["latent"] = Variable(values.reshape(*total.shape, -1), ("time",))
            if latent.observation and latent.observation._learns_sd:
                described["observation_sd"] = Variable(latent.sd.reshape(total.shape), (), True)
        return {"log_likelihood": Variable(total, monitored=True)} | described

    def _constant_rows(self) -> dict[str, float]:
        return {}

    def _stats(self) -> Draws:
        return {name: own for name, own in self._run.stats.items() if name != "log_likelihood"}

    @cached_property
    def _left_out_scores(self) -> pd.DataFrame:
        self._require_independent_terms()
        history, table = self._history(), []
        for row in self._rows:
            own = history.distribution(row)
            logs = own.logpdf(self._series.values[row], per_draw=True)
            log_weights, pareto_k = export.leave_out_weights(logs)
            mean = np.exp(log_weights) @ own.mean(per_draw=True)
            table.append([logsumexp(log_weights + logs), mean, pareto_k])
        return pd.DataFrame(table, self._rows, ["log_score", "mean", "pareto_k"])
