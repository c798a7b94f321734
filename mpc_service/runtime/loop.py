"""One plant's control loop: its warm start and memory, over a shared Design."""

import math
import time
from typing import Any

import numpy as np

from mpc_service.formulation.design import Design
from mpc_service.model.state_space import Array
from mpc_service.runtime.arguments import LoopArguments, TickArguments
from mpc_service.runtime.memory.moving import move_memory
from mpc_service.runtime.memory.snapshot import Layout, pack_history, read_snapshot, write_block
from mpc_service.runtime.memory.values import Memory
from mpc_service.runtime.native import native_loop
from mpc_service.runtime.preparation import Preparation, Signals
from mpc_service.runtime.result import Result
from mpc_service.runtime.signature import takes_fields_of
from mpc_service.runtime.tick_limits import read_limits, row_limits
from mpc_service.runtime.tick_tables import TableReader
from mpc_service.runtime.tick_values import coerce_budget

_BEFORE_THE_FIRST_STEP = 1  # a solve that stops at this checkpoint gives the fallback
_FLAG = (bool, np.bool_, type(None))


class Loop:
    """For one thread at a time. A tick that raises ValueError has changed nothing."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._native = native_loop(design)
        is_prepared = design.config.prepared_by
        self._preparation = Preparation(design) if is_prepared else None
        self._read_tables = TableReader(design.config).read
        # The whole tick in C. It returns NotImplemented, and does nothing, for a tick that needs `full_step`.
        self.plain_step = (lambda *_: NotImplemented) if self._preparation else self._native.plain_step
        self._layout = Layout.of(self._native)
        self._packed_layout = self._layout.pack()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design,), self.memory

    def __setstate__(self, memory: Memory) -> None:
        self.recall(memory)

    @takes_fields_of(LoopArguments, shortcut="plain_step")
    def step(self, tick: LoopArguments) -> Result:
        return self.full_step(tick, tick.stop_at, tick.slice_ms)

    def reset(self) -> None:
        self._native.reset()
        if self._preparation:
            self._preparation.reset()

    def snapshot(self) -> bytes:
        """The memory, quickly. `read_snapshot` gives its values."""
        kernel = self._packed_layout + self._native.snapshot()
        return kernel + pack_history(self._preparation.history) if self._preparation else kernel

    def restore(self, saved: bytes) -> None:
        if not saved.startswith(self._packed_layout):
            raise ValueError("the snapshot is from a controller of another size")
        self.recall(read_snapshot(self.design.config, saved))

    @property
    def memory(self) -> Memory:
        return read_snapshot(self.design.config, self.snapshot())

    def recall(self, memory: Memory) -> None:
        """Carries on from a memory of this config's signals."""
        self._native.restore(write_block(self.design.config, self._layout, memory))
        if self._preparation:
            self._preparation.history = memory.history

    @property
    def last_input(self) -> Array:
        return self._native.last_input()

    def adopt_input(self, u: object) -> None:
        """As if the last tick had returned `u`."""
        self._native.adopt_input(u)

    def follows_on(self, x: object, y: object, u_prev: object) -> bool:
        """Whether a tick's signals show that it comes straight after the last one. Changes nothing."""
        try:
            return bool(self._preparation and self._preparation.follows_on(x, y, u_prev, self.last_input))
        except ValueError:
            return False  # the tick itself will be refused

    @property
    def forecast_errors(self) -> dict[str, list[Array]]:
        """What `follows_on` goes by: for "x", "y" and "u_prev", the latest ticks' errors, oldest first."""
        return self._preparation.continuity.errors if self._preparation else {}

    @forecast_errors.setter
    def forecast_errors(self, errors: dict[str, list[Array]]) -> None:
        if self._preparation:
            self._preparation.continuity.errors = errors

    def forget_stale(self) -> None:
        """For a memory that has missed ticks. Keeps the last input; the next tick starts from rest."""
        self.recall(Memory(self.last_input))

    def adopt(self, old: "Loop") -> None:
        """Carries on from another controller, by signal name. Where that fails, as `forget_stale` does."""
        memory = old.memory
        if memory.history.is_first_tick:
            self.reset()
        else:
            self.recall(move_memory(memory, old.design, self.design))

    def full_step(
        self, tick: TickArguments, stop_at: int | None = None, slice_ms: float | None = None
    ) -> Result:
        start, design = time.perf_counter(), self.design
        if tick.y is not None and design.config.estimator is None:
            raise ValueError(
                "y: measurements need an `estimator` in the config; without one, send the state x"
            )
        if not isinstance(tick.trajectory, _FLAG):
            raise ValueError("trajectory: expected true or false")
        given = tick.time_budget_ms
        budget = design.config.solver.time_budget_ms if given is None else coerce_budget(given)
        tables = None if tick.limits is None else read_limits(design.config, tick.limits)
        stages = self._read_tables(tick)
        prepared = (
            self._preparation.prepare(tick, tables, stages, self.last_input) if self._preparation else None
        )
        signals = Signals(tick.x, tick.u_prev, tick.r, tick.d, tick.u_ref, tick.price)
        if prepared:
            signals, stages = prepared.signals, prepared.tables
            if prepared.is_undefined:
                stop_at, slice_ms = _BEFORE_THE_FIRST_STEP, None
        changed = None
        if tables:
            changed = row_limits(
                design, tables, self.last_input if signals.u_prev is None else signals.u_prev
            )

        spent_ms = 1e3 * (time.perf_counter() - start)
        result = self._native.solve(*signals, changed, max(budget - spent_ms, 0.0), stop_at, slice_ms, stages)
        if result is None:
            return None  # type: ignore[return-value]  # only with `slice_ms`
        result.solve_time_us += 1e3 * spent_ms
        if self._preparation and prepared:
            if prepared.is_undefined:
                result.status, result._stopped_at = "numerical_error", 0
                result.objective = result.primal_residual = result.dual_residual = math.nan
            self._preparation.commit(prepared, result)
        if tick.trajectory:
            self._add_plan(result)
            if prepared and prepared.is_undefined and result.x_plan is not None:
                result.x_plan[:] = math.nan
        return result

    def _add_plan(self, result: Result) -> None:
        design, (moves, *parts) = self.design, self._native.plan()
        with np.errstate(all="ignore"):
            result.x_plan = None if design.config.model.process else design.planned_states(*parts)
        result.u_plan = moves.reshape(design.kernel.moves, -1)[design.kernel.move_of_step]
