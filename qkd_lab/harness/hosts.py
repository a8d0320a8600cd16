"""Writes a folder for each host of a real site: config, secret, certificates, inbox and outbox."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from common.auth.channel import Side
from common.config.schema import split_address
from common.errors import InputError
from common.service.commands import write_secret
from common.store.files import make_folder, write_private
from qkd_lab.harness.authority import Authority
from qkd_lab.harness.site import link_suffixes, write_config

USUAL_PORT = 50051
_METRICS = {"alice": "127.0.0.1:9471", "bob": "127.0.0.1:9472"}


def write_hosts(folder: Path, alices: Sequence[str]) -> list[Path]:
    """Take each Alice's `HOST` or `HOST:PORT` as Bob dials it. Give the config files, Bob's last.

    Paths in a config are relative, so its folder works wherever it is put.
    """
    addresses = [_with_port(alice) for alice in alices]
    suffixes = link_suffixes(len(addresses))
    *hers, his = homes = [*(folder / f"alice{suffix}" for suffix in suffixes), folder / "bob"]
    if taken := [home for home in homes if home.exists()]:
        raise InputError(f"{taken[0]} exists, and is not overwritten")
    configs = [make_folder(home) / f"{home.name}.yaml" for home in homes]

    bobs_links = []
    for home, config, suffix, address in zip(hers, configs, suffixes, addresses, strict=False):
        secret = f"link{suffix}.secret"
        write_secret(home / secret)
        write_private(his / secret, (home / secret).read_bytes())
        authority = Authority()  # one for each link, so that no Alice can pose as another
        host, port = split_address(address)
        both = {"name": f"link{suffix}", "secret_file": secret}
        her_link = both | _link_files(home, "", authority, "alice", host)
        listen = address if _is_loopback(host) else f"0.0.0.0:{port}"
        write_config(config, _daemon("alice") | {"listen": listen, "link": her_link})
        his_link = both | {"address": address, "profile": "efficient"}
        bobs_links.append(his_link | _link_files(his, suffix, authority, "bob", "qkd-bob"))
    write_config(configs[-1], _daemon("bob") | {"links": bobs_links})
    return configs


def _daemon(side: Side) -> dict[str, Any]:
    return {"version": 1, "state_dir": "state", "metrics": {"listen": _METRICS[side]}}


def _link_files(
    home: Path, suffix: str, authority: Authority, side: Side, host: str
) -> dict[str, Any]:
    boxes = {box: make_folder(home / f"{box}{suffix}").name for box in ("inbox", "outbox")}
    files = authority.equip(home / f"tls{suffix}", side, host)
    return boxes | {"tls": {key: str(path.relative_to(home)) for key, path in files.items()}}


def _with_port(text: str) -> str:
    for address in (text, f"{text}:{USUAL_PORT}", f"[{text}]:{USUAL_PORT}"):
        with suppress(ValueError):
            host, _ = split_address(address)
            if not (address.startswith("[") or host == "0.0.0.0"):
                return address
            if not ipaddress.ip_address(host).is_unspecified:
                return address
    raise InputError(f"{text!r}: expected the name or address at which Bob reaches Alice")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
