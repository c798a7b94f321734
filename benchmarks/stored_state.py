"""What --state adds to an HTTP tick's round trip on loopback, beside a service without it."""

import argparse
import json
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing
from itertools import cycle
from pathlib import Path

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

from benchmarks.reporting import print_machine, print_table, verdict
from benchmarks.ticks.cases import closed_loop
from benchmarks.wire import HttpWire, tick_bodies
from mpc_service.config import load_config
from tests.support.servers import running_service

ROUTE = "/v1/controllers/quadcopter/step"
PLANTS = (1, 20, 200)
TARGET = 0.10
STORED_WITHIN_SECONDS = 1.0


def turn(port: int, plants: int, bodies: list[bytes], seconds: float) -> list[float]:
    """Round trips in microseconds. The plants take turns, each on its own connection, with no pause."""
    with ExitStack() as stack:
        wires = [stack.enter_context(HttpWire(port, f"{ROUTE}?plant={plant}")) for plant in range(plants)]
        times, end = [], time.perf_counter() + seconds
        for body in cycle(bodies):
            for wire in wires:
                message, start = wire.encode(body), time.perf_counter()
                wire.exchange(message)
                times.append(1e6 * (time.perf_counter() - start))
            if time.perf_counter() > end:
                break
    return times


def first_inputs(port: int, bodies: list[bytes]) -> list[list[float]]:
    with HttpWire(port, f"{ROUTE}?plant=checked") as wire:
        return [orjson.loads(wire.exchange(wire.encode(body)))["u"] for body in bodies]


def stored_ticks(folder: str) -> int:
    with closing(sqlite3.connect(Path(folder, "state.sqlite3"))) as database:
        return sum(json.loads(row)["ticks"] for (row,) in database.execute("SELECT value FROM plants"))


def measure(plants: int, rounds: int, seconds: float, parent: Path | None) -> list[object]:
    """The services take turns, so that a change in the machine's pace hits both alike."""
    case = closed_loop("quadcopter", load_config("quadcopter"))
    bodies = tick_bodies(case)
    with (
        tempfile.TemporaryDirectory(dir=parent) as folder,
        running_service("quadcopter") as plain,
        running_service("quadcopter", "--state", folder) as storing,
    ):
        error = max(case.error(np.array(first_inputs(each.port, bodies))) for each in (plain, storing))
        without, with_state = [], []
        for _ in range(rounds):
            without += turn(plain.port, plants, bodies, seconds)
            with_state += turn(storing.port, plants, bodies, seconds)
            # Its last write must not fall in the other's turn.
            time.sleep(STORED_WITHIN_SECONDS)
        storing.kill()
        lost = len(bodies) + len(with_state) - stored_ticks(folder)
    costs = [summary(with_state) / summary(without) - 1 for summary in (np.median, np.mean)]
    return [
        plants,
        *(float(np.median(times)) for times in (without, with_state)),
        *(f"{cost:+.1%}" for cost in costs),
        *(float(np.percentile(times, 99)) for times in (without, with_state)),
        f"{error:.0e}",
        lost,
        verdict(max(costs) < TARGET and not lost),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stored_state", description=__doc__)
    parser.add_argument("--rounds", type=int, default=10, help="turns of each service")
    parser.add_argument("--seconds", type=float, default=2.0, help="the length of a turn")
    parser.add_argument("--plants", type=int, nargs="+", default=PLANTS)
    parser.add_argument("--folder", type=Path, help="on the disk to try; default: the temporary folder")
    given = parser.parse_args()
    with threadpool_limits(1):
        rows = [measure(plants, max(given.rounds, 1), given.seconds, given.folder) for plants in given.plants]
    print_machine("uvicorn")
    header = ["plants", "median", "with `--state`", "cost", "cost in the mean", "p99", "with `--state`"]
    print_table(
        f"HTTP round trip (µs). The target is a cost under {TARGET:.0%}",
        [*header, "error", "ticks not stored a second later", ""],
        rows,
    )


if __name__ == "__main__":
    main()
