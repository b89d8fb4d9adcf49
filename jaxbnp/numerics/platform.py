"""What code asks of JAX's back end."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_T = TypeVar("_T")


def on_cpu() -> bool:
    """A CPU is quickest on narrow, sequential work, and an accelerator on wide batches."""
    return jax.default_backend() == "cpu"


def in_float64(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Run in JAX's 64-bit mode, whatever the global flag."""

    @functools.wraps(function)
    def scoped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped
