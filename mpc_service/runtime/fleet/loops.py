"""The loops of a fleet's plants, over a shared Design."""

import os
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, get_args

import numpy as np

from mpc_service.formulation.design import Design
from mpc_service.runtime import _native
from mpc_service.runtime.fleet.request import Ticks, checked_ticks, coerce_load, refusal_for
from mpc_service.runtime.fleet.result import FleetResult
from mpc_service.runtime.loop import Loop
from mpc_service.runtime.memory.values import Memory
from mpc_service.runtime.result import Result, Status
from mpc_service.runtime.tick_values import coerce_budget

_STATUSES: tuple[Status, ...] = get_args(Status)
_WORST_FIRST: tuple[Status, ...] = ("numerical_error", "unbounded", "infeasible", "iteration_limit")
# Any slice makes a pass tentative, and this one never ends it.
_ENDLESS_SLICE_MS = 1e300


class Member(NamedTuple):
    loop: Loop
    native: _native.Member


class FleetLoops:
    """For one thread at a time. A tick that raises ValueError has changed nothing."""

    def __init__(self, design: Design, threads: int | None = None) -> None:
        assert design.fleet
        self.design, self._threads = design, threads
        self._shared, self._native = design.fleet, _native.FleetDesign(design.fleet)
        self.members: dict[str, Member] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design, self._threads), self.memories

    def __setstate__(self, memories: Mapping[str, Memory]) -> None:
        for name, memory in memories.items():
            self.join(name).recall(memory)

    @property
    def memories(self) -> dict[str, Memory]:
        """All that one tick leaves for the next."""
        return {name: member.loop.memory for name, member in self.members.items()}

    def join(self, name: str) -> Loop:
        member = self.members[name] = self._new_member()
        return member.loop

    def _new_member(self) -> Member:
        loop = Loop(self.design)
        return Member(loop, _native.Member(loop._native))

    def step(
        self, plants: object, load: object, time_budget_ms: object, stop_at: int | None = None
    ) -> FleetResult:
        """`stop_at` is a recorded `FleetResult._stopped_at`, which replaces the clock."""
        start, config = time.perf_counter(), self.design.config
        ticks, other = checked_ticks(plants), coerce_load(load, config.horizon)
        budget_ms = config.solver.time_budget_ms if time_budget_ms is None else coerce_budget(time_budget_ms)
        # Sums depend on their order in the last bit, and the caller's order should not matter.
        members = {name: self.members.get(name) or self._new_member() for name in sorted(ticks)}
        posing = time.perf_counter()
        _pose(members, ticks)
        now = time.perf_counter()
        # The answers take about as long to make as the ticks took to pose.
        left = 1e-3 * budget_ms - (now - start) - (now - posing) if stop_at is None else np.inf
        rounds, code, total = 0, 0, np.zeros(config.horizon)
        if members:
            natives, threads = [member.native for member in members.values()], self._threads or _cores()
            rounds, code, total = self._native.run(natives, other, left, stop_at or 0, threads)
        results = {name: members[name].loop.step(**tick, stop_at=0) for name, tick in ticks.items()}
        self.members = members

        with np.errstate(all="ignore"):
            shared_cost = self._shared.weight * float(np.sum((other + total) ** 2))
        objective = shared_cost + sum(results[name].objective for name in members)
        microseconds, status = 1e6 * (time.perf_counter() - start), _STATUSES[code]
        for result in results.values():
            result.solve_time_us = microseconds
        stopped_at = rounds if status == "time_limit" else 0
        status = _worst(results.values()) if status == "solved" else status
        return FleetResult(results, total, rounds, status, objective, microseconds, stopped_at)


def _pose(members: Mapping[str, Member], ticks: Ticks) -> None:
    for name, tick in ticks.items():
        try:
            members[name].loop.step(**tick, stop_at=0, slice_ms=_ENDLESS_SLICE_MS)
        except ValueError as error:
            raise refusal_for(name, error) from None


def _worst(results: Iterable[Result]) -> Status:
    found = {result.status for result in results}
    return next((status for status in _WORST_FIRST if status in found), "solved")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
