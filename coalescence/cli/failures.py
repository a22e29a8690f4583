"""From exceptions and warnings to one message and an exit status."""

import contextlib
import errno
import functools
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import typer

from coalescence.backends.mpi.launch import find_launch, go_alone
from coalescence.errors import LOG, InputError, InputWarning, Note, ReporterError

FAILED = 1
BAD_INPUT = 2
STOPPED = 75
INTERRUPTED = 130


def speaks() -> bool:
    """Whether this process prints. Of the ranks that share a run, only the first does."""
    launch = find_launch()
    return not launch or launch.rank == 0


def is_read_by_a_program() -> bool:
    """Whether each message is to be one line of JSON, with its `kind` and its `text`."""
    return os.environ.get("COALESCENCE_MESSAGES") == "json"


def say(message: str, kind: str = "info", **more: float) -> None:
    """Print a message on standard error, as a line of JSON if a program reads it."""
    if is_read_by_a_program():
        message = json.dumps({"kind": kind, "text": message} | more)
    elif kind in ("note", "warning"):
        message = f"{kind.capitalize()}: {message}"
    if speaks():
        with contextlib.suppress(OSError):  # a closed pipe must not end the run
            print(message, file=sys.stderr, flush=True)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def _saying_the_log() -> Iterator[None]:
    """Print whatever the package logs within the block."""
    LOG.addHandler(handler := _Saying())
    try:
        yield
    finally:
        LOG.removeHandler(handler)


def _say_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(str(message), "note" if isinstance(message, Note) else "warning")


def handled(command: Callable[..., None], *, ranks: bool = False) -> Callable[..., None]:
    """A command whose failures become messages. With `ranks`, processes that start together share its work."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        if not ranks:
            go_alone()
        with warnings.catch_warnings(), _saying_the_log():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _say_warning
            raise typer.Exit(_status_of(functools.partial(command, **options)))

    return run


def _is_disk_full(error: Exception) -> bool:
    codes = {getattr(cause, "errno", None) for cause in (error, error.__cause__)}
    has_its_code = codes & {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
    return bool(has_its_code or re.search("No space|disk is full", str(error)))


def _status_of(command: Callable[[], None]) -> int:
    """Run a command, say what went wrong if anything did, and return the exit status."""
    try:
        command()
        sys.stdout.flush()
    except typer.Exit as exit_:  # from every rank, since a launcher passes on the status of whichever it likes
        return exit_.exit_code
    except InputError as error:
        say(str(error), "error")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Interrupted.", "error")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would complain as it exits
        return FAILED
    except MemoryError as error:
        advice = getattr(error, "__notes__", ["Close other programs, or use a machine that has more."])
        say(f"Out of memory. {advice[0]}", "error")
        return FAILED
    except (ReporterError, OSError) as error:
        remedy = "\nThe disk is full. Free some space or write elsewhere, and then resume or run again."
        say(f"{error}{remedy}" if _is_disk_full(error) else str(error), "error")
        return FAILED
    except Exception:
        if speaks():
            raise
        return FAILED
    return 0
