"""Errors whose text is meant for the user, and never holds key bits or secrets."""

from collections.abc import Iterator
from contextlib import contextmanager


class QkdError(Exception):
    """A failure with a known cause, shown without a traceback."""


class InputError(QkdError):
    """A file or a submitted block cannot be used."""


class ConfigError(QkdError):
    """The configuration, or a file that it names, cannot be used."""


class QueueFullError(QkdError):
    """The link holds as many blocks as it may; submit again later."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Name the file or key that an input error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
