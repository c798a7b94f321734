"""The links of one service, from its start to its stop."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from mpc_service.service.links.link import Link
from mpc_service.service.links.link_file import LinkFile
from mpc_service.service.refusal import Refusal
from mpc_service.service.registry import Registry
from mpc_service.service.ticker import Ticker

STOP_SECONDS = 2
OTHER_THREADS = 32


def attach_links(
    files: Sequence[LinkFile], registry: Registry, ticker: Ticker, *, shadow: bool
) -> list[Link]:
    """Raises ValueError for a file that does not fit its controller."""
    links = []
    for place, file in enumerate(files):
        try:
            served = registry.find(file.controller)
            if problems := list(file.misfits(served.revision.design.config)):
                raise ValueError("\n".join(f"{file.path}: {problem}" for problem in problems))
            if file.plant not in served.plants:
                registry.add_plant(served, file.plant)  # now, or plants over HTTP could take its room
        except Refusal as refusal:
            cure = ". To do so, start without this link" if file.controller in registry.withheld else ""
            raise ValueError(f"{file.path}: {refusal.detail.partition(': ')[2]}{cure}") from None
        links.append(Link(file, served, ticker, shadow=shadow, turn=place / len(files)))
        served.links[file.plant] = links[-1].health
    return links


@asynccontextmanager
async def running(links: Sequence[Link]) -> AsyncIterator[None]:
    if links:
        # An MQTT link connects in one of these threads, and a dead one must not keep another waiting.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(len(links) + OTHER_THREADS))
    tasks = [asyncio.create_task(link.run()) for link in links]
    try:
        yield
    finally:
        for link, task in zip(links, tasks, strict=True):
            link.stop()
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=STOP_SECONDS)
