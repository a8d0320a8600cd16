"""What the hardware may know about a block besides its bits."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from common.errors import InputError
from common.keys.reading import decode_text, read_file
from common.keys.validation import Strict, problems
from common.limits import MAX_DECOY_BYTES

# A count may be written as 1.5e9.
Count = Annotated[float, Field(ge=0, le=1e30)]


class WeakDecoy(Strict):
    """Compared weak-decoy bits, in equal stretches that together span the block."""

    bits: list[Count] = Field(min_length=1)
    errors: list[Count]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.bits) != len(self.errors):
            raise ValueError("`bits` and `errors` differ in length")
        if any(errors > bits for bits, errors in zip(self.bits, self.errors, strict=True)):
            raise ValueError("a stretch has more errors than bits")
        return self

    def qber(self, start: float = 0, end: float = 1) -> float | None:
        """The error rate of the stretches that overlap this share of the block."""
        count, rounding = len(self.bits), 1e-9
        span = slice(math.floor(start * count + rounding), math.ceil(end * count - rounding))
        bits = sum(self.bits[span])
        return sum(self.errors[span]) / bits if bits else None


class Pulses(Strict):
    """Pulses of one intensity, counted where the bases matched."""

    intensity: float = Field(ge=0, le=10)
    sent: Annotated[Count, Field(ge=1)]
    detected: Count

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.detected > self.sent:
            raise ValueError("more pulses are detected than sent")
        return self


class PulseCounts(Strict):
    signal: Pulses
    weak: Pulses
    vacuum: Pulses
    seconds: float | None = Field(None, gt=0)  # how long the block took to gather

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        signal, weak, vacuum = self.signal.intensity, self.weak.intensity, self.vacuum.intensity
        if not (vacuum < weak and weak + vacuum < signal):
            raise ValueError("the intensities need vacuum < weak and weak + vacuum < signal")
        return self


class DecoyData(Strict):
    version: Literal[1] = 1
    weak_decoy: WeakDecoy | None = None
    pulses: PulseCounts | None = None


def parse_decoy(text: str) -> DecoyData:
    if len(text) > MAX_DECOY_BYTES:
        raise InputError(f"the decoy data is over the limit of {MAX_DECOY_BYTES:,} bytes")
    try:
        return DecoyData.model_validate_json(text or "{}")
    except ValidationError as error:
        raise InputError("bad decoy data: " + "; ".join(problems(error)[:10])) from None


def read_decoy_text(path: Path) -> str:
    if not (text := decode_text(read_file(path, MAX_DECOY_BYTES)).strip()):
        raise InputError("it is empty")
    return text
