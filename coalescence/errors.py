"""The failures that users are meant to read."""

import warnings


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


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=2)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
