"""Which device code is traced for, its memory, and the exchange of arrays between hosts."""

import math
from typing import Any

import jax
from jaxtyping import PyTree


def chosen_device() -> Any:
    """The device or the platform's name that `jax.default_device` has set, or else None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def on_cpu() -> bool:
    """Whether code is traced for the CPU, which is quickest on narrow, sequential work where an
    accelerator wants wide batches. It follows `jax.default_device`, which the sampler sets."""
    device = chosen_device() or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def host() -> str | None:
    """The name of the CPU's platform, or None if `JAX_PLATFORMS` leaves it out."""
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    return "cpu" if not platforms or "cpu" in platforms else None


def memory(device: Any) -> float:
    """The bytes that JAX may use on a device. The CPU states no limit."""
    return (device.memory_stats() or {}).get("bytes_limit", math.inf)


def bytes_needed(program: Any) -> int:
    """The memory that a compiled program takes on each device, its arguments and results too."""
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes


def join_hosts(tree: PyTree) -> PyTree:
    """Every host's arrays, joined along their first axis. JAX has no stable call for this, so it is
    imported only by a run on several hosts."""
    from jax.experimental.multihost_utils import process_allgather

    with jax.enable_x64(True):
        return process_allgather(tree, tiled=True)
