"""Bob's configuration."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from common.config.schema import Address, Daemon, Link, Metrics
from common.keys.validation import Strict
from common.limits import MAX_BLOCK_BITS, MAX_WINDOW_BLOCKS
from qkd_bob.decoder import available_kernels
from qkd_bob.engine.link_engine import PROFILE_NAMES
from qkd_bob.engine.memory import DEFAULT_PRIOR_QBER
from qkd_bob.engine.method import Budget


def _runnable(kernel: str) -> str:
    if kernel not in (choices := ("auto", *available_kernels())):
        raise ValueError(f"{kernel!r} is not among this processor's: {', '.join(choices)}")
    return kernel


def _known(profile: str) -> str:
    if profile not in PROFILE_NAMES:
        raise ValueError(f"expected one of {', '.join(PROFILE_NAMES)}")
    return profile


def _amount(value: object) -> object:
    """Take `off` for none, and `1e5`, which YAML reads as a float, for a whole number."""
    if value == "off":
        return None
    return int(value) if isinstance(value, float) and value.is_integer() else value


class MetricsEndpoint(Metrics):
    listen: Address | None = "127.0.0.1:9472"


class Decoding(Strict):
    threads: int | None = Field(None, ge=1, le=1024)
    kernel: Annotated[str, AfterValidator(_runnable)] = "auto"
    blocks_in_flight: int | None = Field(None, ge=1, le=MAX_WINDOW_BLOCKS)


class BobLink(Link):
    address: Address
    profile: Annotated[str, AfterValidator(_known)] = "efficient"
    prior_qber: float = Field(DEFAULT_PRIOR_QBER, ge=0.001, le=0.15)
    max_rounds: int = Field(Budget().rounds, ge=1, le=1000)
    frame_seconds: float = Field(Budget().seconds, gt=0)
    gather_bits: Annotated[int | None, BeforeValidator(_amount)] = Field(
        None, ge=0, le=MAX_BLOCK_BITS
    )
    gather_seconds: Annotated[float | None, BeforeValidator(_amount)] = Field(None, ge=0)


class BobConfig(Daemon):
    links: list[BobLink] = Field(min_length=1, max_length=256)
    decoder: Decoding = Decoding()
    metrics: MetricsEndpoint = MetricsEndpoint()

    @property
    def all_links(self) -> list[BobLink]:
        return self.links
