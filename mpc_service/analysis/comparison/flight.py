"""The ticks of one closed loop, kept so that every method can be asked the same questions."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

from mpc_service.analysis.simulation import simulate
from mpc_service.formulation.design import Design
from mpc_service.runtime.loop import Loop
from mpc_service.runtime.memory.values import Memory
from mpc_service.runtime.result import Result


@dataclass(frozen=True, eq=False)
class Flight:
    design: Design
    ticks: list[dict[str, Any]]
    flown: list[Result]
    stopped: str | None

    @classmethod
    def of(cls, design: Design, steps: int | None) -> Self:
        """Without a deadline, so that a busy machine flies the same path."""
        loop, ticks, flown = Loop(design), [], []

        def step(**tick: Any) -> Result:
            flown.append(loop.step(**tick, stop_at=0))
            ticks.append(tick)
            return flown[-1]

        run = simulate(design.config, step, steps=steps)
        return cls(design, ticks[: run.steps], flown[: run.steps], run.stopped)

    def answers(self, loop: Loop, stop_at: int | None = None) -> Iterator[tuple[Result, bool]]:
        """Each with whether it was handed over to ADMM. The loop goes on from the flown input."""
        for tick, flown in zip(self.ticks, self.flown, strict=True):
            handovers = loop.handovers
            answer = loop.step(**tick, stop_at=stop_at)
            loop.adopt_input(flown.u)
            yield answer, loop.handovers > handovers

    def memory_before(self, tick: int) -> Memory:
        loop = Loop(self.design)
        for _ in islice(self.answers(loop, stop_at=0), tick):
            pass
        return loop.memory
