"""What the service keeps for each plant, and the revision of the controller that it runs on."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from mpc_service.design import Design
from mpc_service.loop import Loop
from mpc_service.result import Result
from mpc_service.service.refusal import Refusal

HISTORY_TICKS = 150
MAX_WAITING = 64


@dataclass(frozen=True, slots=True, eq=False)
class Revision:
    """One config of one controller. `number` is unique within the process."""

    name: str
    number: int
    design: Design
    budget_ms: float
    can_slice: bool  # small enough for the solver to stop within a slice of the event loop's time


class Plant:
    """Belongs to the event loop; only `loop` is ever lent to a thread, during the plant's turn."""

    def __init__(self, name: str, revision: Revision) -> None:
        self.name = name
        self.pending = 0  # requests that hold the turn or wait for it
        self._lock = asyncio.Lock()
        self.last_seen = 0.0
        self.log_window_end = 0.0
        self.log_lines_left = 0
        self.restart(revision)

    def restart(self, revision: Revision) -> None:
        self.revision = revision
        self.loop = Loop(revision.design)
        self.answering_loop: Loop | None = None  # the one that last answered; it outlasts refused ticks
        self.ticks = 0
        self.is_hard = False
        self.last_number: int | None = None
        self.numbered_answer = b""
        self.last_result: Result | None = None
        self.last_limits: Any = None
        self.logged_status = "solved"
        self.last_record = 0  # the recorder's number for the last tick of `loop`
        self.history: deque[bytes] = deque(maxlen=HISTORY_TICKS)  # bytes cost the garbage collector nothing

    def move_to(self, revision: Revision) -> None:
        """The tick numbers carry on, and so does the last input where it fits, so that there is no bump."""
        old, new = self.revision.design.config.model, revision.design.config.model
        loop = Loop(revision.design)
        if self.answering_loop and self.answering_loop.design.config.model.nu == new.nu:
            loop.adopt(self.answering_loop)
        if (new.states, new.inputs) != (old.states, old.inputs):
            self.history.clear()
        self.revision, self.loop, self.last_record, self.last_limits = revision, loop, 0, None

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """First come, first served. A request that never awaits needs no turn while `pending` is 0."""
        if self.pending > MAX_WAITING:
            raise Refusal(429, f"plant: {MAX_WAITING} of its requests are waiting already")
        self.pending += 1
        try:
            async with self._lock:
                yield
        finally:
            self.pending -= 1
