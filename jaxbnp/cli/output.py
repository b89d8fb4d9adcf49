"""What the command prints, and where it may write."""

import contextlib
import os
import sys
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbnp.errors import InputError
from jaxbnp.storage.files import check_destination

if TYPE_CHECKING:
    import filelock
    import pandas as pd

PREVIEW_STEPS = 5  # the length of the forecast that `fit` prints
_REPORT_TITLE = b": jaxbnp report</title>"  # marks a file as a report, which may be overwritten
_REPORT_HEAD = 20_000  # bytes, within which a report has its title


def note(message: str) -> None:
    """Print a message to standard error."""
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """One line, without any control character that a file may have supplied."""
    return "".join(
        character if character.isprintable() else repr(character)[1:-1]
        for character in " ".join(text.split())
    )


def print_csv(table: "pd.DataFrame") -> None:
    """Print a table of numbers. Its only text, the header, is kept from running as a formula."""
    table = table.rename(columns=inert).rename_axis(inert(table.index.name or "time"))
    table.to_csv(sys.stdout, lineterminator="\n")
    sys.stdout.flush()


def inert(name: object) -> str:
    """The name, after an apostrophe if a spreadsheet would take it for a formula."""
    text = str(name)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def check_outputs(source: Path, outputs: Mapping[str, Path | None]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    taken = {"the input file": source}
    for flag, path in outputs.items():
        if path is None:
            continue
        for role, other in taken.items():
            if _same_file(path, other):
                raise InputError(f"{flag} {path} would overwrite {role}. Choose another path.")
        taken[f"the file of {flag}"] = path
        check_destination(path)
        kind, is_ours = ("report", _is_report) if flag == "--report" else ("fit", _is_fit)
        if path.exists() and path.stat().st_size and not is_ours(path):
            raise InputError(
                f"{flag} {path} would overwrite a file that is not a jaxbnp {kind}. Choose another "
                "path, or delete the file first."
            )


def lock(path: Path) -> "filelock.BaseFileLock":
    """The lock that a command holds while it changes this file. Its holder may take it again.

    Links are followed, so that every name of a file has the same lock.
    """
    import filelock

    path = Path(os.path.realpath(path))
    return filelock.FileLock(path.with_name(f".{path.name}.lock"), is_singleton=True)


def save(result: Any, path: Path) -> None:
    """Save a fit. If the path fails, save it elsewhere and raise an error that says where."""
    try:
        with lock(path):
            result.save(path)
    except (InputError, OSError) as error:
        spare = _rescue(result)
        fate = f"The fit is in {spare}." if spare else "No other folder could take the fit."
        raise InputError(f"{error} {fate}") from error
    note(f"Saved the fit to {path}.")


def _rescue(result: Any) -> Path | None:
    """Save the fit in the first of a few folders that takes it. Gives the path, or None."""
    # The temporary folder is often on the disk that has just filled up.
    for folder in (tempfile.gettempdir, Path.cwd, Path.home):
        with contextlib.suppress(InputError, OSError, RuntimeError):
            spare = Path(folder(), f"jaxbnp-{uuid.uuid4().hex[:8]}.nc")
            result.save(spare)
            return spare
    return None


def _is_fit(path: Path) -> bool:
    from jaxbnp.storage.netcdf import is_saved_fit

    return is_saved_fit(path)


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _REPORT_TITLE in file.read(_REPORT_HEAD)


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
