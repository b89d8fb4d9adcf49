"""`jaxbnp device`: does a device give the CPU's answers, and how fast?"""

from typing import Annotated, Any

import typer

import jaxbnp
from jaxbnp.cli.cache import use_cache
from jaxbnp.errors import InputError

# The most Monte Carlo standard errors by which two correct samplers' means may differ.
_MOST_ERRORS = 5.0
# This is not compared. It is a distance from the first chain's mean, so it grows as chains shorten.
_DEPENDS_ON_THE_RUN = "transition_distance"


def device(
    name: Annotated[
        str | None, typer.Argument(help="cpu or gpu. JAX's default if left out.", metavar="NAME")
    ] = None,
    chains: Annotated[
        int | None, typer.Option(help="By default 4 on a CPU and 1024 elsewhere.", metavar="N")
    ] = None,
) -> None:
    """Fit Old Faithful on a device and on the CPU, and compare their answers and their speed."""
    use_cache()
    import pandas as pd

    from jaxbnp.inference.placement import usual_chains
    from jaxbnp.inference.sampling.chain_layout import find_devices

    devices = find_devices(name)
    chains = usual_chains(devices) if chains is None else chains
    model, y = jaxbnp.DensityAR(), jaxbnp.datasets.faithful()["waiting"]
    tested, repeated = (jaxbnp.fit(model, y, chains=chains, device=devices) for _ in range(2))
    reference = jaxbnp.fit(model, y, chains=4, device="cpu", seed=1)
    rows = {devices[0].device_kind: _speed(tested), "cpu, for reference": _speed(reference)}
    print(pd.DataFrame(rows).T.round(1).to_string(), end="\n\n")
    checks = {
        "The chains converge": tested.diagnostics.converged,
        "The same seed gives the same draws": tested.posterior.equals(repeated.posterior),
        "The means agree with the CPU's": means_agree(tested, reference),
    }
    for claim, holds in checks.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    if not all(checks.values()):
        raise InputError('This device failed a check. Fit with device="cpu" instead.')


def means_agree(first: Any, second: Any) -> bool:
    """Whether the summaries of two fits have the same means, within their Monte Carlo errors."""
    one, other = (fit.summary().drop(_DEPENDS_ON_THE_RUN) for fit in (first, second))
    errors = (one["mcse_mean"] ** 2 + other["mcse_mean"] ** 2) ** 0.5
    return not ((one["mean"] - other["mean"]).abs() > _MOST_ERRORS * errors).any()


def _speed(fit: Any) -> dict[str, float]:
    """One row of the table of speeds."""
    timing = fit.timing
    return {
        "chains": fit.settings["chains"],
        "compile (s)": timing.compile,
        "run (s)": timing.warmup + timing.sampling,
        "least ESS": fit.diagnostics.min_ess,
        "ESS a second": fit.diagnostics.min_ess / (timing.warmup + timing.sampling),
    }
