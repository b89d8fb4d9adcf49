"""The `jaxbnp` command. Results go to standard output, and everything else to standard error."""

import io
import sys
import warnings
from collections.abc import Sequence

from jaxbnp.cli.commands import app
from jaxbnp.cli.devices import device
from jaxbnp.cli.output import note
from jaxbnp.errors import InputError, JaxBNPWarning

__all__ = ["main"]

app.command()(device)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        if not sys.warnoptions:
            # Libraries' remarks on their own future are of no use at a command line.
            warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("default", JaxBNPWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        try:
            return (
                app(list(arguments) or ["--help"], prog_name="jaxbnp", standalone_mode=False) or 0
            )
        except (InputError, OSError) as error:
            note(f"Error: {error}")
        except MemoryError:
            note("Error: Out of memory. Use fewer rows, lags, draws or steps.")
        except Exception as error:
            # Usage errors are Click's, whose classes move between versions of Typer.
            if not hasattr(error, "format_message"):
                raise
            note(f"Error: {error.format_message()} See 'jaxbnp --help'.")
            return 2
    return 1
