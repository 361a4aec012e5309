"""Running a command, and turning its errors and Ctrl-C into an exit status."""

import atexit
import gc
import os
import sys
import warnings

import typer

from jaxde._faults import OwnFault
from jaxde.cli.app import app
from jaxde.cli.output import BAD_INPUT, FAULT, INTERRUPTED, tell


def main() -> None:
    # Imports and tracing make many objects and little garbage, and at exit none of it matters.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    command = typer.main.get_command(app)
    invoke = command.invoke

    # Inside Typer's own handling, which would swallow an interrupt's advice.
    def guarded(context: typer.Context) -> None:
        try:
            invoke(context)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            tell(f"error: {_cause(error)}")
            raise typer.Exit(BAD_INPUT) from None
        except OwnFault as error:
            tell(f"error: {error}")
            raise typer.Exit(FAULT) from None
        except KeyboardInterrupt as interrupt:
            tell(" ".join(["Stopped.", *getattr(interrupt, "__notes__", ())]))
            # Python would otherwise wait for the runs that XLA still has in hand.
            os._exit(INTERRUPTED)

    command.invoke = guarded  # type: ignore[method-assign, assignment]
    command(prog_name="jaxde")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__
