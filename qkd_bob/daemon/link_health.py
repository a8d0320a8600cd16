"""Collects all that holds one of Bob's links up, and shows the foremost."""

import sqlite3
import time

from common.protocol.troubles import Trouble
from common.service.link_status import Lingering
from common.service.link_store import LinkStore
from common.service.own_side import intake_trouble, pool_trouble, storage_trouble
from common.store.database import STORAGE_ERRORS

_RETRY_SECONDS = 0.5
_REFRESH_SECONDS = 0.1


class LinkHealth:
    def __init__(self, store: LinkStore) -> None:
        self.own_trouble: Trouble | None = None
        self.storage_is_failing = False
        self._store = store
        self._outage: Trouble | None = None
        self._alices: Trouble | None = None
        self._held_up, self._told_to_wait = Lingering(), Lingering()
        self._has_news = False
        self._retry_at = self._shown_at = 0.0

    def note_disconnected(self, trouble: Trouble) -> None:
        self._outage, self._has_news, self._shown_at = trouble, True, 0

    def note_reply(self, alices: Trouble | None) -> None:
        """Only a reply ends an outage: a handshake alone does not show that Alice can serve."""
        if self._outage or self._alices != alices or not self._has_news:
            self._shown_at = 0
        self._outage, self._alices, self._has_news = None, alices, True

    def note_wait(self, trouble: Trouble) -> None:
        if not self._alices:  # an older Alice says no more than this
            self._told_to_wait.renew(trouble)

    def note_held_up(self, trouble: Trouble) -> None:
        self._held_up.renew(trouble)

    def note_storage_error(self, error: OSError | sqlite3.Error) -> None:
        self._store.note_storage_error(error)
        self._held_up.renew(storage_trouble("bob", error))
        self.storage_is_failing, self._retry_at = True, time.monotonic() + _RETRY_SECONDS

    def note_storage_works(self) -> None:
        self.storage_is_failing = False

    def may_write(self) -> bool:
        return not self.storage_is_failing or time.monotonic() > self._retry_at

    def show(self, now: float, silence: Trouble | None) -> None:
        if now - self._shown_at < _REFRESH_SECONDS:
            return
        self._shown_at, store = now, self._store
        try:
            own = intake_trouble(store, "bob") or self._held_up.trouble
            self.own_trouble = own or pool_trouble(store, "bob")
        except STORAGE_ERRORS as error:
            self.note_storage_error(error)
        if self._has_news:
            alices = self._alices or self._told_to_wait.trouble
            store.status.show(self._outage, silence, self.own_trouble, alices)
