"""Float64 for our own calls, with no change to JAX's global setting."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from jaxbnp.backend import hardware

_P = ParamSpec("_P")
_T = TypeVar("_T")


def in_float64(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Run in JAX's 64-bit mode, whatever the global flag, and on the CPU unless the user has set a
    default device. Such calls are small and many, and each would wait for an accelerator."""

    @functools.wraps(function)
    def scoped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.enable_x64(True), jax.default_device(hardware.chosen_device() or hardware.host()):
            return function(*args, **kwargs)

    return scoped
