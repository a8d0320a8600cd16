"""The base for data that users write, and readable complaints about it."""

from pydantic import BaseModel, ConfigDict, ValidationError

_PLAINER = {
    "extra_forbidden": "unknown key",
    "missing": "this key is required",
    "model_type": "expected a section of keys and values",
}


class Strict(BaseModel):
    """Refuses unknown keys, NaN, and values of the wrong type such as `true` for 1."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, validate_default=True
    )


def problems(error: ValidationError) -> list[str]:
    """Name each problem by its key. Values are left out, since one may be a misplaced secret."""
    lines = []
    for problem in error.errors():
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
        key = "".join(steps).removeprefix(".")
        cause = _PLAINER.get(problem["type"], problem["msg"].removeprefix("Value error, "))
        lines.append(f"{key}: {cause}" if key else cause)
    return lines
