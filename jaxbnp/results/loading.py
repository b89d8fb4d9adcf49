"""Opening a saved fit."""

import os

from jaxbnp.kernels.base import Kernel
from jaxbnp.models.base import Model
from jaxbnp.models.layers.latent.observations import Observed
from jaxbnp.results.fit import Fit
from jaxbnp.results.joint import JointFit
from jaxbnp.results.stack import Stack
from jaxbnp.storage import netcdf


def load(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    sampler: Kernel | None = None,
    observation: Observed | None = None,
) -> Fit | Stack | JointFit:
    """Open a file that `save` wrote.

    Args:
        model: The fitted model, if it is of your own class or holds a function of yours.
        sampler: The sweep that made the fit, if it was your own and you mean to `extend` the fit.
        observation: The fit's `Observation`, if it had one of your own.
    """
    header, parts, series = netcdf.read(path)
    if header["kind"] == "stack":
        return Stack._decode(header, parts, series)
    if header["kind"] == "joint":
        return JointFit._decode(header, parts, series, model, sampler)
    return Fit._decode(header["fit"], parts["fit"], series, model, sampler, observation)
