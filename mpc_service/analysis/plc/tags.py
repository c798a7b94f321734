"""A simulated PLC's variables, and the link file that fits them."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from mpc_service.config.schema import Config
from mpc_service.service.links.link_file import BY_NAME, SINGLE


class Tag(NamedTuple):
    role: str  # a key of a link file, or `watchdog`
    name: str = ""


ENABLE, HEARTBEAT, STATUS, WATCHDOG = Tag("enable"), Tag("heartbeat"), Tag("status"), Tag("watchdog")


class TagServer(Protocol):
    async def start(self, values: Mapping[Tag, float]) -> str:
        """Returns the address at which it listens."""

    def address(self, tag: Tag) -> str:
        """As a link file spells it."""

    async def get(self, tag: Tag) -> float: ...

    async def set(self, values: Mapping[Tag, float]) -> None: ...

    async def stop(self) -> None: ...


def link_text(config: Config, url: str, addresses: Mapping[Tag, str]) -> str:
    lines = [f"controller: {_word(config.name)}", f"connect: {json.dumps(url)}"]
    for role in BY_NAME:
        entries = [
            f"  {_word(tag.name)}: {address}" for tag, address in addresses.items() if tag.role == role
        ]
        lines += [f"{role}:", *entries] if entries else []
    lines += [f"{role}: {addresses[Tag(role)]}" for role in SINGLE]
    return "\n".join([*lines, f"# The PLC sets {addresses[WATCHDOG]} while its watchdog holds the inputs."])


def _word(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_][\w-]*", name) and name.lower() != "null"
    return name if is_plain else json.dumps(name, ensure_ascii=False)
