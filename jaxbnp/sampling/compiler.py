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
# XLA's defaults. Flags that make a process compile quicker would otherwise slow its sweeps.
_DEFAULTS: list[tuple[str, Any]] = [("xla_backend_optimization_level", 3)]
if jax.__version_info__ < (0, 11):  # later versions have no other emitters
    _DEFAULTS.append(("xla_cpu_use_fusion_emitters", True))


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


def build(lowered: Any, device: Any = None) -> Any:
    with tracing(device):
        wanted = [_NO_LIBRARIES, *_DEFAULTS] if platform.on_cpu() else []
        return lowered.compile({name: value for name, value in wanted if _exists(name, value)})


@functools.cache
def _exists(name: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
