"""When a link ticks: on a fixed grid, so that lateness never adds up."""

import math
from dataclasses import dataclass
from typing import Self

# In shares of dt. A tick that cannot start within this is skipped.
LATEST_START = 0.5
# Links take turns within this time, so that none waits for the others' ticks.
SPREAD_SECONDS = 0.1
# Through a gap within either of these, the plant is taken to have held its inputs.
SHORT_GAP_TICKS, SHORT_GAP_SECONDS = 10, 0.5


@dataclass(slots=True)
class Schedule:
    dt: float
    origin: float  # the time of tick 0
    number: int = 0
    last_solved: int | None = None  # below 0 if that was before a restart

    @classmethod
    def starting(cls, dt: float, now: float, turn: float, last_tick: float | None) -> Self:
        """`turn` is from 0 to 1. After a restart, `last_tick` keeps two ticks from coming too close."""
        spread, earliest = min(dt, SPREAD_SECONDS), now if last_tick is None else max(now, last_tick + dt)
        origin = earliest + (turn * spread - earliest) % spread
        return cls(dt, origin, 0, None if last_tick is None else round((last_tick - origin) / dt))

    @property
    def short_gap(self) -> int:
        """The ticks left out since the last one solved, or 0 if they are too many to predict through."""
        gap = 0 if self.last_solved is None else self.number - self.last_solved - 1
        return gap if gap <= max(SHORT_GAP_TICKS, SHORT_GAP_SECONDS / self.dt) else 0

    @property
    def due(self) -> float:
        return self.origin + self.number * self.dt

    def skip_missed(self, now: float) -> int:
        missed = max(math.ceil((now - self.due) / self.dt - LATEST_START), 0)
        self.number += missed
        return missed

    def change_dt(self, dt: float, now: float) -> None:
        """The next tick is one new dt after the last, or now if that is past."""
        if dt != self.dt:
            due = max(self.due - self.dt + dt, now)
            self.dt, self.origin = dt, due - self.number * dt
