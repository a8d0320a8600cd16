"""The configuration that both daemons share. docs/configuration.md describes each key."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from common.auth.hmac_channel import read_secret
from common.codes.catalog import DEFAULT_ALPHA, DEFAULT_INTERLEAVER_SEED, Catalog
from common.errors import ConfigError, InputError, about
from common.keys.formats import Column, Format
from common.keys.validation import Strict


def _beside_config(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("expected a path")
    folder = Path(info.context["folder"] if info.context else "")
    return Path(os.path.normpath(folder.absolute() / value))


def _reads_files(info: ValidationInfo) -> bool:
    return not info.context or bool(info.context.get("read_files", True))


def _existing(path: Path, info: ValidationInfo) -> Path:
    readable = os.path.isfile(path) and os.access(path, os.R_OK)  # noqa: PTH113 (never raises)
    if _reads_files(info) and not readable:
        raise ValueError("there is no readable file at this path")
    return path


def _secret(path: Path, info: ValidationInfo) -> Path:
    try:
        if _reads_files(info):
            read_secret(path)
    except InputError as error:
        raise ValueError(str(error)) from None
    return path


def split_address(address: str) -> tuple[str, int]:
    parts = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})", address)
    if not parts or not 0 < int(parts[3]) < 65536:
        raise ValueError("expected host:port, with a port from 1 to 65535")
    return parts[1] or parts[2], int(parts[3])


def _address(address: str) -> str:
    split_address(address)
    return address


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("expected printable text")
    return name


def _column(value: object) -> Column | None:
    if value is None or (isinstance(value, str) and value) or (type(value) is int and value > 0):
        return value
    raise ValueError("expected a column's name, or its number from 1")


Location = Annotated[Path, BeforeValidator(_beside_config)]
ExistingFile = Annotated[Location, AfterValidator(_existing)]
Address = Annotated[str, AfterValidator(_address)]


class Tls(Strict):
    certificate: ExistingFile
    key: ExistingFile
    ca: ExistingFile


class Link(Strict):
    name: Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
    secret_file: Annotated[ExistingFile, AfterValidator(_secret)]
    inbox: Location
    outbox: Location
    rejected: Location | None = None
    format: Format = "auto"
    column: Annotated[Column | None, PlainValidator(_column)] = None
    output_format: Format = "auto"
    authentication: Literal["hmac", "wegman-carter"] = "hmac"
    key_pool: Location | None = None
    tls: Tls | None = None

    @property
    def rejected_folder(self) -> Path:
        return self.rejected or self.inbox.with_name(f"{self.inbox.name}-rejected")

    @model_validator(mode="after")
    def _pool_goes_with_wegman_carter(self) -> Self:
        if (self.authentication == "wegman-carter") != (self.key_pool is not None):
            raise ValueError("`key_pool` and `authentication: wegman-carter` need each other")
        return self


class Codes(Strict):
    pool: list[ExistingFile] = Field(default_factory=list)
    frame_bits: int | None = Field(None, gt=0)
    alpha: float = Field(DEFAULT_ALPHA, ge=0, le=0.5)
    interleaver_seed: int = Field(DEFAULT_INTERLEAVER_SEED, ge=0, lt=2**32)

    def catalog(self) -> Catalog:
        try:
            with about("codes.pool"):
                catalog = Catalog(self.pool, self.alpha, self.interleaver_seed)
        except InputError as error:
            raise ConfigError(str(error)) from None
        if self.frame_bits not in (None, length := catalog.pool[0].length):
            raise ConfigError(
                f"codes.frame_bits: the pool's codes have {length} bits; make others with "
                f"`qkd-lab build-codes --length {self.frame_bits}` and list them in codes.pool"
            )
        return catalog


class Limits(Strict):
    queue_blocks: int = Field(256, ge=1, le=10_000)
    outbox_blocks: int = Field(100_000, ge=1)
    twin_timeout_seconds: float = Field(3600, gt=0)
    quiet_seconds: float = Field(15, gt=0)
    remembered_ids: int = Field(100_000, ge=1000, le=10**9)


class Metrics(Strict):
    listen: Address | None = None


class Api(Strict):
    socket: Location | None = None


class Log(Strict):
    level: Literal["info", "warning", "error"] = "info"
    format: Literal["json", "text"] = "json"


class Daemon(Strict):
    version: Literal[1] = 1
    state_dir: Location
    api: Api = Api()
    metrics: Metrics = Metrics()
    log: Log = Log()
    limits: Limits = Limits()
    codes: Codes = Codes()

    @property
    def all_links(self) -> Sequence[Link]:
        raise NotImplementedError

    @property
    def socket(self) -> Path:
        return self.api.socket or self.state_dir / "api.sock"

    @model_validator(mode="after")
    def _links_share_nothing(self) -> Self:
        links = self.all_links
        if len({link.name for link in links}) < len(links):
            raise ValueError("links: two have the same name")
        used = [(link.inbox, link.outbox, link.rejected, link.key_pool) for link in links]
        folders = [self.state_dir, *(folder for some in used for folder in some if folder)]
        for folder in folders:
            if folders.count(folder) > 1:
                raise ValueError(f"{folder} is named twice; each folder has one use")
        return self
