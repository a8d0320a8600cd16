"""The errors that the library raises. None of them shows key."""

from common import errors


class InputError(errors.InputError, ValueError):
    """An argument or a file is not what was expected."""


class MessageError(errors.QkdError, ValueError):
    """A message is garbled, repeated or out of place. It has changed nothing."""


class ReconciliationError(errors.QkdError):
    """The exchange has not given a key. `leaked_bits` counts all that it revealed so far."""

    def __init__(self, detail: str, leaked_bits: int = 0) -> None:
        super().__init__(detail)
        self.leaked_bits = leaked_bits
