"""Every reason why key may not flow on a link, with the state that it means and its cure."""

from enum import StrEnum
from typing import Literal, NamedTuple, Self

from common.pb import link_v1_pb2 as pb

State = Literal["up", "down", "paused"]

_MOST_CHARACTERS = 500  # of the peer's words


class Cause(StrEnum):
    NOT_CONNECTED = "not_connected"
    SILENT = "silent"
    TLS = "tls"
    AUTHENTICATION = "authentication"
    TERMS = "terms"
    PROTOCOL = "protocol"
    INTERNAL = "internal"
    ALICE_STORAGE = "alice_storage"
    BOB_STORAGE = "bob_storage"
    ALICE_OUTBOX = "alice_outbox"
    BOB_OUTBOX = "bob_outbox"
    ALICE_KEY_POOL = "alice_key_pool"
    BOB_KEY_POOL = "bob_key_pool"
    ALICE_STOPPING = "alice_stopping"
    PEER = "peer"  # a cause that only a later release knows
    NO_TWINS = "no_twins"
    BLOCKS_FAILING = "blocks_failing"


_CHECK_DISK = "free or repair that disk, and the blocks resume by themselves"
_COLLECT = "collect the results there, or raise limits.outbox_blocks"
_TOP_UP = "put the same new pool file into both sides' key_pool folders"

_MEANINGS: dict[Cause, tuple[State, str]] = {
    Cause.NOT_CONNECTED: (
        "down",
        "check that both daemons run, and that Bob's `address` reaches Alice's `listen`",
    ),
    Cause.SILENT: ("down", "check the line, and that the other daemon and its disk respond"),
    Cause.TLS: ("down", ""),  # each diagnosis brings its own cure
    Cause.AUTHENTICATION: ("down", "give both sides the same link `name` and `secret_file`"),
    Cause.TERMS: ("down", "make the two configurations agree, and restart"),
    Cause.PROTOCOL: ("down", "Bob connects again; if this lasts, report it with both logs"),
    Cause.INTERNAL: ("down", "report the traceback in that daemon's log"),
    Cause.ALICE_STORAGE: ("paused", _CHECK_DISK),
    Cause.BOB_STORAGE: ("paused", _CHECK_DISK),
    Cause.ALICE_OUTBOX: ("paused", _COLLECT),
    Cause.BOB_OUTBOX: ("paused", _COLLECT),
    Cause.ALICE_KEY_POOL: ("paused", _TOP_UP),
    Cause.BOB_KEY_POOL: ("paused", _TOP_UP),
    Cause.ALICE_STOPPING: ("paused", "start her again, and the blocks resume"),
    Cause.PEER: ("paused", "see the other side's status"),
    Cause.NO_TWINS: ("up", "check that both producers run, and give each block the same id"),
    Cause.BLOCKS_FAILING: ("up", "see `reason` and `detail` in their reports"),
}


class Trouble(NamedTuple):
    cause: Cause
    what: str

    @classmethod
    def from_message(cls, message: pb.Trouble) -> Self | None:
        if not message.cause:
            return None
        cause = Cause(message.cause) if message.cause in _MEANINGS else Cause.PEER
        return cls(cause, message.what[:_MOST_CHARACTERS])

    def message(self) -> pb.Trouble:
        return pb.Trouble(cause=self.cause, what=self.what)

    @property
    def state(self) -> State:
        return _MEANINGS[self.cause][0]

    @property
    def detail(self) -> str:
        cure = _MEANINGS[self.cause][1]
        return f"{self.what}; {cure}" if cure else self.what


# What Alice gives as the reason for a `Wait`, or for hanging up, in every release.
ALICE_STOPPING = Trouble(Cause.ALICE_STOPPING, "Alice is stopping")
ALICE_LACKS_PAD = Trouble(Cause.ALICE_KEY_POOL, "Alice's key pool lacks the next pad")
ALICE_CANNOT_STORE = Trouble(Cause.ALICE_STORAGE, "Alice cannot use her storage")
ALICE_INTERNAL = Trouble(Cause.INTERNAL, "Alice met an internal error")


def alice_said(words: str) -> Trouble | None:
    known = ALICE_STOPPING, ALICE_LACKS_PAD, ALICE_CANNOT_STORE, ALICE_INTERNAL
    return next((trouble for trouble in known if trouble.what == words), None)
