"""What an estimator, a target and a tick's limits add to a plain tick, and what set-up takes."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.footprint.flight import Tick, scenario
from benchmarks.reporting import print_machine, print_table, verdict
from benchmarks.ticks.cases import plant_configs
from benchmarks.ticks.measure import pause
from benchmarks.ticks.report import geometric_mean
from mpc_service import ConfigError, Controller
from mpc_service.config import parse_config
from mpc_service.config.schema import Config
from mpc_service.model.state_space import Array

PASSES, MOST_TICKS, SMALL_PLAN = 3, 100, 50  # the last is in planned inputs


def changed(config: Config, **keys: Any) -> Config:
    return parse_config({**config.document, **keys})


def flown(config: Config, ticks: list[Tick], is_paced: bool) -> tuple[float, Array]:
    """The mean of each tick's best time in µs, and the inputs."""
    config = replace(config, solver=replace(config.solver, time_budget_ms=1000.0))
    times, inputs = np.empty((PASSES, len(ticks))), np.empty((len(ticks), config.model.nu))
    for own in times:
        controller = Controller(config)
        for k, tick in enumerate(ticks):
            x, y, r, limits = map(tick.get, ("x", "y", "r", "limits"))
            if is_paced:
                pause()
            start = time.perf_counter_ns()
            result = controller.step(x, r, y=y, limits=limits)
            own[k], inputs[k] = time.perf_counter_ns() - start, result.u
    return float(times.min(axis=0).mean() / 1e3), inputs


def compared(config: Config) -> list[float]:
    """The estimator starts from the true state and meets no noise, so with `target: true` in both, it changes
    nothing. That gives the error."""
    aimed = changed(config, target=True)
    estimated = changed(aimed, estimator={"x0": config.simulation.x0})
    plain_ticks, (ticks, _) = (scenario(config, MOST_TICKS)[0], scenario(estimated, MOST_TICKS))
    expected = np.array([result.u for result in scenario(aimed, MOST_TICKS)[1]])
    limited = [{**tick, "limits": {"u": {"max": config.constraints.u.max}}} for tick in plain_ticks]
    (plain, plain_u), (whole, u) = flown(config, plain_ticks, False), flown(estimated, ticks, False)
    paced = flown(estimated, ticks, True)[0] / flown(config, plain_ticks, True)[0]
    with_limits, limited_u = flown(config, limited, False)
    error = max(np.abs(u - expected).max(), np.abs(limited_u - plain_u).max()) / np.abs(expected).max()
    return [plain, whole, whole / plain, paced, with_limits / plain, error]


def set_up_ms(config: Config) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        Controller(config)
        times.append(time.perf_counter() - start)
    return 1e3 * min(times)


def main() -> None:
    rows, set_ups = {}, {}
    with threadpool_limits(1):
        for name, config in plant_configs().items():
            config = changed(
                config, simulation={**config.document["simulation"], "plant": "linear", "noise": None}
            )
            if len(config.move_blocks) * config.model.nu <= SMALL_PLAN:
                set_ups[name] = set_up_ms(config)
            try:
                rows[name] = compared(config)
            except ConfigError as error:
                print(f"{name} is left out: {error}")
    print_machine("numpy")
    means = [*map(geometric_mean, np.array([*rows.values()]).T[:-1]), max(row[-1] for row in rows.values())]
    header = ["Plant", "Plain, µs", "With both, µs", "Ratio", "Ratio, paced", "Ratio with limits", "Error"]
    table = ([name, *row[:-1], f"{row[-1]:.0e}"] for name, row in (rows | {"Geometric mean": means}).items())
    print_table("An estimator and a target, or a tick's limits, over a plain tick", header, table)
    print_table(f"Set-up, with up to {SMALL_PLAN} planned inputs", ["Plant", "ms"], set_ups.items())
    set_up = geometric_mean(set_ups.values())
    targets = [
        ["An estimator and a target, over a plain tick", means[2], "at most 4", verdict(means[2] <= 4)],
        ["Set-up, ms", set_up, "at most 10", verdict(set_up <= 10)],
    ]
    print_table("Targets", ["Measure", "Measured", "Target", ""], targets)


if __name__ == "__main__":
    main()
