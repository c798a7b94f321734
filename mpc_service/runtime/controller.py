"""The public face: a controller for one plant."""

import os
from collections.abc import Mapping
from typing import Any, Self

from mpc_service.config import load_config, parse_config
from mpc_service.config.schema import Config
from mpc_service.formulation.design import Design
from mpc_service.runtime.arguments import TickArguments
from mpc_service.runtime.loop import Loop
from mpc_service.runtime.native import step_natively
from mpc_service.runtime.result import Result
from mpc_service.runtime.signature import takes_fields_of


class Controller:
    """Builds its QP once, then answers a tick at a time. For one plant, and one thread at a time.

    A pickled or deep copy carries on from the same memory.
    """

    __slots__ = ("__dict__", "__weakref__", "_native")

    def __init__(self, config: Config) -> None:
        self.config = config
        self._loop = Loop(Design(config))
        self._loop.warm_up()
        self._native = self._loop._native

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._native = self._loop._native

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """From a YAML or JSON file, or the name of a bundled config. Raises ConfigError."""
        return cls(load_config(path))

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """From the same keys as a file. Raises ConfigError."""
        return cls(parse_config(document))

    @takes_fields_of(TickArguments)
    def step(self, tick: TickArguments) -> Result:
        """The input to apply at state `x`. A bad argument raises ValueError and changes nothing.

        `r`, `d`, `u_ref` and `price` are each one vector, or a list of them as a preview. Like `limits`,
        they last for this tick alone. See docs/reference/python.md.
        """
        return self._loop.full_step(tick)

    def reset(self) -> None:
        """Forgets the warm start, the last plan, the last input and the estimate."""
        self._loop.reset()


step_natively(Controller, TickArguments)
