"""`check --link`: reads every address of a link once, and writes nothing."""

import asyncio
import math
from collections.abc import Iterator
from time import perf_counter
from typing import Literal, NamedTuple

from mpc_service.config.schema import Config
from mpc_service.service.links.link_file import WRITTEN, LinkFile, Signal
from mpc_service.service.links.number_format import NumberFormat
from mpc_service.service.links.readings import fault_of
from mpc_service.service.links.wire import Reading, explain
from mpc_service.service.links.writer import written_formats

LONGEST_WAIT_SECONDS = 30
POLL_SECONDS = 0.02


class Verdict(NamedTuple):
    level: Literal["ok", "warning", "wrong"]
    text: str


def review_link(file: LinkFile, config: Config) -> Iterator[Verdict]:
    if file.controller != config.name:
        yield Verdict("wrong", f"controller: is {file.controller!r}, but the config is named {config.name!r}")
    yield from (Verdict("wrong", problem) for problem in file.misfits(config))
    age_limit = file.age_limit(config.model.dt)
    try:
        readings, formats = asyncio.run(_probe(file, age_limit))
    except Exception as error:  # the libraries raise many kinds
        yield Verdict("wrong", f"connect: {file.wire.endpoint.url}: {explain(error)}")
        return
    for signal, reading in zip(file.signals, readings, strict=True):
        where, fault = f"{signal.label} ({signal.address.text})", fault_of(signal, reading, age_limit)
        number_format = formats.get(signal)
        if isinstance(number_format, str):
            yield Verdict("wrong", f"{where}: {number_format}")
        elif number_format and not file.wire.is_polled:
            yield Verdict("ok", f"{where}: a valid topic; only a write can show that the broker allows it")
        elif fault and (reading.problem or not number_format):  # an input may hold NaN until it is written
            yield Verdict("wrong", f"{where}: {explain(ValueError(fault))}")
        else:
            yield Verdict("ok", f"{where}: {reading.value:g}")
        if isinstance(number_format, NumberFormat) and signal.name in config.model.inputs:
            yield from (
                Verdict("warning", f"{where}: {doubt}") for doubt in _doubts(signal, number_format, config)
            )


async def _probe(file: LinkFile, age_limit: float) -> tuple[list[Reading], dict[Signal, NumberFormat | str]]:
    wire, addresses = file.wire, [signal.address for signal in file.signals]
    has_answered = False
    try:
        await wire.open(addresses)
        give_up = perf_counter() + min(max(age_limit, wire.timeout), LONGEST_WAIT_SECONDS)
        readings = await wire.read(addresses)
        while not wire.is_polled and perf_counter() < give_up:
            pairs = zip(file.signals, readings, strict=True)
            awaited = [
                signal.role not in WRITTEN and fault_of(signal, each, age_limit) for signal, each in pairs
            ]
            if not any(awaited):
                break
            await asyncio.sleep(POLL_SECONDS)
            latest = zip(readings, await wire.read(addresses), awaited, strict=True)
            readings = [new if is_awaited else old for old, new, is_awaited in latest]
        formats = await written_formats(file)
        has_answered = True
        return readings, formats
    finally:
        await wire.close(politely=has_answered)


def _doubts(signal: Signal, number_format: NumberFormat, config: Config) -> Iterator[str]:
    place, limits, moves = config.model.inputs.index(signal.name), config.constraints.u, config.constraints.du
    ends = float(limits.min[place]), float(limits.max[place])
    for end in filter(math.isfinite, ends):
        try:
            number_format.raw_for(end, ends)
        except ValueError as error:
            yield f"its limit of {error}. The link would stop there"
    count = abs(number_format.scale) if number_format.is_whole else 0.0
    if count > (1 + 1e-6) * (move := min(-moves.min[place], moves.max[place])):
        yield f"one count is {count:g}, and du allows a move of only {move:g}, so it could not move"
