"""The failures that users are meant to read."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names it and says what to do."""


class InputWarning(UserWarning):
    """The run goes on, but perhaps not as the user meant."""


class ReporterError(RuntimeError):
    """A reporter failed. The message names it, and `__cause__` is its own exception."""


class Note(InputWarning):
    """Something was done to the input, which the user should know of."""


class ConversionNote(Note):
    """Something in a rustcoalescence config was dropped or changed, without changing the model."""


@contextlib.contextmanager
def saying_once() -> Iterator[None]:
    """For many runs: of the notes and warnings that differ only in their numbers, the first is given."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


def _say(message: str, kind: type[Warning]) -> None:
    said, gist = _SAID.get(), re.sub(r"[-+]?\d[\d.,e+-]*", "", message)
    if said is None or gist not in said:
        warnings.warn(message, kind, stacklevel=3)
    if said is not None:
        said.add(gist)


def note(message: str) -> None:
    _say(message, Note)


def warn(message: str) -> None:
    _say(message, InputWarning)
