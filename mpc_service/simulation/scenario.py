"""What a config's scenario tells the controller at each tick."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.config.schema import Array, Config, Schedule


def values_at(schedule: Schedule, ticks: ArrayLike) -> Array:
    """One vector for a tick, or a row each for several."""
    return schedule.values[np.searchsorted(schedule.ticks, ticks, side="right") - 1]


def tick_arguments(config: Config, tick: int) -> dict[str, Any]:
    """The keywords of `Controller.step`, the measurement aside."""
    settings = config.simulation

    def send(schedule: Schedule, first_step: int) -> Array:
        if not settings.preview or len(schedule.ticks) == 1:
            return values_at(schedule, tick)
        return values_at(schedule, tick + first_step + np.arange(config.horizon + config.model.delay))

    arguments: dict[str, Any] = {"r": send(settings.references, 1)}
    if config.model.nd:
        arguments["d"] = send(settings.disturbances, 0)
    if (settings.prices.values != config.cost.price).any():
        arguments["price"] = send(settings.prices, 0)
    return arguments
