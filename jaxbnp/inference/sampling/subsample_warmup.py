"""Starts for a long series, from chains warmed up on a random tenth of its transitions.

The more rows there are, the more slowly a chain sheds a needless component, and the larger are the
gradients of its first sweeps, which mislead its tuning. The warm-up on a subsample only chooses
where the chains start, so it cannot change their posterior.
"""

from typing import Any

import numpy as np

from jaxbnp.data.design import Data, pad
from jaxbnp.inference.sampling.runner import Run, run_chains
from jaxbnp.kernels.base import Kernel
from jaxbnp.models.base import Model

_LONG = 4096  # up to this many rows, compiling a second sampler would cost more than it saves
_FEWEST = 1024  # the least number of rows in a subsample


def run_with_subsample_warmup(
    model: Model, sampler: str | Kernel, data: Data | list[Data], **options: Any
) -> Run:
    """`run_chains`, after a warm-up on a subsample if the series is long and the model asks."""
    series = data if isinstance(data, list) else [data]
    rows, given = len(series[0].y), options.get("state") or options.get("params")
    if not (model.rehearses and sampler == "auto" and rows > _LONG and options["warmup"]) or given:
        return run_chains(model, sampler, data, **options)
    seed = (options["seed"] + rows) % 2**63
    subsamples = [_some_rows(whole, max(rows // 10, _FEWEST), seed) for whole in series]
    warmup_only = {"draws": 1, "thin": 1, "warmup": 2 * options["warmup"], "checkpoint": None}
    first = run_with_subsample_warmup(
        model, sampler, subsamples, **options | warmup_only | {"seed": seed}
    )
    subsample_rows, ends = len(subsamples[0].y), first.state.params
    # A parameter with an entry for each row does not carry over to the whole series.
    options["params"] = {name: a for name, a in ends.items() if subsample_rows not in a.shape[1:]}
    return run_chains(model, sampler, data, **options).after_warming_up(first.timing)


def _some_rows(data: Data, count: int, seed: int) -> Data:
    """A random subsample of `count` transitions, without replacement."""
    rows = np.random.default_rng(seed).choice(np.flatnonzero(data.mask), count, replace=False)
    constants = {
        name: value[rows] if name.startswith("row_") else value
        for name, value in data.constants.items()
    }
    return pad(np.asarray(data.x)[rows], np.asarray(data.y)[rows], constants)
