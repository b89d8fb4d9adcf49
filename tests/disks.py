"""Disks that refuse to be written, by the system's own means."""

import contextlib
import os
import resource
import tempfile
from pathlib import Path

NOBODY = 65534


@contextlib.contextmanager
def full_disk(room):
    """Meanwhile no file of this process can grow beyond `room` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def read_only_folder():
    """Root may write anywhere, so it acts as another user meanwhile. Import what you need first."""
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o555)
        os.seteuid(user or NOBODY)
        try:
            yield Path(folder)
        finally:
            os.seteuid(user)
