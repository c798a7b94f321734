"""One link's loop: connect, and then read, solve and write every dt."""

import asyncio
import math
import secrets
from contextlib import suppress
from time import perf_counter

from mpc_service.config.schema import Config
from mpc_service.runtime.result import Result
from mpc_service.service.link_health import LinkHealth
from mpc_service.service.links.link_file import SHORTEST_AGE_SECONDS, LinkFile, Signal
from mpc_service.service.links.link_log import LinkLog
from mpc_service.service.links.readings import Readings, Unusable
from mpc_service.service.links.schedule import Schedule
from mpc_service.service.links.wire import LinkError, explain
from mpc_service.service.links.writer import Code, Writer, code_of
from mpc_service.service.parsing import Tick
from mpc_service.service.refusal import Refusal
from mpc_service.service.registry import Served
from mpc_service.service.ticker import Ticker

FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 5.0
# Between slow ticks a read keeps the connection open, and finds a loss in time to mend it.
KEEP_ALIVE_SECONDS = 2.0
# In shares of dt.
CLOSEST_WRITES = 0.5
SOLVED_BY = 0.9
LEAST_BUDGET = 0.25


class _NoInput(Exception):
    """This tick writes no input, and the connection is sound."""

    def __init__(self, code: Code, problem: str) -> None:
        super().__init__(problem)
        self.code = code


class Link:
    def __init__(self, file: LinkFile, served: Served, ticker: Ticker, *, shadow: bool, turn: float) -> None:
        """`turn` is from 0 to 1."""
        self._file, self._wire, self._served, self._ticker, self._turn = file, file.wire, served, ticker, turn
        self.health = LinkHealth(file.wire.endpoint.url, self._check_fit, "shadow" if shadow else "manual")
        self._log = LinkLog(self.health, file.controller, file.plant)
        self._readings = Readings(file)
        self._addresses = [signal.address for signal in self._readings.signals]
        self._writer = None if shadow else Writer(file)
        self._client = f"link-{secrets.token_hex(8)}"
        self._schedule: Schedule | None = None
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._connected_at = self._written_at = -math.inf
        self._is_stopping = False
        self._units: dict[str, str] = {}

    @property
    def _config(self) -> Config:
        return self._served.revision.design.config

    async def run(self) -> None:
        """Until `stop` is called and the task is cancelled."""
        try:
            while not self._is_stopping:
                await self._run_one_connection()
                await asyncio.sleep(0 if self._is_stopping else self._retry_seconds)
                self._retry_seconds = min(2 * self._retry_seconds, LONGEST_RETRY_SECONDS)
        finally:
            if self.health.is_connected:
                await self._try_to_report(Code.STOPPED)
            await self._wire.close(politely=self.health.is_connected)

    def stop(self) -> None:
        """A library may swallow a cancellation that comes together with an answer."""
        self._is_stopping = True

    def _check_fit(self, config: Config) -> None:
        problems = list(self._file.misfits(config))
        self._units |= self._config.model.units  # a config between may have left a unit out
        before, after = self._units, config.model.units
        problems += [
            f"{signal.label}: the plant has it in {before[name]}, and this config in {after[name]}"
            for signal in self._file.signals
            if (name := signal.name) in before and name in after and before[name] != after[name]
        ]
        if problems:
            raise Refusal(409, f"config: does not fit the link of plant {self._file.plant!r}: {problems[0]}")

    async def _run_one_connection(self) -> None:
        health, stage = self.health, "cannot connect to"
        try:
            await self._wire.open(self._addresses)
            stage = "cannot use"
            if self._writer:
                await self._writer.prepare()
            stage, health.is_connected, self._connected_at = "lost", True, perf_counter()
            health.connections += 1
            await self._keep_ticking()
        except Exception as error:  # the libraries raise many kinds, and none may end the link
            health.is_connected = False
            self._log.note_problem(f"{stage} {health.connect}: {explain(error)}")
            # A LinkError is the server's own answer, so nothing is still on its way.
            await self._wire.close(politely=isinstance(error, LinkError))

    async def _keep_ticking(self) -> None:
        now, dt = perf_counter(), self._config.model.dt
        if self._schedule is None:
            last_tick = self._served.plants[self._file.plant].restored_from
            self._schedule = Schedule.starting(dt, now, self._turn, last_tick)
            if self._schedule.due > now + KEEP_ALIVE_SECONDS:  # or it would seem down until its tick
                await self._read(dt)
                self._log.note_tick({})
        schedule = self._schedule
        self.health.failed_ticks += schedule.skip_missed(now)
        while not self._is_stopping:
            now = perf_counter()
            schedule.change_dt(self._config.model.dt, now)
            self.health.missed_ticks += schedule.skip_missed(now)
            if (wait := schedule.due - now) > 2 * KEEP_ALIVE_SECONDS:
                await asyncio.sleep(KEEP_ALIVE_SECONDS)
                await self._read(schedule.dt)
                continue
            await asyncio.sleep(max(wait, 0))
            if missed := schedule.skip_missed(perf_counter()):
                self.health.missed_ticks += missed
                continue
            try:
                await self._tick(schedule)
            except _NoInput as reason:
                await self._note_no_input(reason)
            except Exception:
                self.health.failed_ticks += 1
                raise
            finally:
                schedule.number += 1

    async def _read(self, dt: float) -> None:
        started, readings = perf_counter(), self._readings
        async with asyncio.timeout(self._wire.timeout):
            readings.take(await self._wire.read(self._addresses), started, self._file.age_limit(dt))
        if self._writer:
            self.health.mode = "automatic" if readings.is_enabled else "manual"

    async def _tick(self, schedule: Schedule) -> None:
        started, dt, readings = perf_counter(), schedule.dt, self._readings
        await self._read(dt)
        try:
            config, u_prev, result = await self._solve(schedule)
        except Unusable as error:
            raise _NoInput(Code.READINGS_LOST, str(error)) from None
        except Refusal as refusal:
            raise _NoInput(Code.NOT_SOLVED, f"the tick was refused: {refusal.detail}") from None
        if self._writer and readings.is_enabled:
            try:
                raws = self._writer.encode(config, result.u.tolist(), u_prev)
            except ValueError as error:
                raise _NoInput(Code.NOT_WRITTEN, str(error)) from None
            await self._write_inputs(self._writer, raws, started, dt)
            self._check_in_time(started, dt)
            await self._writer.confirm(code_of(result, bool(readings.missing)), dt)
        elif self._writer:
            await self._writer.report(Code.MANUAL, dt)
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._log.note_tick(readings.missing)

    async def _solve(self, schedule: Schedule) -> tuple[Config, list[float], Result]:
        plant = await self._ticker.ready_linked(self._served, self._file.plant)
        config, number, now = plant.revision.design.config, schedule.number, perf_counter()
        arguments = self._readings.arguments(config, number, plant.loop.last_input.tolist())
        left = max(schedule.due + SOLVED_BY * schedule.dt - now, LEAST_BUDGET * schedule.dt)
        budget_ms = min(plant.revision.budget_ms, 1e3 * left)
        tick = Tick(arguments, number, budget_ms, self._client, None, now, 0, schedule.short_gap)
        result = await self._ticker.run_linked(self._served, plant, tick)
        schedule.last_solved = number
        return config, arguments["u_prev"], result

    async def _write_inputs(
        self, writer: Writer, raws: dict[Signal, float], started: float, dt: float
    ) -> None:
        if (wait := self._written_at + CLOSEST_WRITES * dt - perf_counter()) > 0:
            await asyncio.sleep(wait)  # the last write was late, and two together would be a burst
        self._check_in_time(started, dt)
        self._written_at = perf_counter()
        try:
            # Past this, the connection is dropped with whatever it has not yet sent.
            async with asyncio.timeout(max(dt, SHORTEST_AGE_SECONDS)):
                self._readings.note_written(await writer.write_inputs(raws, dt), self._written_at)
        except LinkError as error:
            await self._try_to_report(Code.NOT_WRITTEN)
            raise LinkError(f"a write failed: {error}") from None
        self.health.writes += 1

    def _check_in_time(self, started: float, dt: float) -> None:
        limit = min(max(dt, SHORTEST_AGE_SECONDS), self._file.age_limit(dt))
        if perf_counter() - started > limit:
            raise _NoInput(Code.NOT_SOLVED, f"the tick took over {limit:g} s, so its input was out of date")

    async def _note_no_input(self, reason: _NoInput) -> None:
        self.health.failed_ticks += 1
        dt = self._config.model.dt
        awaits_messages = (
            reason.code == Code.READINGS_LOST
            and not self._wire.is_polled
            and perf_counter() < self._connected_at + self._file.age_limit(dt)
        )
        self._log.note_problem(explain(reason), is_expected=awaits_messages)
        if self._writer:
            await self._writer.report(reason.code, dt)

    async def _try_to_report(self, code: Code) -> None:
        if self._writer:
            with suppress(Exception):
                await self._writer.report(code, self._config.model.dt)
