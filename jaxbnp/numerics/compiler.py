"""How XLA is asked to compile our programs."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax

from jaxbnp.numerics import platform
from jaxbnp.numerics.fused import without_libraries

# Our arrays are so small that a call to a library costs more than a plain loop.
_NO_LIBRARIES = "xla_cpu_experimental_ynn_fusion_type", ""
_WIDE_VECTORS = "xla_cpu_prefer_vector_width", 512  # where the processor has them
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


def build(lowered: Any, effort: int, device: Any = None) -> Any:
    with tracing(device):
        return lowered.compile(options(effort))


def options(effort: int) -> dict[str, Any]:
    """On the CPU, LLVM's level 1 compiles a sweep a quarter quicker than the default and runs it as
    fast. Level 0 is quicker still, and suits code that runs once. Results take level 2."""
    if not platform.on_cpu():
        return {}
    wanted = [("xla_backend_optimization_level", effort), _NO_LIBRARIES, _WIDE_VECTORS]
    if jax.__version_info__ < (0, 11):  # later versions have no other emitters
        wanted.append((_NEW_EMITTERS, effort == 1))
    return {name: value for name, value in wanted if _exists(name, value)}


@functools.cache
def _exists(name: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
