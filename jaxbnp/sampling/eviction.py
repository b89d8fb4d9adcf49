"""The bound on compiled programs kept on disk. The command uses it before JAX is imported."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

_ROOM = 500e6  # bytes; a sampler takes about a million


def evict(files: Iterable[Path], room: float | None = None) -> None:
    """Delete the oldest files until the rest fit. Another process may be doing the same."""
    found, room = [], _ROOM if room is None else room
    for file in files:
        with contextlib.suppress(OSError):
            found.append((file.stat(), file))
    for status, file in sorted(found, key=lambda own: -own[0].st_mtime):
        if (room := room - status.st_size) < 0:
            with contextlib.suppress(OSError):
                file.unlink()
