"""The public face: one controller for many plants that share a cost."""

import os
import time
from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from mpc_service.config import load_config, parse_config
from mpc_service.config.schema import Config
from mpc_service.formulation.design import Design
from mpc_service.model.state_space import ConfigError
from mpc_service.runtime.fleet.request import Ticks, checked_ticks
from mpc_service.runtime.fleet.result import FleetResult
from mpc_service.runtime.fleet.tick import step_fleet
from mpc_service.runtime.loop import Loop


class Fleet:
    """Plants of one config, whose `fleet` section puts a cost on their total. For one thread at a time.

    The rounds run on `threads` threads, by default one a core. The answer does not depend on that number.
    A pickled or deep copy carries on from the same memory.
    """

    def __init__(self, config: Config, *, threads: int | None = None) -> None:
        if config.fleet is None:
            raise ConfigError(
                f"{config.name}: a Fleet needs the section `fleet`, such as {{total: [1], weight: 0.01}}"
            )
        if threads is not None and not (type(threads) is int and threads > 0):
            raise ValueError(f"threads: expected a whole number, 1 or more, got {threads!r}")
        self.config = config
        self._design, self._threads = Design(config), threads
        self._loops: dict[str, Loop] = {}
        self._is_busy = False

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Self:
        """From a YAML or JSON file, or the name of a bundled config. Raises ConfigError."""
        return cls(load_config(path), threads=threads)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any], *, threads: int | None = None) -> Self:
        """From the same keys as a file. Raises ConfigError."""
        return cls(parse_config(document), threads=threads)

    def step(
        self, plants: Ticks, load: ArrayLike | None = None, *, time_budget_ms: float | None = None
    ) -> FleetResult:
        """Every plant's input. `plants` has the keywords of `Controller.step` under each plant's name.

        A new name joins, and one that is left out is forgotten. `load` is what others add to the total, along
        the horizon. A bad argument raises ValueError, names its plant, and changes nothing.
        """
        start, ticks = time.perf_counter(), checked_ticks(plants)
        if self._is_busy:
            raise RuntimeError("this fleet is in the middle of a tick in another thread")
        self._is_busy = True
        try:
            design, threads = self._design, self._threads
            loops = {name: self._loops.get(name) or Loop(design) for name in ticks}
            result = step_fleet(design, loops, ticks, load, time_budget_ms, start=start, threads=threads)
            self._loops = loops
            return result
        finally:
            self._is_busy = False

    def reset(self) -> None:
        """Forgets every plant."""
        self._loops = {}
