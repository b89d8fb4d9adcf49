"""Which chains run where: over hosts, their devices, and the CPU's cores."""

import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxbnp.backend import hardware
from jaxbnp.errors import InputError

# A platform's name such as "gpu", one of JAX's devices or several. None is JAX's default.
Devices = Any

_USABLE_MEMORY = 0.8  # of a device's. The rest holds the states of groups that wait their turn


class _Numbered(NamedTuple):
    """Devices by their platform and ids, which can be pickled where JAX's devices cannot."""

    platform: str
    ids: tuple[int, ...]


class ChainLayout(NamedTuple):
    """One compiled call advances a group of chains: `width` of them on each of `devices`.

    Where the chains do not divide evenly, spare ones fill the last group and are thrown away.
    """

    chains: int
    devices: tuple[Any, ...]
    width: int
    on_cpu: bool

    @classmethod
    def choose(cls, chains: int, width: int | None = None, device: Devices = None) -> "ChainLayout":
        """Spread the chains over this host's devices.

        An accelerator takes all its chains under one `vmap`. On the CPU that is slower than a
        thread for each core, so there the width is one.
        """
        per_host = _share(chains, jax.process_count())
        devices = find_devices(device)[:per_host]
        with jax.default_device(devices[0]):
            on_cpu = hardware.on_cpu()
        width = width or (1 if on_cpu else _share(per_host, len(devices)))
        return cls(chains, devices, width, on_cpu)

    @property
    def groups(self) -> list[Int[np.ndarray, " group"]]:
        """The numbers of this host's chains, in the groups that advance together."""
        per_host, size = _share(self.chains, jax.process_count()), len(self.devices) * self.width
        first = jax.process_index() * per_host
        numbers = first + np.arange(_share(per_host, size) * size, dtype=np.int64)
        return list(numbers.reshape(-1, size))

    @property
    def threads(self) -> int:
        """How many groups run at the same time. One fills an accelerator."""
        return max(1, cores() // len(self.devices)) if self.on_cpu else 1

    def narrowed_for(self, program: Any) -> "ChainLayout | None":
        """A layout with smaller groups, if the devices' memory cannot hold this one's program."""
        room = _USABLE_MEMORY * hardware.memory(self.devices[0])
        if room == math.inf or (needed := hardware.bytes_needed(program)) <= room:
            return None
        if self.width == 1:
            raise InputError(
                f"One chain needs {needed / 1e9:.2g} GB, and the device has room for "
                f'{room / 1e9:.2g}. Fit with device="cpu", or with fewer values or components.'
            )
        return self._replace(width=_share(self.width, math.ceil(needed / room)))

    def rows(self, tree: PyTree, group: Int[np.ndarray, " group"]) -> PyTree:
        """A group's part of arrays that have every chain in front."""
        return jax.tree.map(lambda leaf: leaf[np.minimum(group, self.chains - 1)], tree)

    def gather(self, tree: PyTree) -> PyTree:
        """Join every host's chains along the first axis, and drop the spare ones."""
        if (hosts := jax.process_count()) > 1:
            local = jax.tree.map(lambda leaf: leaf[: _share(self.chains, hosts)], tree)
            tree = hardware.join_hosts(local)
        return jax.tree.map(lambda leaf: leaf[: self.chains], tree)


def find_devices(device: Devices) -> tuple[Any, ...]:
    """This host's devices among those named."""
    device = hardware.chosen_device() if device is None else device
    if isinstance(device, _Numbered):
        device = [
            candidate for candidate in find_devices(device.platform) if candidate.id in device.ids
        ]
    if device is None or isinstance(device, str):
        try:
            return tuple(jax.local_devices(backend=device))
        except RuntimeError:
            raise InputError(
                f"JAX has no device {device!r} here, and its default is {jax.default_backend()!r}. "
                'A GPU needs its own build of JAX, such as pip install "jax[cuda12]".'
            ) from None
    given = list(device) if isinstance(device, Sequence) else [device]
    if all(isinstance(candidate, jax.Device) for candidate in given):
        local = tuple(
            dict.fromkeys(
                candidate for candidate in given if candidate.process_index == jax.process_index()
            )
        )
        if len({candidate.platform for candidate in local}) == 1:
            return local
    raise InputError(
        f'device must be "cpu", "gpu", or JAX devices of one kind on this host, not {device!r:.80}.'
    )


def portable(device: Devices) -> Devices:
    """The same choice in a form that can be pickled. A name is left for the worker to look up."""
    if device is None or isinstance(device, str):
        return device
    found = find_devices(device)
    return _Numbered(found[0].platform, tuple(member.id for member in found))


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _share(total: int, parts: int) -> int:
    """`total / parts`, rounded up."""
    return -(-total // parts)
