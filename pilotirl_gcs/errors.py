"""The one exception that reaches users as a plain message."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


@contextmanager
def blamed_on(culprit: object) -> Iterator[None]:
    """Puts a file or a key, if there is one, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}" if culprit else str(error)) from None


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Any error of the system's, or any InputError, becomes one that names this file."""
    try:
        with blamed_on(path):
            yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from None
