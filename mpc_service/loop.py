"""One plant's control loop: its warm start and memory, over a shared Design."""

from typing import Any, cast

import numpy as np

from mpc_service import _native
from mpc_service.config.schema import Array
from mpc_service.design import Design
from mpc_service.formulation.kernel_data import RowLimits
from mpc_service.result import Result
from mpc_service.tick_limits import read_limits, row_limits


class Loop:
    """For one thread at a time. A tick that raises ValueError has changed nothing."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._native = _native.Loop(design.native)
        self._solve = self._native.step

    def step(
        self,
        x: object = None,
        r: object = None,
        u_prev: object = None,
        y: object = None,
        d: object = None,
        u_ref: object = None,
        price: object = None,
        limits: object = None,
        time_budget_ms: object = None,
        trajectory: object = False,
        stop_at: int | None = None,
        slice_ms: float | None = None,
    ) -> Result:
        """`stop_at`, a recorded `Result._stopped_at`, stands in for the clock. `slice_ms` is for `attempt`."""
        if y is None and limits is None and trajectory is False:
            return self._solve(x, u_prev, r, d, u_ref, price, None, None, time_budget_ms, stop_at, slice_ms)  # type: ignore[return-value]
        if y is not None:
            raise ValueError("y: measurements need an `estimator` in the config; without one, send the state x")
        if not isinstance(trajectory, bool | np.bool_ | None):
            raise ValueError("trajectory: expected true or false")
        changed = None if limits is None else self._row_limits(limits, u_prev)
        result = self._solve(x, u_prev, r, d, u_ref, price, None, changed, time_budget_ms, stop_at, slice_ms)
        if result is not None and trajectory:
            self._add_plan(result)
        return cast(Result, result)

    def attempt(self, slice_ms: float, **tick: Any) -> Result | None:
        """The tick's answer if it is ready within `slice_ms`. Otherwise None, and nothing has changed."""
        return self.step(slice_ms=slice_ms, **tick)

    def reset(self) -> None:
        self._native.reset()

    def snapshot(self) -> bytes:
        return self._native.snapshot()

    def restore(self, saved: bytes) -> None:
        self._native.restore(saved)

    @property
    def last_input(self) -> Array:
        return self._native.last_input()

    def adopt_input(self, u: object) -> None:
        self._native.adopt_input(u)

    def _row_limits(self, limits: object, u_prev: object) -> RowLimits:
        design = self.design
        previous = self.last_input if u_prev is None else u_prev
        return row_limits(design.config, design.row_table, design.kernel, read_limits(design.config, limits), previous)

    def _add_plan(self, result: Result) -> None:
        design = self.design
        moves, variables, live, values = self._native.plan()
        with np.errstate(all="ignore"):
            if isinstance(design.states_from_t, np.ndarray):
                centre = design.states_from_t[:, live.astype(np.intp)] @ values
            else:
                centre = design.states_from_t @ np.bincount(live.astype(np.intp), values, design.kernel.parameters)
            result.x_plan = (centre + design.states_from_x @ variables).reshape(design.config.horizon + 1, -1)
        result.u_plan = moves.reshape(design.kernel.moves, -1)[design.kernel.move_of_step]
