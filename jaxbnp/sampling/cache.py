"""Compiled programs kept on disk, beside JAX's own cache and only where the user has set one.

JAX finds its entries by their lowered code, so a fit would still trace its sweep, which takes a
third as long as compiling it. These are found by name: a digest of all that the code depends on.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
import platform
import sys
import uuid
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxbnp.sampling.eviction import evict

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")

Built = tuple[Any, Any, Any]  # two compiled programs, and the shapes of a chain's state


def kept(build: Callable[[str], Built], about: tuple, device: Any) -> Built:
    """`build(suffix)`, or what it gave before. `about` holds whatever else sets it apart.

    `build` must add the suffix to its programs' names. A new name keeps them from being found in
    JAX's cache: a program loaded from there and saved again lacks its machine code.
    """
    if (path := _path(about, device)) is None:
        return build("")
    # An entry that is missing or damaged, or a folder that cannot be written, only costs time.
    with contextlib.suppress(Exception):
        *programs, state = pickle.loads(zlib.decompress(path.read_bytes()))
        # Lowering a call to LAPACK is what links it. Without that, a loaded program would crash.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        load = functools.partial(deserialize_and_load, execution_devices=[device])
        start, advance = (load(*program) for program in programs)
        with contextlib.suppress(OSError):
            os.utime(path)  # the entries longest unused are the first to go
        return start, advance, state
    unique = uuid.uuid4().hex
    start, advance, state = build(f"_{unique}")
    partial = path.with_suffix(f".{unique}")
    with contextlib.suppress(Exception):
        try:
            contents = pickle.dumps((serialize(start), serialize(advance), state))
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(zlib.compress(contents, 1))
            partial.replace(path)
        finally:
            # JAX's own copies, which nothing will ask for again, go with the scratch file.
            evict(path.parent.glob(f"*{unique}*"), room=0)
            evict(path.parent.glob("jaxbnp-*"))
    return start, advance, state


def _path(about: tuple, device: Any) -> Path | None:
    settings = dict(jax.config.values)
    folder = settings.pop("jax_compilation_cache_dir")
    local = folder and "://" not in folder and settings["jax_enable_compilation_cache"]
    # JAX cannot evict these entries, so they stay out of a cache whose size is limited.
    if not local or settings["jax_compilation_cache_max_size"] != -1:
        return None
    if device.platform != "cpu" or jax.process_count() > 1 or not _is_told_by_repr(about):
        return None
    own = about, device.id, sorted(settings.items()), os.environ.get("XLA_FLAGS"), _installation()
    return Path(folder) / f"jaxbnp-{hashlib.sha256(repr(own).encode()).hexdigest()}"


def _is_told_by_repr(value: Any) -> bool:
    """Whether its repr says all about it. That of a user's function or class does not."""
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jaxbnp."):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if type(value) is tuple:
        return all(map(_is_told_by_repr, value))
    return value is None or type(value) in (bool, int, float, str)


@functools.cache
def _installation() -> tuple:
    source = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.machine(), np.show_config("dicts").get("SIMD Extensions")
    return source.hexdigest(), sys.version, processor, [version(name) for name in _LIBRARIES]
