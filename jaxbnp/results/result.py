"""The predictions and checks that a single fit and a stack of fits both give."""

import abc
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxbnp.data.matching import match
from jaxbnp.data.mistakes import check_update
from jaxbnp.data.series import Series
from jaxbnp.diagnostics.groups import crowding
from jaxbnp.diagnostics.variables import (
    as_dataset,
    distance_variables,
    entries,
    transition_variables,
)
from jaxbnp.errors import DataWarning, InputError, check_seed, warn
from jaxbnp.inference.convergence.verdict import Diagnostics, diagnose, summarise, with_disagreement
from jaxbnp.inference.sampling.chain_layout import Devices
from jaxbnp.models.base import Draws, Variable
from jaxbnp.numerics.precision import in_float64
from jaxbnp.predictive import components, effects
from jaxbnp.predictive.dynamics.impulses import responses
from jaxbnp.predictive.dynamics.longrun import LongRun
from jaxbnp.predictive.dynamics.origin import Origin
from jaxbnp.predictive.fitted import Posterior
from jaxbnp.predictive.points import Points
from jaxbnp.predictive.regimes import RegimeDraws, has_regimes
from jaxbnp.results import arviz_groups
from jaxbnp.results.arviz_groups import ExportOptions, Groups
from jaxbnp.results.forecast import Forecast
from jaxbnp.results.impulse import ImpulseResponse
from jaxbnp.results.regimes import Regimes
from jaxbnp.results.result_base import ResultBase
from jaxbnp.results.stationary import Stationary
from jaxbnp.results.transition import Transition

if TYPE_CHECKING:
    from jaxbnp.diagnostics.checks import Check
    from jaxbnp.plots.figures.fits import FitPlots


class Result(ResultBase):
    """The base of `Fit` and `Stack`: a posterior for one series, with what it predicts."""

    _automatic = False  # whether it comes from `auto`, which takes fewer options than `fit`

    def __init__(self, fitted: Posterior) -> None:
        self._fitted, self._predictor, self._series = fitted, fitted.predictor, fitted.series

    @property
    def y(self) -> pd.Series:
        """The fitted series, with a row for every period."""
        return self._fitted.y

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags of y on which the next value depends: the columns of `x` in `transition`."""
        return self._predictor.lags

    @property
    def transform(self) -> str | None:
        """The name of the transform under which y was fitted, or None if there was none."""
        return self._predictor.transform.name

    def transition(self, x: Any, exog: Any = None) -> Transition:
        """The distribution of the next value, given chosen values of its lags.

        For a fit with an `observation`, both the lags and the value are those of the latent series.

        Args:
            x: The lag values at m points, as (m, lags) with the most recent lag first. With one
                lag, a flat sequence is m points. A mapping such as `{2: values}` may leave out lags
                that the fit found inactive.
            exog: The covariates at each point, or one row for all.

        Returns:
            The m distributions, with their means, densities, quantiles and credible bands.

        Example:
            >>> fit.transition([50, 80]).pdf([55, 75])  # doctest: +SKIP
        """
        return Transition(Points(self._predictor, self._fitted.states, x, exog))

    def forecast(
        self,
        steps: int,
        exog: Any = None,
        seed: int = 0,
        *,
        stable: bool = False,
        history: Any = None,
    ) -> Forecast:
        """Simulate the next `steps` values, one path for each posterior draw.

        Args:
            steps: How many periods to forecast.
            exog: The covariates of those steps.
            seed: The same seed gives the same simulation.
            stable: Use only draws that cannot explode, where the model can tell which they are.
            history: Values to forecast from, with the posterior left as it is. Labelled rows
                replace those of the series or carry it on, and plain values replace its latest
                ones. With an `observation`, they are latent values.

        Returns:
            The simulated paths, and the predictive distribution at each step.

        Example:
            >>> fit.forecast(12).to_frame(prob=[0.8, 0.95])  # doctest: +SKIP
        """
        origin = Origin(self._fitted.forecaster(stable), self._series, history, exog)
        paths = origin.paths(origin.future(steps, exog), check_seed(seed))
        return Forecast(paths, origin.series, steps)

    def impulse_response(
        self, shock: float, steps: int, history: Any = None, *, exog: Any = None, seed: int = 0
    ) -> ImpulseResponse:
        """How the forecast mean changes if the next value is `shock` above its own forecast mean.

        This is the generalised impulse response of Koop, Pesaran and Potter (1996). In a nonlinear
        model it depends on the history, and on the sign and size of the shock.

        Args:
            shock: The size of the shock, in the units of y.
            steps: How many steps to follow, counting that of the shock.
            history: The values after which the shock comes, as for `forecast`. None is the fitted
                series.
            exog: The covariates of those steps.
            seed: The same seed gives the same simulation.

        Returns:
            The change in the mean at each step, with a credible band.
        """
        estimates = responses(self._fitted, shock, steps, history, exog, seed)
        return ImpulseResponse(estimates, self._series.name)

    def stationary(self, exog: Any = None, *, steps: int = 1000, seed: int = 0) -> Stationary:
        """The distribution, autocorrelations and spectrum that the model implies for the long run.

        Args:
            exog: One row at which to hold the covariates. By default the fitted ones repeat.
            steps: The length of each simulated path.
            seed: The same seed gives the same simulation.

        Returns:
            The stationary distribution, as estimated from the simulated paths.

        Raises:
            InputError: If most of the posterior has no stationary law.
        """
        return Stationary(LongRun(self._fitted.steady, exog, steps, seed))

    def score(self, y_next: Any, exog: Any = None) -> pd.DataFrame:
        """Score one-step forecasts of values that continue the series, without refitting.

        Args:
            y_next: Rows that are matched to the series as in `update`. Those that the fit has
                seen are not scored, though a revised one counts as a lag.
            exog: The covariates of the new rows.

        Returns:
            A row for each new value: `log_score` (higher is better), `crps` (lower is better),
            `pit` and the forecast `mean`. A lag that is a gap is simulated. A gap has no scores.
        """
        series, rows = self._fitted.held_out(match(self._series, y_next, exog, "y_next"))
        self._predictor.transform.check(series.values, "y_next")
        if self._predictor.powered and (series.values < 0).any():
            warn(
                "y_next has a negative value, to which a structure with a power gives no chance. "
                'Fit without one: for auto, transform="identity".',
                DataWarning,
            )
        try:
            self._predictor.transform.check_records(series.values[rows], "y_next")
        except InputError as error:
            warn(f"The fit gives a value no chance. {error}", DataWarning)
        if (missing := np.isnan(series.values[rows])).any():
            warn(f"y_next has {missing.sum()} gap(s), whose scores are NaN.", DataWarning)
        if np.isnan(series.exog[rows][~np.isnan(series.values[rows])]).any():
            warn("exog has gaps, which are scored at the covariate's median.", DataWarning)
        return self._fitted.scores(series, rows)

    def fitted(self) -> pd.DataFrame:
        """Score the one-step predictions of the fitted series itself.

        The posterior has seen these values, so their scores flatter it.

        Returns:
            The table of `score`, with a row for each complete transition.
        """
        return self._fitted.reviewed.scores(self._series, self._fitted.rows)

    def volatility(self) -> pd.Series:
        """The standard deviation of the one-step prediction of each fitted value.

        Returns:
            A value for each row of `fitted`, in the units of the series.
        """
        return self._fitted.volatility.copy()

    def regimes(self) -> Regimes:
        """Find the regimes of a `DensityAR`, `LocalAR` or `TanhAR`, and when each was active.

        Components swap labels from draw to draw, so the regimes are the partition of the times that
        is nearest to all the draws' partitions. A stack gives those of its heaviest such fit.

        Returns:
            `Regimes`, with their `probabilities` through time, a `summary` and a `plot`.

        Example:
            >>> fit.regimes().summary()  # doctest: +SKIP
        """
        return self._regimes

    def components(self, prob: float = 0.95) -> pd.DataFrame:
        """Decompose each value into its trend, seasons, holidays, covariate effects and remainder.

        The fit must have a structure. A stack gives the parts of its heaviest fit that has one.

        Args:
            prob: The probability of each central credible interval.

        Returns:
            A row for each fitted time, which leaves out any distant past that `auto` did not use.
            The columns `trend`, `season`, any `holidays` and `effects`, and `remainder` are in the
            units of y and sum to it. Several seasons also have a column each, such as `season_24`,
            and `season` is their sum. Each has an interval, such as `trend_lower` to `trend_upper`.
            With holidays, the column `holiday` has the name of each, and is "" on other days.
        """
        return components.components(self._fitted.structured, prob)

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The change in y for one unit of each covariate, in a structure with a `regression`.

        For a smooth effect this is the mean slope from the covariate's least value to its greatest.
        That hides a bend, and is near zero for a U shape, so see `effect_curve` or `plot.effects`.

        If the structure has a power, this is the change at the geometric mean of y. With a
        `transform`, it is the change in the transformed series.

        Args:
            prob: The probability of each central credible interval.

        Returns:
            A row for each covariate, with the posterior `mean`, `sd`, and the interval from `lower`
            to `upper`.
        """
        return effects.effects(self._fitted.structured, prob)

    def effect_curve(
        self, covariate: str, values: ArrayLike | None = None, *, prob: float = 0.95
    ) -> pd.DataFrame:
        """The change in y as a covariate goes from its median to other values, and stays there.

        A covariate with only two values goes from the lower. The curve includes any delayed part of
        the effect, and is the average over the day. Under a power or a transform, it is the change
        at a typical level of the series.

        Args:
            covariate: Its name, as in `effects`.
            values: Where to evaluate the curve. None spans the values that were fitted.
            prob: The probability of each central credible interval.

        Returns:
            A row for each value, with the posterior `mean`, `sd`, and the interval from `lower` to
            `upper`.

        Example:
            >>> fit.effect_curve("temperature", [10, 20, 35])  # doctest: +SKIP
        """
        return effects.effect_curve(self._fitted.structured, covariate, values, prob)

    def holiday_effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The change in y on each holiday that the fit has seen, and on the days next to it.

        Each is the effect on a weekday, averaged over the day, at a typical level of the series. At
        a weekend it may differ, and `components` has what it was on each date. In a weekly or
        monthly series, read "period" for "day".

        Args:
            prob: The probability of each central credible interval.

        Returns:
            A row for each `holiday` and each `day`, which is "before", "on" or "after". It has the
            posterior `mean`, `sd`, and the interval from `lower` to `upper`.

        Example:
            >>> fit.holiday_effects()["mean"].unstack()  # doctest: +SKIP
        """
        return effects.holiday_effects(self._fitted.structured, prob)

    def check(self) -> "Check":
        """Check the calibration of the one-step predictions of the fitted series.

        Returns:
            The histogram of the probability integral transform (PIT), the quantile residuals and
            their autocorrelations.
        """
        from jaxbnp.diagnostics.checks import check_fitted

        return check_fitted(self._fitted)

    @property
    def plot(self) -> "FitPlots":
        """The figures of this fit, each as a method, such as `fit.plot.transition_mean()`."""
        from jaxbnp.plots.figures.fits import FitPlots

        return FitPlots(self._fitted)

    @property
    def _posteriors(self) -> list[Posterior]:
        return [self._fitted]

    def _diagnose(self) -> Diagnostics:
        chains, draws = self._predictor.shape
        verdict = diagnose(self._summary, chains, draws, self._stats(), self._automatic)
        return with_disagreement(verdict, self._variables["transition_cdf"].values)

    def _arviz_groups(self, options: ExportOptions, rows: np.ndarray) -> Groups:
        groups = self._basic_groups()
        if options.log_prior:
            groups["log_prior"] = as_dataset({"parameters": Variable(self._log_prior())})
        if options.log_likelihood:
            groups["log_likelihood"] = arviz_groups.pointwise_log_likelihood(self._fitted)
        if options.posterior_predictive:
            groups["posterior_predictive"] = arviz_groups.replicates(self._fitted)
        if options.prior:
            prior = self._prior()
            groups["prior"] = prior.posterior
            groups["prior_predictive"] = arviz_groups.replicates(prior._fitted)
        hidden = crowding(self._variables) if options.compact else []
        if any(map(has_regimes, self._fitted.parts)):
            groups["regimes"] = self._regimes._dataset()
        return arviz_groups.arranged(groups, hidden, rows, self._series.index)

    def _basic_groups(self) -> Groups:
        return arviz_groups.basic_groups(self._fitted, self.posterior, self._stats())

    def _with_new_rows(self, y_new: Any, exog: Any) -> Series:
        matched = match(self._series, y_new, exog)
        check_update(matched, "y_new")
        return matched.series

    def _updated(self, series: Series, progress: bool, device: Devices = None) -> Self:
        """Reweight the draws if rows were only appended, and otherwise sample again.

        The chains also run again if reweighting would spoil diagnostics that had passed.
        """
        if self._series.starts_with(series):  # nothing is new
            return self
        was_converged = self.diagnostics.converged
        result = self._reweighted(series) if series.starts_with(self._series) else None
        if result is None or (was_converged and not result.diagnostics.converged):
            return self._resampled(series, was_converged, progress, device)
        return result

    @abc.abstractmethod
    def _reweighted(self, series: Series) -> Self | None:
        """The result of importance reweighting to a longer series, or None if that will not do."""

    @abc.abstractmethod
    def _resampled(
        self, series: Series, until_converged: bool, progress: bool, device: Devices
    ) -> Self:
        """The result of running the chains again, with further rounds if `until_converged`."""

    def _prior(self) -> "Result":
        """Draws from the prior, as a fit."""
        raise InputError("A stack has no one prior. Export one of its fits.")

    def _log_prior(self) -> np.ndarray:
        """The log prior density of each draw, as (chain, draw)."""
        raise InputError("A stack has no one prior. Export one of its fits.")

    @abc.abstractmethod
    def _parameter_variables(self) -> dict[str, Variable]:
        """The variables of the posterior, apart from those that every result derives."""

    @abc.abstractmethod
    def _constant_rows(self) -> dict[str, float]:
        """Numbers that the summary lists although they do not vary, such as a stack's weights."""

    @abc.abstractmethod
    def _stats(self) -> Draws:
        """The statistics that the kernels reported at each draw, such as divergences."""

    @cached_property
    @in_float64
    def _variables(self) -> dict[str, Variable]:
        """The parameters, and summaries of the transition that label switching cannot change."""
        transition = transition_variables(self._predictor, self._fitted.states)
        return self._parameter_variables() | transition | distance_variables(self._fitted)

    @cached_property
    def _regimes(self) -> Regimes:
        return Regimes(RegimeDraws(self._fitted))

    @cached_property
    def _posterior(self) -> xr.Dataset:
        # ArviZ reserves the name "log_likelihood" for the group of pointwise terms.
        variables = {
            "total_log_likelihood" if name == "log_likelihood" else name: variable
            for name, variable in self._variables.items()
        }
        return as_dataset(variables, {"input": self._fitted.input_names})

    @cached_property
    def _summary(self) -> pd.DataFrame:
        monitored = {
            name: variable for name, variable in self._variables.items() if variable.monitored
        }
        rows = entries(monitored)
        left_out, constants = self._fitted.left_out, self._constant_rows()
        if left_out:
            constants["transitions_left_out"] = left_out
        rows |= {
            name: np.full(self._predictor.shape, float(value)) for name, value in constants.items()
        }
        table = summarise(rows)
        gaps = int(np.isnan(self._series.values).sum())
        table.attrs = {"transitions": self._fitted.count, "left_out": left_out, "gaps": gaps}
        return table


def posterior_of(result: Result) -> Posterior:
    """The posterior inside a result, for other modules of the package."""
    return result._fitted
