"""What the hardware may know about a block besides its bits."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import from_json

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
    faults: tuple[str, ...] = Field((), exclude=True)  # each says what was not estimated, and why


_SECTIONS: dict[str, tuple[type[Strict], str]] = {
    "weak_decoy": (WeakDecoy, "the decoy QBER"),
    "pulses": (PulseCounts, "the secret key"),
}
_UNREADABLE = "unreadable"  # stands in for a file, so that its fault is stored with the block
_MOST_PROBLEMS, _MOST_CHARACTERS = 3, 300
_NO_DATA = DecoyData()


def parse_decoy(text: str) -> DecoyData:
    """Keep each section that is sound. Decoy data is advice, so no fault in it costs a block."""
    if not text:
        return _NO_DATA
    try:
        given = _load(text)
    except InputError as error:
        return DecoyData(faults=(_not_estimated("the decoy QBER and the secret key", str(error)),))
    sections: dict[str, Any] = {}
    faults = []
    for name, (model, purpose) in _SECTIONS.items():
        try:
            if (section := given.pop(name, None)) is not None:
                sections[name] = model.model_validate(section)
        except ValidationError as error:
            faults.append(_not_estimated(purpose, _cause(name, error)))
    if given:
        unknown = ", ".join(map(ascii, given))[:_MOST_CHARACTERS]
        faults.append(f"nothing was estimated from unknown keys in the decoy data: {unknown}")
    return DecoyData(**sections, faults=tuple(faults))


def read_decoy_text(path: Path) -> str:
    """Give text for `parse_decoy`, which reports it if the file could not be read."""
    try:
        text = decode_text(read_file(path, MAX_DECOY_BYTES)).strip()
    except InputError as error:
        return json.dumps({_UNREADABLE: str(error)})
    return text or json.dumps({_UNREADABLE: "it is empty"})


def _load(text: str) -> dict[str, Any]:
    if len(text) > MAX_DECOY_BYTES:
        raise InputError(f"it is over the limit of {MAX_DECOY_BYTES:,} bytes")
    try:
        given = from_json(text.encode(errors="replace"))
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None
    if not isinstance(given, dict):
        raise InputError("it is not a JSON object")
    if _UNREADABLE in given:
        raise InputError(str(given[_UNREADABLE]))
    if given.pop("version", 1) != 1:
        raise InputError("its version is not 1")
    return given


def _cause(section: str, error: ValidationError) -> str:
    first, *others = error.errors()
    if first["loc"] == ("vacuum",) and first["type"] in ("missing", "model_type") and not others:
        return "it has no vacuum state, as in the one-decoy protocol, and the bounds need one"
    return f"in `{section}`, " + "; ".join(problems(error)[:_MOST_PROBLEMS])


def _not_estimated(what: str, cause: str) -> str:
    return f"not estimated from the decoy data: {what}; {cause[:_MOST_CHARACTERS]}"
