"""The options with which XLA compiles our programs."""

import contextlib
import enum
import functools
from collections.abc import Iterator
from typing import Any

import jax

from jaxbnp.backend import hardware, switch
from jaxbnp.backend.fused import without_libraries

# Our arrays are so small that a call to a library costs more than a plain loop.
_NO_LIBRARIES = "xla_cpu_experimental_ynn_fusion_type", ""
_WIDE_VECTORS = "xla_cpu_prefer_vector_width", 512  # where the processor has them
_NEW_EMITTERS = "xla_cpu_use_fusion_emitters"  # the old compile sooner, and run a little slower
_SHORT = 512  # rows


class Effort(enum.Enum):
    """By what a program is for: LLVM's level on the CPU, and whether to use XLA's new emitters."""

    RUN_ONCE = 0, False  # the quickest to compile
    SHORT_SWEEP = 1, False  # of a short series, which takes longer to compile than to run
    SWEEP = 1, True  # compiles a quarter quicker than the default, and runs as fast
    RESULTS = 2, False

    @classmethod
    def for_sweep(cls, rows: int) -> "Effort":
        """The effort for a sweep over this many rows, counted over all the chains of one call."""
        return cls.SHORT_SWEEP if rows <= _SHORT else cls.SWEEP


@contextlib.contextmanager
def tracing(device: Any = None) -> Iterator[None]:
    """The scope in which to lower a program for `build`: in float64, and for this device."""
    with contextlib.ExitStack() as scope:
        scope.enter_context(jax.enable_x64(True))
        scope.enter_context(jax.default_device(device or hardware.chosen_device()))
        if switch.tuned_for_cpu() and _exists(*_NO_LIBRARIES):
            scope.enter_context(without_libraries())
        if not hardware.on_cpu():
            # By default a GPU rounds float32 factors to ten bits, which would spoil the gradients.
            scope.enter_context(jax.default_matmul_precision("highest"))
        yield


def build(lowered: Any, effort: Effort, device: Any = None) -> Any:
    """Compile a program that was lowered under `tracing`."""
    with tracing(device):
        return lowered.compile(options(effort))


def options(effort: Effort) -> dict[str, Any]:
    """Those of our options that this release of XLA has."""
    if not switch.tuned_for_cpu():
        return {}
    level, new_emitters = effort.value
    wanted = [("xla_backend_optimization_level", level), _NO_LIBRARIES, _WIDE_VECTORS]
    if jax.__version_info__ < (0, 11):  # later versions have no other emitters
        wanted.append((_NEW_EMITTERS, new_emitters))
    return {name: value for name, value in wanted if _exists(name, value)}


@functools.cache
def _exists(name: str, value: Any) -> bool:
    """Whether XLA takes this option. Its options come and go between releases."""
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
