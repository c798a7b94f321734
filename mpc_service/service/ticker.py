"""Runs ticks: on the event loop when they are easy, in a thread when not, and in order for each plant."""

import asyncio
import logging
from collections.abc import Awaitable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from orjson import OPT_SERIALIZE_NUMPY, dumps

from mpc_service.result import Result, answer_fields
from mpc_service.service.parsing import parse_tick
from mpc_service.service.plant import Plant, Revision
from mpc_service.service.refusal import Refusal
from mpc_service.service.registry import Registry, Served

# The longest that one plant's solve keeps the event loop from everyone else.
SLICE_MS = 0.3
LARGEST_SLICED_BODY = 16_384
STATUS_LINES_A_MINUTE = 20

log = logging.getLogger("mpc_service")


@dataclass(slots=True)
class Tick:
    number: int | None
    budget_ms: float | None
    arguments: dict[str, Any]
    arrived: float
    size: int

    def budget_left_ms(self, plant: Plant) -> float:
        budget = plant.revision.budget_ms if self.budget_ms is None else self.budget_ms
        left = budget - 1e3 * (perf_counter() - self.arrived)
        return left if left > 0 else 0.0


class Ticker:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._recorder = registry.recorder
        self._tasks_go_first = False
        self._max_budget_ms = registry.settings.max_budget_ms
        # Threads start on demand and a plant uses one at most, so no tick ever waits for a free one.
        self._threads = ThreadPoolExecutor(registry.settings.max_plants, thread_name_prefix="solve")

    def run(self, served: Served, name: str, body: bytes | str, arrived: float) -> bytes | Awaitable[bytes]:
        """The answer or, if that takes waiting, something to await at once. Both may raise Refusal."""
        number, budget_ms, arguments = parse_tick(body, self._max_budget_ms)
        tick = Tick(number, budget_ms, arguments, arrived, len(body))
        plant = served.plants.get(name) or self._registry.add_plant(served, name)
        if plant.pending:
            return self._run_in_turn(served, plant, tick, attempted=False)
        try:
            answer = self._attempt(served, plant, tick)
        except BaseException:
            self._registry.drop_if_unused(served, plant)
            raise
        return answer or self._run_in_turn(served, plant, tick, attempted=True)

    def run_at_once(self, served: Served, name: str, body: bytes, arrived: float) -> bytes | None:
        """None leaves the tick to `run`: it must wait, is refused, or is the first of its plant."""
        plant = served.plants.get(name)
        if plant is None or plant.pending or self._tasks_go_first or len(body) > LARGEST_SLICED_BODY:
            return None
        try:
            number, budget_ms, arguments = parse_tick(body, self._max_budget_ms)
            return self._attempt(served, plant, Tick(number, budget_ms, arguments, arrived, len(body)))
        except Refusal:
            return None

    def let_tasks_go_first(self) -> None:
        """A request was just handed to a task. Until that has run, `run_at_once` would overtake it."""
        self._tasks_go_first = True
        asyncio.get_running_loop().call_soon(setattr, self, "_tasks_go_first", False)

    async def _run_in_turn(self, served: Served, plant: Plant, tick: Tick, attempted: bool) -> bytes:
        try:
            async with plant.turn():
                answer = None if attempted else self._attempt(served, plant, tick)
                if answer is not None:
                    return answer
                solving = asyncio.get_running_loop().run_in_executor(self._threads, self._solve, plant, tick)
                return self._finish(served, plant, tick, *await solving)
        finally:
            self._registry.drop_if_unused(served, plant)

    def _attempt(self, served: Served, plant: Plant, tick: Tick) -> bytes | None:
        if tick.number is not None and plant.last_number is not None and tick.number <= plant.last_number:
            return _repeat(served, plant, tick.number, plant.last_number)
        if plant.revision is not served.revision:
            plant.move_to(served.revision)
        # After a hard tick the next is likely hard too, and an attempt that fails is work thrown away.
        if plant.is_hard or tick.size > LARGEST_SLICED_BODY or not plant.revision.can_slice:
            return None
        memory = plant.loop.snapshot() if self._recorder else b""
        try:
            result = plant.loop.attempt(SLICE_MS, time_budget_ms=tick.budget_left_ms(plant), **tick.arguments)
        except ValueError as error:
            raise Refusal(422, str(error)) from None
        plant.is_hard = result is None
        return None if result is None else self._finish(served, plant, tick, result, memory)

    def _solve(self, plant: Plant, tick: Tick) -> tuple[Result, bytes]:
        memory = plant.loop.snapshot() if self._recorder else b""
        try:
            return plant.loop.step(time_budget_ms=tick.budget_left_ms(plant), **tick.arguments), memory
        except ValueError as error:
            raise Refusal(422, str(error)) from None

    def _finish(self, served: Served, plant: Plant, tick: Tick, result: Result, memory: bytes) -> bytes:
        answer = dumps(answer_fields(result), option=OPT_SERIALIZE_NUMPY)
        revision, arguments = plant.revision, tick.arguments
        budget_ms = revision.budget_ms if tick.budget_ms is None else tick.budget_ms
        now = plant.last_seen = perf_counter()
        if tick.number is not None:
            plant.last_number, plant.numbered_answer = tick.number, answer
        if self._recorder:
            plant.last_record = self._recorder.tick(
                revision.number,
                revision.design.config,
                plant.name,
                previous=plant.last_record,
                memory=memory if plant.ticks else None,
                request={**arguments, "tick": tick.number, "time_budget_ms": budget_ms},
                stopped_at=result._stopped_at,
                answer=answer,
            )
        plant.ticks += 1
        plant.answering_loop, plant.is_hard = plant.loop, result.solve_time_us > 1e3 * SLICE_MS
        plant.last_result, plant.last_limits = result, arguments.get("limits")
        # The answer goes out first: the plant is waiting for it, and not for the bookkeeping.
        asyncio.get_running_loop().call_soon(_account, served, plant, revision, tick, result, budget_ms, now)
        return answer


def _account(
    served: Served, plant: Plant, revision: Revision, tick: Tick, result: Result, budget_ms: float, now: float
) -> None:
    if plant.revision is revision and plant.ticks:
        state = tick.arguments.get("x") if result.x_estimate is None else result.x_estimate
        sample = (now, result.status, result.solve_time_us, budget_ms, state, result.u)
        plant.history.append(dumps(sample, option=OPT_SERIALIZE_NUMPY))
    served.statistics.count(result, 1e3 * (now - tick.arrived) > budget_ms)
    if result.status != plant.logged_status:
        _log_status(plant, result, now)


def _repeat(served: Served, plant: Plant, number: int, last_number: int) -> bytes:
    if number < last_number:
        raise Refusal(
            409, f"tick: expected {last_number} or later, got {number}; reset the plant to count afresh"
        )
    plant.last_seen = perf_counter()
    served.statistics.repeated_ticks += 1
    return plant.numbered_answer


def _log_status(plant: Plant, result: Result, now: float) -> None:
    """A status that flaps on every tick is logged a few times a minute, not on every tick."""
    if now >= plant.log_window_end:
        plant.log_window_end, plant.log_lines_left = now + 60, STATUS_LINES_A_MINUTE
    if not plant.log_lines_left:
        return
    plant.log_lines_left -= 1
    notes = "".join(f", {c.constraint} of {c.name!r} at step {c.step}" for c in result.conflicts[:1])
    if not plant.log_lines_left:
        notes += "; further changes in this minute are not logged"
    log.log(
        logging.INFO if result.status == "solved" else logging.WARNING,
        "controller %r, plant %r: %s -> %s (%s)%s",
        *(plant.revision.name, plant.name, plant.logged_status, result.status, result.source, notes),
    )
    plant.logged_status = result.status
