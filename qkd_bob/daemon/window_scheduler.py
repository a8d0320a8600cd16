"""Shares the blocks in flight, and so the decoders' memory, among the links.

A call costs about the same for one block as for ten. So links with a backlog take turns at a
large window, rather than each keeping a small one. A link with little to do needs no turn.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

_TURNS_AT_ONCE = 2
_SPARE_TURNS = 1  # to get past a holder that is slow or dead
_SLOW_SECONDS = 3.0
_OWN_WINDOW = 1


@dataclass
class _Turn:
    since: float
    begun: float = 0


class WindowScheduler:
    """Sizes are in places: the memory of a standard block under the nested codes."""

    def __init__(self, blocks_in_flight: int, links: int) -> None:
        self._window = max(1, blocks_in_flight // min(links, _TURNS_AT_ONCE))
        self.is_shared = links > 1
        self._lock = threading.Lock()
        self._holders: dict[str, _Turn] = {}
        self._queue: dict[str, Callable[[], None]] = {}

    def room(self, link: str, waiting: int, busy: float, wake: Callable[[], None]) -> float:
        """Say how much more a link may begin now. `wake` is called when its turn comes."""
        with self._lock:
            if link in self._holders and not busy and (self._is_over(link) or not waiting):
                del self._holders[link]
            needs_turn = waiting > 0 and waiting + busy > _OWN_WINDOW
            if needs_turn and link not in self._holders:
                self._queue.setdefault(link, wake)
            else:
                self._queue.pop(link, None)
            self._hand_out()
            if link in self._holders:
                return 0 if self._is_over(link) else self._window - busy
            if needs_turn and self._brisk_holders():
                return 0
            return _OWN_WINDOW - busy

    def began(self, link: str, size: float) -> None:
        with self._lock:
            if link in self._holders:
                self._holders[link].begun += size

    def leave(self, link: str) -> None:
        with self._lock:
            self._holders.pop(link, None)
            self._queue.pop(link, None)
            self._hand_out()

    def _is_over(self, link: str) -> bool:
        return bool(self._queue) and self._holders[link].begun >= self._window

    def _brisk_holders(self) -> int:
        return sum(time.monotonic() - turn.since < _SLOW_SECONDS for turn in self._holders.values())

    def _hand_out(self) -> None:
        while (
            self._queue
            and self._brisk_holders() < _TURNS_AT_ONCE
            and len(self._holders) < _TURNS_AT_ONCE + _SPARE_TURNS
        ):
            link = next(iter(self._queue))
            self._holders[link] = _Turn(time.monotonic())
            self._queue.pop(link)()
