"""The summary table, and the verdict on convergence that follows from it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxbnp.inference.convergence import short_chains
from jaxbnp.inference.convergence.long_chains import mixing
from jaxbnp.models.base import Draws

# Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MOST_R_HAT = 1.01
LEAST_ESS = 400
APART = 1.2  # an R-hat beyond which chains are taken to sit in different modes

_FEWEST_DRAWS = 8  # in a chain. With fewer, its two halves are too short to judge
_MOST_DIVERGENT = 0.05  # the largest share of a kernel's paths that may diverge
_MOST_ADVISED_DRAWS = 50_000  # over all chains: every result takes time in proportion


@dataclass(frozen=True)
class Diagnostics:
    """Whether the chains converged, and if not, the `reasons` and a `cure`.

    Attributes:
        max_r_hat, min_ess, min_tail_ess: The worst R-hat, and bulk and tail effective sample sizes,
            in the summary.
        acceptance: The mean acceptance probability of each kernel that reports one.
        divergences: How many draws come from a sweep in which a Hamiltonian path diverged.
    """

    reasons: tuple[str, ...]
    cure: str
    max_r_hat: float
    min_ess: float
    acceptance: dict[str, float]
    min_tail_ess: float = math.nan
    divergences: int = 0

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the share of divergences all pass."""
        return not self.reasons

    def __str__(self) -> str:
        if self.converged:
            return (
                f"The chains converged: R-hat is at most {self.max_r_hat:.3f} and the effective "
                f"sample size at least {self.min_ess:.0f}."
            )
        return f"The chains have not converged. {' '.join(self.reasons)} {self.cure}"


def summarise(quantities: dict[str, Float[np.ndarray, "chain draw"]]) -> pd.DataFrame:
    """A row for each quantity: its mean, sd, 95% interval and convergence diagnostics."""
    columns = ["mean", "sd", "lower", "upper", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    rows = [
        [
            values.mean(),
            values.std() if np.ptp(values) else 0.0,
            *np.quantile(values, [0.025, 0.975]),
            *_mixing(values),
        ]
        for values in quantities.values()
    ]
    return pd.DataFrame(rows, list(quantities), columns, dtype=float)


def diagnose(
    summary: pd.DataFrame, chains: int, draws: int, stats: Draws, automatic: bool = False
) -> Diagnostics:
    """The verdict on a summary, and on the `stats` that the kernels reported.

    Args:
        automatic: Whether the chains are those of `auto`, which takes no warmup and no thin.
    """
    r_hat, bulk, tail = (summary[name] for name in ("r_hat", "ess_bulk", "ess_tail"))
    limit, reasons = pd.Series(MOST_R_HAT, summary.index), []
    if short_chains.applies(chains, draws):
        limit = limit.clip(lower=short_chains.chance_r_hat(bulk.clip(LEAST_ESS).to_numpy()))
    if len(high := r_hat[r_hat >= limit]):
        worst = high.idxmax()
        reasons.append(f"R-hat is {high[worst]:.3f} for {worst}, above {limit[worst]:.3g}.")
    ess, kind = (bulk, "") if bulk.min() <= LEAST_ESS else (tail, "tail ")
    if ess.min() <= LEAST_ESS:
        reasons.append(
            f"The {kind}effective sample size is {ess.min():.0f} for {ess.idxmin()}, "
            f"below {LEAST_ESS}."
        )
    least = min(bulk.min(), tail.min())
    cure = _cure(r_hat.max(), least, chains, draws, automatic) if reasons else ""
    diverging = reported(stats, "diverging")
    if too_many := too_divergent(stats):
        reasons.append(too_many)
        warmup = "" if automatic else "a longer warmup, "
        cure = cure or f"Fit again with {warmup}a transform or fewer lags."
    return Diagnostics(
        tuple(reasons),
        cure,
        float(r_hat.max()),
        float(bulk.min()),
        {name: float(rates.mean()) for name, rates in reported(stats, "acceptance").items()},
        float(tail.min()),
        int(np.any(list(diverging.values()), axis=0).sum()),
    )


def reported(stats: Draws, field: str) -> Draws:
    """One field of the kernels' reports, by kernel. A lone kernel's has no prefix."""
    return {
        name.removesuffix(f"_{field}"): values
        for name, values in stats.items()
        if f"_{name}".endswith(f"_{field}")
    }


def too_divergent(stats: Draws) -> str | None:
    """A sentence that names a kernel whose paths diverge too often, or None.

    Kept sweeps are an even sample of all sweeps, so the share does not depend on thinning.
    """
    for kernel, flags in reported(stats, "diverging").items():
        if flags.mean() > _MOST_DIVERGENT:
            return (
                f"{flags.mean():.0%} of the paths of the {kernel} step diverged, so the chains may "
                "miss a narrow part of the posterior."
            )
    return None


def _cure(r_hat: float, ess: float, chains: int, draws: int, automatic: bool) -> str:
    """Advice for chains that have not converged. It names the budget, which every fit takes."""
    if draws == 1:
        return "One draw cannot show that a chain moves. Keep more."
    if r_hat > APART:
        longer = "a larger budget" if automatic else "a longer warmup and a larger budget or thin"
        other = 'DensityAR(mean="gp") for a curve, a structure for a trend, ' * (not automatic)
        return (
            "They may sit in different modes. A fit stops when its rounds bring them no nearer. "
            f"Fit again with {other}fewer lags, or {longer}."
        )
    factor = max(2, math.ceil(2 * LEAST_ESS / max(ess, 1)))
    again = f"again with a budget{'' if automatic else ' or thin'} {factor} times as large."
    if factor * chains * draws > _MOST_ADVISED_DRAWS:
        return f"Fit {again}"
    return f"Run them longer with fit.extend({(factor - 1) * draws}), or fit {again}"


def _mixing(values: Float[np.ndarray, "chain draw"]) -> tuple[float, ...]:
    """The Monte Carlo error of the mean, the bulk and tail ESS, and R-hat."""
    many = short_chains.applies(*values.shape)
    if values.shape[1] < (2 if many else _FEWEST_DRAWS) or not np.isfinite(values).all():
        return np.inf, 0.0, 0.0, np.inf
    if np.ptp(values) == 0:  # rightly constant
        return 0.0, values.size, values.size, 1.0
    if many:
        return short_chains.mixing(values)
    unit = np.ptp(values) or 1.0  # so that no square overflows or vanishes
    error, bulk, tail, r_hat = mixing((values - values.mean()) / unit)
    # R-hat is 0 / 0 for two values in equal numbers, and x / 0 for chains stuck apart.
    stuck = (np.ptp(values, axis=1) == 0).all()
    return error * unit, bulk, tail, np.inf if stuck else np.fmax(r_hat, 0)


def with_disagreement(
    verdict: Diagnostics, cdfs: Float[np.ndarray, "chain draw points"]
) -> Diagnostics:
    """Add how much the chains' predictions differ, if the chains sit in different modes."""
    if verdict.max_r_hat <= APART or len(cdfs) < 2:
        return verdict
    gap = np.ptp(cdfs.mean(axis=1), axis=0).max()
    reason = (
        f"Their one-step predictions differ by up to {gap:.3f}, in the probability of a value "
        "below the median."
    )
    return replace(verdict, reasons=(*verdict.reasons, reason))
