"""All that a link writes. A link in shadow has no Writer."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum

from mpc_service.config.schema import Config
from mpc_service.runtime.result import Result
from mpc_service.service.links.link_file import WRITTEN, LinkFile, Signal
from mpc_service.service.links.number_format import NumberFormat
from mpc_service.service.links.wire import LinkError

# It fits every 16-bit integer, and a float32 holds it exactly.
LARGEST_HEARTBEAT = 32_767
WITH_MISSING_READINGS = 10


class Code(IntEnum):
    """What `status` says. PLC programs depend on these numbers."""

    STOPPED = 0
    OPTIMAL = 1
    SUBOPTIMAL = 2
    INFEASIBLE = 3
    FALLBACK = 4
    MANUAL = 20
    READINGS_LOST = 30
    NOT_WRITTEN = 31
    NOT_SOLVED = 32


def code_of(result: Result, has_missing_readings: bool) -> int:
    if result.source == "fallback":
        code = Code.FALLBACK
    elif result.status in ("infeasible", "locally_infeasible"):
        code = Code.INFEASIBLE
    else:
        code = Code.OPTIMAL if result.status == "solved" else Code.SUBOPTIMAL
    return code + WITH_MISSING_READINGS * has_missing_readings


async def written_formats(file: LinkFile) -> dict[Signal, NumberFormat | str]:
    """Text says why a signal cannot be written."""
    signals = [signal for signal in file.signals if signal.role in WRITTEN]
    formats = await file.wire.formats([signal.address for signal in signals])
    return {
        signal: "a Boolean cannot hold the code"
        if signal.role == "status" and each == NumberFormat("bool")
        else each
        for signal, each in zip(signals, formats, strict=True)
    }


class Writer:
    def __init__(self, file: LinkFile) -> None:
        self._file, self._inputs = file, file.named("inputs")
        self._heartbeat, self._status = file.single("heartbeat"), file.single("status")
        self._formats: dict[Signal, NumberFormat] = {}
        self._beat = 0
        self._code: int | None = None

    async def prepare(self) -> None:
        """For each new connection, since the PLC may have a new program."""
        self._code = None
        async with asyncio.timeout(3 * self._file.wire.timeout):
            for signal, number_format in (await written_formats(self._file)).items():
                if isinstance(number_format, str):
                    raise LinkError(f"{signal.label} ({signal.address.text}): {number_format}")
                self._formats[signal] = number_format
            if self._heartbeat:
                # Carry on from what the PLC has, so that the first beat is a change too.
                (reading,) = await self._file.wire.read([self._heartbeat.address])
                if not reading.problem and math.isfinite(reading.value):
                    self._beat = int(reading.value)

    def encode(self, config: Config, u: Sequence[float], u_prev: Sequence[float]) -> dict[Signal, float]:
        """Raises ValueError if any input does not fit, so that none is written without the others."""
        limits, moves, raws = config.constraints.u, config.constraints.du, {}
        for i, name in enumerate(config.model.inputs):
            signal = self._inputs[name]
            ends = float(limits.min[i]), float(limits.max[i])
            reach = u_prev[i] + float(moves.min[i]), u_prev[i] + float(moves.max[i])
            try:
                raws[signal] = self._formats[signal].raw_for(u[i], ends, reach)
            except ValueError as error:
                raise ValueError(f"{signal.label} ({signal.address.text}): {error}") from None
        return raws

    async def write_inputs(self, raws: Mapping[Signal, float], dt: float) -> dict[str, float]:
        """Returns the inputs as the plant now has them, after rounding."""
        await self._write(raws, dt)
        return {signal.name: self._formats[signal].value_of(raw) for signal, raw in raws.items()}

    async def confirm(self, code: int, dt: float) -> None:
        """Only after `write_inputs` has returned: the heartbeat tells the PLC that every input is new."""
        values = {self._status: code} if self._status else {}
        if self._heartbeat:
            largest = int(min(self._formats[self._heartbeat].raw_range[1], LARGEST_HEARTBEAT))
            self._beat = values[self._heartbeat] = self._beat + 1 if 0 <= self._beat < largest else 0
        await self._write(values, dt)
        self._code = code

    async def report(self, code: Code, dt: float) -> None:
        """For a tick without inputs. Each code is written once, and then the link is silent."""
        if self._status and code != self._code:
            await self._write({self._status: int(code)}, dt)
            self._code = code

    async def _write(self, raws: Mapping[Signal, float], dt: float) -> None:
        if raws:
            async with asyncio.timeout(self._file.wire.timeout):
                await self._file.wire.write({signal.address: raw for signal, raw in raws.items()}, dt)
