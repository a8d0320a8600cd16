"""Writes the configuration and folders for daemons that run side by side on loopback."""

import itertools
import os
import random
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from common.auth.wegman_carter import PAD_BYTES
from common.errors import InputError, QkdError
from common.service.commands import write_secret
from common.store.files import deliver, make_folder

Settings = Mapping[str, Any]


# Below the range that the system gives to outgoing connections, which could take one meanwhile.
_PORTS = range(20_000, 32_000)
_next_port = itertools.count(random.randrange(len(_PORTS)))


def free_ports(count: int) -> list[int]:
    ports: list[int] = []
    for number in itertools.islice(_next_port, len(_PORTS)):
        port = _PORTS[number % len(_PORTS)]
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise QkdError("there are not enough free ports on 127.0.0.1")


def link_suffixes(links: int) -> list[str]:
    return [""] if links == 1 else [f"-{number:02}" for number in range(1, links + 1)]


def write_site(folder: Path, links: int = 1) -> list[Path]:
    """Write one Bob and an Alice for each link. Give the config files, Bob's last."""
    suffixes = link_suffixes(links)
    paths = [*(folder / f"alice{suffix}.yaml" for suffix in suffixes), folder / "bob.yaml"]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists, and is not overwritten")
    make_folder(folder)
    addresses = (f"127.0.0.1:{port}" for port in free_ports(2 * links + 1))

    def daemon(name: str) -> dict[str, Any]:
        return {"version": 1, "state_dir": f"{name}/state", "metrics": {"listen": next(addresses)}}

    def link(side: str, suffix: str) -> dict[str, Any]:
        boxes = {box: f"{side}{suffix}/{box}" for box in ("inbox", "outbox", "rejected")}
        for box in boxes.values():
            make_folder(folder / box)
        return {"name": f"link{suffix}", "secret_file": f"link{suffix}.secret"} | boxes

    bobs_links = []
    for suffix, path in zip(suffixes, paths, strict=False):
        write_secret(folder / f"link{suffix}.secret")
        address = next(addresses)
        write_config(
            path, daemon(f"alice{suffix}") | {"listen": address, "link": link("alice", suffix)}
        )
        bobs_links.append(link("bob", suffix) | {"address": address, "profile": "efficient"})
    write_config(paths[-1], daemon("bob") | {"links": bobs_links})
    return paths


def amend(path: Path, link: Settings | None = None, **sections: Any) -> None:
    """Change keys of every link in a config file, and replace whole sections."""
    document = yaml.safe_load(path.read_text()) | sections
    for settings in document.get("links") or [document["link"]]:
        settings.update(link or {})
    write_config(path, document)


def alice_address(path: Path) -> str:
    return str(yaml.safe_load(path.read_text())["listen"])


def use_wegman_carter(configs: Sequence[Path], pads: int) -> None:
    """Give a pair the same fresh key pool."""
    material = os.urandom(PAD_BYTES * pads)
    for path in configs:
        pool = make_folder(path.parent / path.stem / "pool")
        amend(path, {"authentication": "wegman-carter", "key_pool": str(pool)})
        if pads:
            deliver(pool / "first", material)


def write_config(path: Path, document: Settings) -> None:
    path.write_text(yaml.safe_dump(document, sort_keys=False))
