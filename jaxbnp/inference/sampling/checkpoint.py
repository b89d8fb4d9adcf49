"""A file from which a killed run carries on.

It is an SQLite database, because that adds a chunk of draws and replaces the state in one atomic
step, without writing the earlier draws again. It holds NumPy arrays and JSON, and no pickle.
"""

import contextlib
import copy
import io
import itertools
import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import filelock
import jax
import numpy as np

from jaxbnp.errors import InputError, check_path
from jaxbnp.kernels.base import State
from jaxbnp.models.base import Draws

Chunk = tuple[Draws, Draws]  # the draws, and the kernels' statistics

_FORMAT = 3  # the version of the file's layout. A file of another version is refused
_PIECE = 2**26  # bytes in a row; SQLite refuses more than 1 GB
_SCHEMA = (
    "CREATE TABLE jaxbnp_run (about TEXT)",
    # `kind` is state, draws or stats. Their arrays are cut into pieces, numbered from 0.
    "CREATE TABLE jaxbnp_arrays (stage TEXT, chain INT, kind TEXT, number INT, piece BLOB)",
    "CREATE INDEX jaxbnp_lookup ON jaxbnp_arrays (stage, chain, kind)",
)
_ROWS_OF_CHAIN = "FROM jaxbnp_arrays WHERE stage = ? AND chain = ? AND kind = ?"


class Checkpoint:
    """The file of one run, which `about` describes in JSON. Another run's file is refused.

    Inside `with checkpoint:` every other run is refused. `run_chains` enters it, and a run of
    several stages should too. The system drops the lock of a process that dies.
    """

    def __init__(self, path: str | os.PathLike[str], about: dict[str, Any]) -> None:
        self._path, self._stage = _file_of_this_host(check_path("checkpoint", path)), ""
        self._turn = threading.Lock()
        self._claim = filelock.FileLock(f"{self._path}.lock", timeout=0, thread_local=False)
        text = json.dumps(about | {"format": _FORMAT})
        with self, self._transaction() as file:
            if not file.execute("SELECT name FROM sqlite_master").fetchall():
                for statement in _SCHEMA:
                    file.execute(statement)
                file.execute("INSERT INTO jaxbnp_run VALUES (?)", [text])
            saved = json.loads(file.execute("SELECT about FROM jaxbnp_run").fetchone()[0])
        if changed := [
            name for name, value in json.loads(text).items() if saved.get(name) != value
        ]:
            raise InputError(
                f"The checkpoint {self._path} is of another run, which differs in: "
                f"{', '.join(changed)}. Repeat that call, or name a new file."
            )

    def __enter__(self) -> Self:
        if not os.path.isdir(self._path.parent):  # the lock would make it
            raise self._unusable(f"there is no folder {self._path.parent}")
        try:
            self._claim.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is using the checkpoint {self._path}. Wait for it to end, or name "
                "a new file."
            ) from None
        except OSError as error:
            raise self._unusable(error.strerror) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._claim.release()

    def stage(self, name: int | str) -> Self:
        """A view of the same file for a further call of `run_chains`. Stages may nest."""
        other = copy.copy(self)
        other._stage = f"{self._stage}/{name}"
        return other

    def read(self, chain: int) -> tuple[list[np.ndarray], list[Chunk]] | None:
        """What was saved for the group that starts with this chain, or None if nothing was.

        That is the leaves of its last state, and its chunks of draws.
        """
        query = f"SELECT number, piece {_ROWS_OF_CHAIN} ORDER BY rowid"
        with self._transaction() as file:
            states, draws, stats = (
                _unpack(file.execute(query, [self._stage, chain, kind]).fetchall())
                for kind in ("state", "draws", "stats")
            )
        return (list(states[0].values()), list(zip(draws, stats, strict=True))) if states else None

    def write(self, chain: int, state: State, chunk: Chunk | None) -> None:
        """Replace the group's state and add any chunk of draws, in one transaction."""
        records = {"state": {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(state))}}
        records |= dict(zip(("draws", "stats"), chunk or (), strict=False))
        with self._transaction() as file:
            file.execute(f"DELETE {_ROWS_OF_CHAIN}", [self._stage, chain, "state"])
            for kind, arrays in records.items():
                rows = ((self._stage, chain, kind, *piece) for piece in enumerate(_pack(arrays)))
                file.executemany("INSERT INTO jaxbnp_arrays VALUES (?, ?, ?, ?, ?)", rows)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._turn, contextlib.closing(sqlite3.connect(self._path)) as file, file:
                file.execute("BEGIN")
                yield file
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise InputError(
                    f"Cannot write the checkpoint {self._path} ({error}). What it held is kept: "
                    "free some space and repeat the call."
                ) from error
            raise self._unusable(error) from error

    def _unusable(self, cause: object) -> InputError:
        return InputError(
            f"Cannot use {self._path} as a checkpoint ({cause}). Name a new file, in a folder "
            "that you can write to."
        )


def _file_of_this_host(path: Path) -> Path:
    """The checkpoint's path, which is numbered by host if there are several.

    Links are followed, so that every name of a file has the same lock.
    """
    path = Path(os.path.realpath(path / "jaxbnp.checkpoint" if os.path.isdir(path) else path))
    return path.with_name(f"{path.name}.{jax.process_index()}") if jax.process_count() > 1 else path


def _pack(arrays: dict[str, Any]) -> Iterator[bytes]:
    """The arrays as an npz archive, cut into pieces that SQLite takes."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    buffer.seek(0)
    return iter(lambda: buffer.read(_PIECE), b"")


def _unpack(rows: list[tuple[int, bytes]]) -> list[dict[str, np.ndarray]]:
    """The archives in these rows of (piece number, bytes). Each starts at a piece numbered 0."""
    starts = [row for row, (number, _) in enumerate(rows) if number == 0]
    try:
        return [
            dict(np.load(io.BytesIO(b"".join(piece for _, piece in rows[start:stop]))))
            for start, stop in itertools.pairwise([*starts, len(rows)])
        ]
    except Exception as error:  # a zip file reports damage through many kinds of exception
        raise sqlite3.DataError("it is damaged") from error
