"""How XLA is asked to compile a run's programs."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax

from jaxbnp.numerics import platform
from jaxbnp.numerics.fused import without_libraries

# A sweep's arrays are so small that a call to a library costs more than a plain loop.
_NO_LIBRARIES = "xla_cpu_experimental_ynn_fusion_type", ""
_NEW_EMITTERS = "xla_cpu_use_fusion_emitters"  # the old compile in a third of the time, run slower


@contextlib.contextmanager
def tracing(device: Any = None) -> Iterator[None]:
    """The scope in which to lower a program for `build`."""
    with contextlib.ExitStack() as scope:
        scope.enter_context(jax.enable_x64(True))
        scope.enter_context(jax.default_device(device or platform.chosen_device()))
        if platform.on_cpu():
            scope.enter_context(without_libraries(_exists(*_NO_LIBRARIES)))
        else:  # by default a GPU rounds float32 factors to ten bits, which would spoil the forces
            scope.enter_context(jax.default_matmul_precision("highest"))
        yield


def build(lowered: Any, device: Any = None, once: bool = False) -> Any:
    """With `once`, the program runs so little that its compiling matters more than its speed."""
    wanted = [_NO_LIBRARIES, (_NEW_EMITTERS, not once)]
    if jax.__version_info__ >= (0, 11):  # which has no other emitters
        wanted.pop()
    with tracing(device):
        return lowered.compile(dict(own for own in wanted if platform.on_cpu() and _exists(*own)))


@functools.cache
def _exists(name: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
