"""Where the chains of a fit run, and how many there are, if the user has not said.

An accelerator takes longer to compile for, and however little work a sweep holds, it must launch
the same kernels. So it is chosen only for work that would keep the CPU busy for well over that.
The filter and GPMTD move so much memory there that they would lose, so a model must ask for it.
The times here are rough, and err toward the CPU.
"""

import math

import jax

from jaxbnp.backend import hardware
from jaxbnp.data.design import Data
from jaxbnp.inference.problem import Problem
from jaxbnp.inference.sampling.chain_layout import ChainLayout, Devices, cores
from jaxbnp.models.base import Model
from jaxbnp.numerics.mixture import Mixture
from jaxbnp.numerics.precision import in_float64

FEW_CHAINS, MANY_CHAINS = 4, 1024  # the defaults on the CPU, and for one series on an accelerator

_CPU_SECONDS_A_TERM = 1e-7  # in one sweep, for each row and each component of the mixture
_COMPILING_SECONDS = 30.0  # that an accelerator takes beyond the CPU's
_LAUNCHING_SECONDS = 0.01  # of one sweep on an accelerator


def choose_device(device: Devices, problem: Problem, chains: int, sweeps: int) -> Devices:
    """The user's choice, or "cpu" unless the work gains on the accelerator that is JAX's
    default. None stands for that default. `chains` counts those of every series in a batch."""
    if device is not None or hardware.chosen_device() is not None or hardware.on_cpu():
        return device
    model, data = problem.sampled
    if model.accelerates:
        terms = _components(model, data) * len(data.y)
        on_cpu = math.ceil(chains / cores()) * sweeps * terms * _CPU_SECONDS_A_TERM
        if on_cpu > _COMPILING_SECONDS + sweeps * _LAUNCHING_SECONDS:
            return None
    return hardware.host()


def usual_chains(device: Devices) -> int:
    """The number of chains that suits the device."""
    return FEW_CHAINS if ChainLayout.choose(1, device=device).on_cpu else MANY_CHAINS


@in_float64
def _components(model: Model, data: Data) -> int:
    """The size of the mixture, to which the work of a sweep is roughly in proportion."""

    def mixture(data: Data) -> Mixture:
        return model.at_rows(model.initial(jax.random.key(0), data), data)

    return jax.eval_shape(mixture, data).log_weights.shape[-1]
