"""From exceptions and warnings to one message and an exit status."""

import functools
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from coalescence.errors import InputError, InputWarning, ReporterError

FAILED, BAD_INPUT, STOPPED, INTERRUPTED = 1, 2, 75, 130


def say(message: str) -> None:
    print(message, file=sys.stderr)


def handled(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            raise typer.Exit(_status_of(functools.partial(command, **options)))

    return run


def _status_of(command: Callable[[], None]) -> int:
    try:
        command()
        sys.stdout.flush()
    except InputError as error:
        say(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would complain as it exits
        return FAILED
    except MemoryError:
        say("Out of memory. Lower sample.fraction, or split the run with --batch.")
        return FAILED
    except (ReporterError, OSError) as error:
        say(str(error))
        return FAILED
    return 0
