"""What code asks of JAX's back end."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_T = TypeVar("_T")


def chosen_device() -> Any:
    """The device or the platform's name that `jax.default_device` has set, or else None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def on_cpu() -> bool:
    """A CPU is quickest on narrow, sequential work, and an accelerator on wide batches.

    It follows `jax.default_device`, which the sampler sets while it traces.
    """
    device = chosen_device() or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def in_float64(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Run in JAX's 64-bit mode, whatever the global flag."""

    @functools.wraps(function)
    def scoped(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped
