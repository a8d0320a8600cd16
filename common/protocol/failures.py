"""Why a block can end without key."""

from enum import StrEnum

from common.errors import QkdError
from common.protocol.troubles import Cause, Trouble


class Failure(StrEnum):
    UNEQUAL_LENGTHS = "unequal_lengths"
    NO_TWIN = "no_twin"
    ID_REUSED = "id_reused"
    LEAK_LIMIT = "leak_limit"
    BAD_REQUEST = "bad_request"
    BAD_ANSWER = "bad_answer"
    UNVERIFIED = "unverified"
    UNAUTHENTIC = "unauthentic"
    SETTINGS_CHANGED = "settings_changed"
    STATE_LOST = "state_lost"
    REPEATED_KEY = "repeated_key"
    CANCELLED = "cancelled"


class BlockFailedError(QkdError):
    """Ends one block. The link carries on."""

    def __init__(self, failure: Failure, detail: str) -> None:
        super().__init__(detail)
        self.failure = failure


class LinkError(QkdError):
    """Ends the connection. Its blocks resume on the next one."""

    def __init__(self, detail: str, cause: Cause = Cause.PROTOCOL) -> None:
        super().__init__(detail)
        self.trouble = Trouble(cause, detail)
