"""Faults of the daemons, the line and the disks.

A fault is a generator. It does its harm, yields how many seconds to wait, and undoes it.
"""

import signal
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qkd_lab.benchmarks.faults.rig import OUTBOX_BLOCKS, Rig
from qkd_lab.harness.wiretap import pass_on

Fault = Generator[float, None, None]

_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 60


def until(condition: Callable[[], object], seconds: float = _PATIENCE_SECONDS) -> Fault:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        yield _POLL_SECONDS


def kill(rig: Rig, side: str) -> Fault:
    rig.daemons[side].stop(kill=True)
    yield from restart(rig, side)


def kill_both(rig: Rig) -> Fault:
    for daemon in rig.daemons.values():
        daemon.stop(kill=True)
    yield from restart(rig, *rig.daemons)


def restart(rig: Rig, *sides: str) -> Fault:
    for side in sides:
        rig.daemons[side].start()
    yield 0.5
    yield from until(lambda: all(rig.daemons[side].link_states() for side in sides))


def terminate(rig: Rig, side: str) -> Fault:
    process = rig.daemons[side].process
    process.terminate()
    yield from until(lambda: process.poll() is not None)
    if process.returncode != 0:
        rig.audit.note("crashed", side, f"ended with {process.returncode} on SIGTERM")
    yield from kill(rig, side)


def freeze(rig: Rig, side: str) -> Fault:
    with _frozen(rig, side):
        yield rig.dice.uniform(0.1, 2)


def cut_link(rig: Rig) -> Fault:
    rig.relay.cut()
    yield 0


def lose_replies(rig: Rig) -> Fault:
    with _changed(rig.tap, "to_bob", lambda *_: [], pass_on):
        yield 0.1
        rig.tap.cut()


def lose_calls(rig: Rig) -> Fault:
    with _changed(rig.tap, "to_alice", lambda *_: [], pass_on):
        yield 0.1
        rig.tap.cut()


def slow_line(rig: Rig) -> Fault:
    with _changed(rig.relay, "bits_a_second", rig.dice.choice([64e3, 256e3, 1e6]), None):
        yield rig.dice.uniform(0.5, 3)


def far_line(rig: Rig) -> Fault:
    with _changed(rig.relay, "round_trip_seconds", rig.dice.uniform(0.05, 0.6), 0):
        yield rig.dice.uniform(0.5, 2)


def silent_line(rig: Rig) -> Fault:
    with _changed(rig.relay, "silent", True, False):
        yield rig.dice.uniform(0.1, 1.5)


def fill_disk(rig: Rig, side: str) -> Fault:
    """Under the larger limits some writes work, and others stop half way."""
    with rig.daemons[side].failing_storage(rig.dice.choice([0, 5000, 30_000])):
        yield rig.dice.uniform(0.1, 0.8)


def kill_on_full_disk(rig: Rig, side: str) -> Fault:
    with rig.daemons[side].failing_storage(rig.dice.choice([0, 5000])):
        yield 0.2
        rig.daemons[side].stop(kill=True)
    yield from restart(rig, side)


def damage_key(rig: Rig, side: str) -> Fault:
    """Flip a bit of a stored key, cut it short or delete it."""
    rig.feed()
    # A corrected key is stored for moments only, so it takes patience to hit one.
    wanted = "*.corrected" if side == "bob" and rig.dice.random() < 0.6 else "*"
    spool = next(rig.daemons[side].config.state_dir.glob("*/spool"))
    deadline = time.monotonic() + 3
    while time.monotonic() < deadline:
        if paths := [path for path in spool.glob(wanted) if path.stem in rig.audit.awaited]:
            path = rig.dice.choice(paths)
            # No daemon can guard a file that is in the outbox, or gets there while we hold it open.
            with _frozen(rig, side), suppress(FileNotFoundError):
                if path.stat().st_nlink == 1:
                    _damage(path, rig.dice.choice(["flip", "cut", "delete"]), rig.dice.random())
                    rig.audit.awaited[path.stem].damaged = True
                    return
        yield 0


def long_full_disk(rig: Rig, side: str, seconds: float) -> Fault:
    with rig.daemons[side].failing_storage():
        yield from _keep_feeding(rig, seconds)


def long_full_outbox(rig: Rig, side: str, seconds: float) -> Fault:
    rig.audit.neglected.add(side)
    yield from _keep_feeding(rig, seconds)
    rig.audit.neglected.discard(side)


def long_absence(rig: Rig, side: str, seconds: float) -> Fault:
    rig.daemons[side].stop(kill=True)
    yield from _keep_feeding(rig, seconds)
    yield from restart(rig, side)


def long_silence(rig: Rig, seconds: float) -> Fault:
    with _changed(rig.relay, "silent", True, False):
        yield from _keep_feeding(rig, seconds)


def long_slow_line(rig: Rig, seconds: float) -> Fault:
    with _changed(rig.relay, "bits_a_second", 32e3, None):
        yield from _keep_feeding(rig, seconds)


def _keep_feeding(rig: Rig, seconds: float) -> Fault:
    """Hand in enough to overfill an outbox, early, and wait out the rest."""
    blocks = 2 * OUTBOX_BLOCKS
    for _ in range(blocks):
        rig.feed()
        yield seconds / 5 / blocks
    yield seconds * 4 / 5


def _damage(path: Path, how: str, share: float) -> None:
    if how == "delete":
        path.unlink()
        return
    with path.open("r+b", buffering=0) as file:
        data = file.read()
        place = int(share * len(data))
        if how == "cut" or not data:
            file.truncate(place)
        else:
            file.seek(place)
            file.write(bytes([data[place] ^ 1]))


@contextmanager
def _frozen(rig: Rig, side: str) -> Iterator[None]:
    process = rig.daemons[side].process
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextmanager
def _changed(part: object, setting: str, meanwhile: object, afterwards: object) -> Iterator[None]:
    setattr(part, setting, meanwhile)
    try:
        yield
    finally:
        setattr(part, setting, afterwards)
