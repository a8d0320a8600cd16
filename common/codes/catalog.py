"""All the codes that a daemon can use."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from common.codes.code import Code
from common.codes.layout import FrameLayout, frame_layout
from common.codes.matrix_files import parse_codes
from common.errors import InputError, about
from common.keys.reading import read_file
from common.limits import MAX_MATRIX_BYTES

SHIPPED = Path(__file__).parent / "data"
NESTED_FAMILIES = ("efficient", "fast")
DEFAULT_ALPHA = 0.15
DEFAULT_INTERLEAVER_SEED = 5489


class Catalog:
    """The pool of fixed-rate codes, by ascending rate, and the shipped nested families."""

    def __init__(
        self,
        pool_files: Sequence[Path] = (),
        alpha: float = DEFAULT_ALPHA,
        interleaver_seed: int = DEFAULT_INTERLEAVER_SEED,
    ) -> None:
        pool = [code for path in pool_files for code in _read_codes(path)] or _shipped("paper")
        self.pool = sorted(pool, key=lambda code: code.rate)
        self.alpha, self.interleaver_seed = alpha, interleaver_seed
        self.nested = {family: _shipped(family) for family in NESTED_FAMILIES}
        groups = (self.pool, *self.nested.values())
        self.by_name = {code.name: code for group in groups for code in group}
        if len(lengths := {code.length for code in pool}) > 1:
            raise InputError(f"the pool mixes frame lengths: {sorted(lengths)}")
        if len(self.by_name) != sum(map(len, groups)):
            raise InputError("the pool holds two codes of the same rate")
        if any(code.design_rows for code in pool):
            raise InputError("the pool takes fixed-rate codes, not nested ones")

    @property
    def subblock_bits(self) -> int:
        return max(1, round(self.pool[0].length * (1 - self.alpha)))

    def layout(self, code: Code, payload: int, punctured: int) -> FrameLayout:
        return frame_layout(code, payload, punctured, self.interleaver_seed)

    def settings(self) -> dict[str, str]:
        """What the handshake compares."""
        groups = {f"code {code.name}": [code] for code in self.pool}
        groups |= {f"{family} codes": codes for family, codes in self.nested.items()}
        return {
            "codes.frame_bits": str(self.pool[0].length),
            "codes.alpha": repr(self.alpha),
            "codes.interleaver_seed": str(self.interleaver_seed),
        } | {name: _fingerprint(codes) for name, codes in groups.items()}


def _fingerprint(codes: Sequence[Code]) -> str:
    return hashlib.sha256(b"".join(code.fingerprint for code in codes)).hexdigest()[:16]


def _read_codes(path: Path) -> list[Code]:
    with about(path):
        return parse_codes(read_file(path, MAX_MATRIX_BYTES))


@cache
def _shipped(name: str) -> list[Code]:
    return _read_codes(SHIPPED / f"{name}.npz")
