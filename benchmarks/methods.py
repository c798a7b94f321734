"""Each `solver.method` on the bundled scenarios, beside ADMM alone in the same run.

python -m benchmarks.methods [--tiny]
"""

import sys
from dataclasses import replace

from threadpoolctl import threadpool_limits

from benchmarks.reporting import print_machine, print_table
from mpc_service.analysis.comparison import compare
from mpc_service.config import load_config

# A config, its form, and the most ticks.
CASES = (
    ("aircraft", "dense", None),
    ("cessna", "dense", None),
    ("quadcopter", "dense", None),
    ("quadcopter", "sparse", None),
    ("car", "auto", None),
    ("lander", "sparse", None),
    ("building", "sparse", 6),
)
PASSES = 3
NO_DEADLINE_MS = 60_000


def rows_of(name: str, form: str, steps: int | None, passes: int) -> list[list[object]]:
    config = load_config(name)
    config = replace(config, solver=replace(config.solver, form=form, time_budget_ms=NO_DEADLINE_MS))
    runs = [compare(config, steps) for _ in range(passes)]
    first = runs[0]
    best_us = {
        method: min(run.methods[method].solve_time_us.mean for run in runs) for method in first.methods
    }
    return [
        [
            f"{name}, {first.form}",
            method,
            f"{outcome.statuses.get('solved', 0)} of {first.ticks}",
            outcome.handovers,
            outcome.iterations.mean,
            best_us[method],
            best_us[method] / best_us["admm"],
            f"{outcome.input_error:.0e}",
            f"{outcome.cost_error:.0e}",
        ]
        for method, outcome in first.methods.items()
    ]


def main(is_tiny: bool) -> None:
    with threadpool_limits(1):
        cases = (
            [(name, form, 3, 1) for name, form, _ in CASES[:4]] if is_tiny else [(*c, PASSES) for c in CASES]
        )
        rows = [row for case in cases for row in rows_of(*case)]
    print_machine("numpy")
    header = [
        "Scenario",
        "Method",
        "Solved",
        "Handed over",
        "Mean iterations",
        "Mean tick, µs",
        "Over ADMM's",
    ]
    print_table("Solver methods", [*header, "Input error", "Cost error"], rows)


if __name__ == "__main__":
    main("--tiny" in sys.argv[1:])
