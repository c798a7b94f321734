"""Modbus TCP, through pymodbus."""

import math
import struct
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient

from mpc_service.config.keys import Node
from mpc_service.model.state_space import ConfigError
from mpc_service.service.links.number_format import STRUCT_CODES, NumberFormat
from mpc_service.service.links.sections import read_section
from mpc_service.service.links.security import Security
from mpc_service.service.links.wire import (
    Address,
    Endpoint,
    LinkError,
    Reading,
    Wire,
    discard_unsent,
    silence,
)

REGISTERS = 65_536
# The most that one write may carry. A read may carry two more.
LONGEST_REQUEST = 123
_TABLES = ("holding", "input", "coil", "discrete")
_BIT_TABLES = ("coil", "discrete")
_TYPES = tuple(name for name in STRUCT_CODES if not name.endswith("int8"))
_KEYS: dict[str, Node] = {
    "register": {"description": "counted from 0", "minimum": 0, "maximum": REGISTERS - 1},
    **{key: {} for key in ("table", "type", "word_order", "scale", "offset")},
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no answer behind the gateway",
}
_ABOUT_THE_REQUEST = (2, 3)

silence("pymodbus")


@dataclass(frozen=True)
class Register(Address):
    table: str
    start: int
    format: NumberFormat
    low_word_first: bool

    @property
    def end(self) -> int:
        return self.start + len(self.cells)

    def words(self, raw: float) -> list[int]:
        if self.format.type == "bool":
            return [int(raw)]
        packed = struct.pack(">" + STRUCT_CODES[self.format.type], raw)
        words = list(struct.unpack(f">{len(self.cells)}H", packed))
        return words[::-1] if self.low_word_first else words

    def value(self, words: Sequence[int]) -> float:
        if self.format.type == "bool":
            return self.format.value_of(bool(words[0]))
        packed = struct.pack(f">{len(words)}H", *(words[::-1] if self.low_word_first else words))
        return self.format.value_of(struct.unpack(">" + STRUCT_CODES[self.format.type], packed)[0])


def read_unit(endpoint: Endpoint) -> int:
    unit = endpoint.options.get("unit", "1")
    if not (unit.isascii() and unit.isdigit() and len(unit) <= 3 and int(unit) <= 255):
        raise ConfigError("unit: expected a whole number from 0 to 255")
    return int(unit)


def read_register(given: object, unit: int) -> Register:
    section = read_section(
        {"register": given} if isinstance(given, str | int) else given, _KEYS, ("register",)
    )
    start, table = section.whole("register"), section.choice("table", _TABLES)
    kind = section.choice("type", ("bool",) if table in _BIT_TABLES else _TYPES)
    number_format = NumberFormat(kind, section.number("scale", 1.0), section.number("offset"))
    if not number_format.scale:
        raise section.error("scale", "must not be 0")
    end = start + max(struct.calcsize(">" + STRUCT_CODES[kind]) // 2, 1)
    if end > REGISTERS:
        raise section.error("register", f"a {kind} there would end beyond the last register")
    cells = frozenset((unit, table, number) for number in range(start, end))
    low_word_first = section.choice("word_order", ("big", "little")) == "little"
    return Register(f"{table} {start}", cells, table, start, number_format, low_word_first)


class Modbus(Wire[Register]):
    _client: AsyncModbusTcpClient | None = None

    def __init__(self, endpoint: Endpoint, security: Security, timeout: float) -> None:
        super().__init__(endpoint, security, timeout)
        self._unit = read_unit(endpoint)

    def address(self, given: object, *, is_written: bool, is_scalable: bool) -> Register:
        register = read_register(given, self._unit)
        if is_written and register.table not in ("holding", "coil"):
            raise ConfigError(f"the {register.table} table cannot be written; use holding or coil")
        if not is_scalable and register.format != NumberFormat(register.format.type):
            raise ConfigError("takes no scale or offset")
        return register

    async def open(self, addresses: Sequence[Register]) -> None:
        # By default, pymodbus would send a write again after each timeout, and reconnect by itself.
        self._client = AsyncModbusTcpClient(
            self.endpoint.host, port=self.endpoint.port, timeout=self.timeout, retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            raise LinkError("nothing accepts a connection there")

    async def read(self, addresses: Sequence[Register]) -> list[Reading]:
        readings: dict[Register, Reading] = {}
        for run in _runs(addresses):
            readings |= await self._read_run(run)
        return [readings[address] for address in addresses]

    async def formats(self, addresses: Sequence[Register]) -> list[NumberFormat | str]:
        return [address.format for address in addresses]

    async def write(self, values: Mapping[Register, float], valid_seconds: float) -> None:
        for run in _runs(values):
            client, start = self._connected(), run[0].start
            words = [word for register in run for word in register.words(values[register])]
            if run[0].table == "coil":
                request = client.write_coils(start, list(map(bool, words)), device_id=self._unit)
            else:
                request = client.write_registers(start, words, device_id=self._unit)
            if (answer := await _answer_to(request)).isError():
                raise LinkError(f"{', '.join(register.text for register in run)}: {_exception(answer)}")

    async def close(self, *, politely: bool) -> None:
        client, self._client = self._client, None
        if client:
            if client.ctx.transport and not politely:
                discard_unsent(client.ctx.transport.get_extra_info("socket"))
            client.close()

    def _connected(self) -> AsyncModbusTcpClient:
        if not (self._client and self._client.connected):
            raise LinkError("the connection was closed")
        return self._client

    async def _read_run(self, run: list[Register]) -> dict[Register, Reading]:
        client, table, start = self._connected(), run[0].table, run[0].start
        count = max(register.end for register in run) - start
        read = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[table]
        answer = await _answer_to(read(start, count=count, device_id=self._unit))
        if answer.isError():
            if len(run) > 1 and answer.exception_code in _ABOUT_THE_REQUEST:
                return {one: (await self._read_run([one]))[one] for one in run}  # to find which are at fault
            return dict.fromkeys(run, Reading(math.nan, _exception(answer)))
        words = answer.bits[:count] if table in _BIT_TABLES else answer.registers
        if len(words) != count:
            raise LinkError(f"asked for {count} values from {run[0].text}, and got {len(words)}")
        return {one: Reading(one.value(words[one.start - start : one.end - start])) for one in run}


async def _answer_to(request: Awaitable[Any]) -> Any:
    try:
        return await request
    except ModbusException:
        raise TimeoutError from None


def _exception(answer: Any) -> str:
    code = int(answer.exception_code)
    return f"Modbus exception {code}" + (f", {_EXCEPTIONS[code]}" if code in _EXCEPTIONS else "")


def _runs(registers: Iterable[Register]) -> list[list[Register]]:
    """Neighbours share a request. A gap ends it: the registers there may not exist, and are not ours."""
    runs: list[list[Register]] = []
    for register in sorted(set(registers), key=lambda each: (each.table, each.start)):
        last = runs[-1][-1] if runs else None
        is_next = last and last.table == register.table and register.start <= last.end
        if is_next and register.end - runs[-1][0].start <= LONGEST_REQUEST:
            runs[-1].append(register)
        else:
            runs.append([register])
    return runs


WIRE = Modbus
