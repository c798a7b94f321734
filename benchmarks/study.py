"""`mpc-service study` on the Cessna: its memory as the runs grow, and two workers against one."""

import argparse
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.reporting import print_machine, print_table, verdict
from mpc_service.config import load_config

LEAST_SPEED_UP = 1.6
LARGEST_GROWTH = 0.1
SAMPLE_SECONDS = 0.5  # each sample takes time from a worker when there are two


class Measured(NamedTuple):
    runs: int
    workers: int
    seconds: float  # of the whole command: starting the cluster, flying, and writing the report
    parent_mb: float  # the peaks of resident memory
    worker_mb: float
    completed: int
    table: bytes


def measure(runs: int, workers: int) -> Measured:
    document = load_config("cessna").document
    study = {"runs": runs, "uncertain": document["study"]["uncertain"]}
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "cessna.json")).write_text(json.dumps({**document, "study": study}))
        command = [sys.executable, "-m", "mpc_service", "study", config, "--workers", str(workers), "--json"]
        with (printed := Path(folder, "findings.json")).open("w") as file:
            started = time.perf_counter()
            process = psutil.Popen([*command, "--out", Path(folder, "out")], stdout=file)
            parent, worker = _peaks(process)
            seconds = time.perf_counter() - started
        if process.returncode:
            raise SystemExit("the study failed")
        completed = json.loads(printed.read_text())["outcomes"]["completed"]
        table = Path(folder, "out/runs.csv").read_bytes()
    return Measured(runs, workers, seconds, parent / 1e6, worker / 1e6, completed, table)


def _peaks(process: psutil.Popen) -> tuple[int, int]:
    """Bytes of the process and of its largest child, until it ends."""
    parent = worker = 0
    while True:
        with suppress(psutil.Error):
            parent = max(parent, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        with suppress(psutil.TimeoutExpired):
            process.wait(SAMPLE_SECONDS)
            return parent, worker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    runs = parser.parse_args().runs
    print_machine("distributed", "numpy")
    few, *turns = measure(max(runs // 10, 2), 2), *(measure(runs, workers) for workers in (1, 2, 1, 2))
    one, two = (min(turns[first::2], key=lambda measured: measured.seconds) for first in (0, 1))
    header = ["runs", "workers", "seconds", "parent's peak MB", "a worker's peak MB", "completed"]
    print_table("The whole command", header, [measured[:-1] for measured in (few, *turns)])
    speed_up, same = one.seconds / two.seconds, one.table == two.table and two.completed == runs
    growth = max(two.parent_mb / few.parent_mb, two.worker_mb / few.worker_mb) - 1
    targets = [
        ["two workers against one", f"{LEAST_SPEED_UP} times", speed_up, verdict(speed_up >= LEAST_SPEED_UP)],
        [
            "peak memory, for ten times the runs",
            f"under {LARGEST_GROWTH:+.0%}",
            f"{growth:+.1%}",
            verdict(growth < LARGEST_GROWTH),
        ],
        [
            "runs.csv from one worker and from two",
            "the same",
            "the same" if same else "differ",
            verdict(same),
        ],
    ]
    print_table("Targets", ["measure", "target", "found", ""], targets)


if __name__ == "__main__":
    main()
