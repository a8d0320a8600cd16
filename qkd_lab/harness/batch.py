"""Runs a finite batch of blocks through real daemons, and measures it."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from common.errors import QkdError
from common.keys.bits import Bits, merge_ranges
from common.keys.entropy import efficiency
from common.keys.formats import as_file
from common.limits import STANDARD_BLOCK_BITS
from common.protocol.report import Report
from common.store.files import write_private
from common.store.outbox import Outbox
from qkd_lab.harness.installation import THIS, Installation
from qkd_lab.harness.processes import DaemonProcess, running
from qkd_lab.harness.relay import Relay
from qkd_lab.harness.site import Settings, alice_address, amend, write_site

Pair = tuple[Bits, Bits]
Summary = dict[str, Any]

_POLL_SECONDS = 0.004
_PATIENCE_SECONDS, _STALL_SECONDS = 2.0, 600.0


@dataclass(frozen=True)
class Setup:
    profile: str = "efficient"
    links: int = 1  # blocks are dealt to them in turn
    round_trip_seconds: float = 0
    codes: Settings = field(default_factory=dict)
    decoder: Settings = field(default_factory=dict)
    bits_a_second: float | None = None  # of the line, in each direction
    installation: Installation = THIS


def cut_into_blocks(alice: Bits, bob: Bits) -> Iterator[Pair]:
    for start in range(0, alice.length, STANDARD_BLOCK_BITS):
        end = min(start + STANDARD_BLOCK_BITS, alice.length)
        yield alice.slice(start, end), bob.slice(start, end)


def run_batch(
    blocks: Iterable[Pair],
    setup: Setup,
    on_result: Callable[[Bits, Bits], None],
    on_progress: Callable[[], None] = lambda: None,
    scratch: Path | None = None,
) -> Summary:
    """Hand each block's two results to `on_result`, in order, once the clock has stopped."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".qkd-", dir=scratch)))
        configs = write_site(folder, setup.links)
        for path in configs:
            amend(path, {"format": "packed-msb"}, codes=dict(setup.codes))
        amend(configs[-1], {"profile": setup.profile}, decoder=dict(setup.decoder))
        if setup.round_trip_seconds or setup.bits_a_second:
            line = setup.round_trip_seconds, setup.bits_a_second
            relay = stack.enter_context(Relay(alice_address(configs[0]), *line))
            amend(configs[-1], {"address": relay.address})
        daemons = stack.enter_context(running(configs, setup.installation))
        routes = [
            (alice.links[0], link) for alice, link in zip(daemons, daemons[-1].links, strict=False)
        ]

        moves, outboxes = [], []
        for number, pair in enumerate(blocks):
            ends = routes[number % len(routes)]
            moves += [
                _lay_ready(end.inbox, _block_id(number), key)
                for end, key in zip(ends, pair, strict=True)
            ]
            outboxes.append([Outbox(end.outbox) for end in ends])
        figures = _measure(daemons, moves, outboxes, on_progress)

        reports = []
        for number, boxes in enumerate(outboxes):
            hers, his = (outbox.read(_block_id(number)) for outbox in boxes)
            assert hers and his
            on_result(hers[1], his[1])
            reports.append(his[0])
    return summarise(reports) | figures


def summarise(reports: Sequence[Report]) -> Summary:
    names = ("sifted_bits", "reconciled_bits", "corrected_errors", "frames", "dropped_frames")
    total = {
        name: sum(r[name] for r in reports)
        for name in (*names, "leaked_bits", "dropped_leaked_bits")
    }
    dropped, offset = [], 0
    for report in reports:
        dropped += [(offset + start, offset + end) for start, end in report["dropped"]]
        offset += report["sifted_bits"]
    delivered, errors = total["reconciled_bits"], total["corrected_errors"]
    return total | {
        "blocks": len(reports),
        "dropped": [list(span) for span in merge_ranges(dropped)],
        "qber": errors / delivered if delivered else None,
        "f_ec": efficiency(total["leaked_bits"], delivered, errors),
        "block_round_trips": sum(report["round_trips"] for report in reports) / len(reports),
        "failures": [r["detail"] or r["reason"] for r in reports if r["status"] == "failed"],
        "profile": reports[0]["profile"],
        "kernel": reports[0]["kernel"],
    }


def _block_id(number: int) -> str:
    return f"{number:09}"


def _lay_ready(inbox: Path, block_id: str, key: Bits) -> tuple[Path, Path]:
    """Write a block where one rename will put it in the inbox."""
    name, content = as_file(block_id, key)
    waiting = inbox.with_name(name)
    write_private(waiting, content.data)
    return waiting, inbox / name


def _check_nothing_rejected(daemon: DaemonProcess) -> None:
    """A rejected file gets no report, so the batch would wait for it in vain."""
    for link in daemon.links:
        for path in link.rejected_folder.glob("*.reason"):
            raise QkdError(f"block {path.name.partition('.')[0]}: {path.read_text().strip()}")


def _measure(
    daemons: Sequence[DaemonProcess],
    moves: Sequence[tuple[Path, Path]],
    outboxes: Sequence[Sequence[Outbox]],
    on_progress: Callable[[], None],
) -> Summary:
    *alices, bob = daemons
    calls = bob.metric("calls_total")
    cpu_before = [daemon.cpu_seconds() for daemon in daemons]
    watched = itertools.cycle(daemons)
    started = time.monotonic()
    for waiting, target in moves:
        waiting.rename(target)
    for number, boxes in enumerate(outboxes):
        deadline = time.monotonic() + _STALL_SECONDS
        while not all(outbox.holds(_block_id(number)) for outbox in boxes):
            (daemon := next(watched)).check_alive()
            if time.monotonic() > deadline - _STALL_SECONDS + _PATIENCE_SECONDS:
                _check_nothing_rejected(daemon)
            if time.monotonic() > deadline:
                raise QkdError(f"no progress; Bob's log ends: {bob.log_path.read_text()[-500:]}")
            time.sleep(_POLL_SECONDS)
        on_progress()
    seconds = time.monotonic() - started
    cpu = [
        daemon.cpu_seconds() - before for daemon, before in zip(daemons, cpu_before, strict=True)
    ]
    return {
        "round_trips": round(bob.metric("calls_total") - calls),
        "seconds": seconds,
        "alice_cpu_seconds": round(sum(cpu[:-1]), 3),
        "bob_cpu_seconds": round(cpu[-1], 3),
        "alice_peak_mb": max(alice.peak_resident_mb() for alice in alices),
        "bob_peak_mb": bob.peak_resident_mb(),
    }
