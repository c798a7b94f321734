"""What a config's scenario tells the controller at each tick."""

from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpc_service.config.schema import Config, Schedule
from mpc_service.model.state_space import Array, ConfigError


def values_at(schedule: Schedule, ticks: ArrayLike) -> Array:
    """One vector for a tick, or a row each for several."""
    if isinstance(ticks, int):  # several times as quick
        row: Array = schedule.values[bisect_right(schedule.ticks, ticks) - 1]
        return row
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
    if np.count_nonzero(settings.prices.values != config.cost.price):
        arguments["price"] = send(settings.prices, 0)
    if settings.arrival is not None and 0 < settings.arrival - tick < config.horizon:
        arguments["limits"] = {"x": _arriving_limits(config, settings.arrival - tick)}
    return arguments


def _arriving_limits(config: Config, steps_left: int) -> dict[str, Array]:
    """The terminal box at the step of arrival. A receding horizon alone would put that off for ever."""
    states, terminal, always = config.model.states, config.constraints.terminal, config.constraints.x
    if not terminal.names or not set(terminal.names) <= set(states):
        raise ConfigError("simulation.arrival: needs constraints.terminal as min and max, or equals")
    lower, upper = np.tile(always.min, (steps_left + 1, 1)), np.tile(always.max, (steps_left + 1, 1))
    boxed = [states.index(name) for name in terminal.names]
    lower[-2, boxed] = np.maximum(always.min[boxed], terminal.limits.min)
    upper[-2, boxed] = np.minimum(always.max[boxed], terminal.limits.max)
    return {"min": lower, "max": upper}
