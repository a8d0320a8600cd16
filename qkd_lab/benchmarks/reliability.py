"""Counts dropped frames and wrong words over many frames, with both sides in memory."""

from collections.abc import Iterator

from qkd_lab.benchmarks.end_to_end import SWEEP_QBERS, Row
from qkd_lab.study.points import Point, measure_all

_PAPER_QBERS = (0.01, 0.02, 0.03, 0.05, 0.08)
_SHORT_BLOCKS = (2000, 5000, 12_000, 30_000)
_COLUMNS = ("scheme", "qber", "frames", "f_ec", "dropped_frames", "wrong_words")


def error_floor(frames: int, seed: int) -> Iterator[Row]:
    points = [Point("paper", frames // 50, seed, qber=qber) for qber in _PAPER_QBERS]
    for profile in ("efficient", "fast"):
        points += [Point(profile, frames // 25, seed, qber=qber) for qber in SWEEP_QBERS]
    for row in measure_all(points):
        yield {name: row[name] for name in _COLUMNS}


def short_blocks(blocks: int, seed: int) -> Iterator[Row]:
    points = [
        Point("efficient", 10 * blocks, seed, qber=qber, block_bits=bits)
        for bits in _SHORT_BLOCKS
        for qber in (0.01, 0.03, 0.08)
    ]
    for point, row in zip(points, measure_all(points), strict=True):
        yield {"block_bits": point.block_bits} | {name: row[name] for name in _COLUMNS[1:]}
