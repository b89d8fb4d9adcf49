"""How the fit of each of many series went, and the warnings for them all."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from jaxbnp.errors import ConvergenceWarning, DataWarning, InputError, TruncationWarning, warn
from jaxbnp.inference.saturation import is_saturated
from jaxbnp.results.result import Result, posterior_of

_MOST_NAMED = 3  # series that a warning lists, so that it stays short


class Verdict(NamedTuple):
    """How the fit of one series went: a row of `Fits.summary`."""

    converged: bool = False
    max_r_hat: float = np.nan
    min_ess: float = np.nan
    notes: str = ""
    error: str = ""
    saturated: bool = False

    @classmethod
    def of(cls, result: Result) -> "Verdict":
        diagnostics, parts = result.diagnostics, posterior_of(result).parts
        data_warnings = parts[0].problem.data_warnings
        saturated = any(is_saturated(part.problem.model, part.draws) for part in parts)
        return cls(
            diagnostics.converged,
            diagnostics.max_r_hat,
            diagnostics.min_ess,
            " ".join(data_warnings),
            saturated=saturated,
        )


def report(verdicts: dict[Hashable, Verdict], errors: dict[Hashable, Exception]) -> None:
    """Give one warning of each kind for the whole batch, or raise if no series could be fitted."""
    if errors:
        first = next(iter(errors.values()))
        if len(errors) == len(verdicts):
            raise InputError(f"No series could be fitted. For the first: {first}") from first
        warn(f"{some_names(errors)} could not be fitted. See errors. {first}", DataWarning)
    if doubtful := [name for name, verdict in verdicts.items() if verdict.notes]:
        warn(f"{some_names(doubtful)} may not suit the model. See summary().", DataWarning)
    if unconverged := [
        name for name, verdict in verdicts.items() if not verdict.converged and not verdict.error
    ]:
        warn(
            f"{some_names(unconverged)} did not converge. See their diagnostics.",
            ConvergenceWarning,
        )
    if saturated := [name for name, verdict in verdicts.items() if verdict.saturated]:
        warn(
            f"{some_names(saturated)} need more components. Raise the truncation.",
            TruncationWarning,
        )


def some_names(names: Iterable[Hashable]) -> str:
    """A count and the first few names, such as "2 series ('a', 'b')"."""
    listed = [repr(name) for name in names]
    more = ", ..." * (len(listed) > _MOST_NAMED)
    return f"{len(listed)} series ({', '.join(listed[:_MOST_NAMED])}{more})"
