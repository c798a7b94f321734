"""When a link ticks: on a fixed grid, so that lateness never adds up."""

import math
from dataclasses import dataclass

# In shares of dt. A tick that cannot start within this is skipped.
LATEST_START = 0.5


@dataclass(slots=True)
class Schedule:
    dt: float
    origin: float  # the time of tick 0
    number: int = 0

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
