"""Builds the controller that a PUT asks for, away from the event loop, and swaps it in."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor

from mpc_service.config import parse_config
from mpc_service.config.syntax import read_json
from mpc_service.config.text import decode
from mpc_service.design import Design
from mpc_service.service.refusal import Refusal, quote
from mpc_service.service.registry import Registry, Served

MAX_WAITING_BUILDS = 8

log = logging.getLogger("mpc_service")


class Builder:
    """One build at a time: the last config to arrive wins, and builds take one core at most."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._lock = asyncio.Lock()
        self._pending = 0
        # Not the event loop's own pool, whose threads a stop would wait for.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="build")

    async def put(self, name: str, body: bytes) -> Served:
        if self._pending > MAX_WAITING_BUILDS:
            raise Refusal(429, f"config: {MAX_WAITING_BUILDS} others are waiting to be built already")
        self._pending += 1
        try:
            async with self._lock:
                self._registry.check_room_for(name)
                design = await asyncio.wrap_future(self._thread.submit(_build, name, body))
                served = self._registry.install(design)
        finally:
            self._pending -= 1
        log.info("controller %r: now serving revision %d", name, served.revision.number)
        return served


def _build(name: str, body: bytes) -> Design:
    try:
        document = read_json(decode(body))
        if not isinstance(document, dict):
            raise ValueError("body: expected a JSON object with the keys model, horizon and cost")
        if name != name.strip():
            raise ValueError(f"name: expected no space at either end, got {quote(name)}")
        return Design(parse_config({**document, "name": name}))
    except ValueError as error:
        raise Refusal(422, str(error)) from None
    except MemoryError:
        raise Refusal(422, "config: too large for the memory of this machine") from None
