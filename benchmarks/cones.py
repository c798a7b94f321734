"""Cone programs beside SCS and Clarabel: SDPLIB and four generated classes, each answer checked outside."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from benchmarks.cone_problems import CLASSES, ConeProgram
from benchmarks.cone_solvers import Outcome, by_clarabel, by_ours, by_scs
from benchmarks.more_cases import VARIABLE, more_cases
from benchmarks.reporting import print_machine, print_table, verdict
from benchmarks.sdpa import read_sdpa

Run = Callable[[ConeProgram, float, float], Outcome]
SOLVERS: dict[str, Run] = {
    "solver": by_ours,
    "ADMM alone": partial(by_ours, method="admm"),
    "SCS": by_scs,
    "Clarabel": by_clarabel,
}
SECONDS = 5.0
# For SDPLIB: what each solver is asked for, and what the check then accepts.
TOLERANCE, MOST_ERROR, MOST_COST_ERROR = 1e-6, 1e-4, 1e-3
ACCURACY, PASSES = 1e-5, 3


def judged(outcome: Outcome, published: dict[str, Any] | None) -> str:
    """`right`, `false`, or `unfinished` if the solver claimed nothing."""
    if outcome.status not in ("solved", "infeasible", "unbounded"):
        return "unfinished"
    holds = outcome.error <= MOST_ERROR
    if published:
        cost = published["objective"]
        holds &= outcome.status == published["status"]
        holds &= cost is None or abs(outcome.objective - cost) <= MOST_COST_ERROR * (1 + abs(cost))
    return "right" if holds else "false"


def report_library(paths: list[Path], seconds: float) -> None:
    listed = paths[0].with_name("optimal.json")
    published = json.loads(listed.read_text("utf-8-sig")) if listed.exists() else {}
    rows, marks = [], []
    for path in paths:
        program = read_sdpa(path)
        outcomes = [run(program, TOLERANCE, seconds) for run in SOLVERS.values()]
        marks.append([judged(outcome, published.get(path.stem)) for outcome in outcomes])
        cells = ([mark, own.milliseconds, own.error] for mark, own in zip(marks[-1], outcomes, strict=True))
        rows.append([path.stem, *(cell for three in cells for cell in three)])
    print_table(
        f"SDPLIB, {seconds:g} s each",
        ["Problem", *(word for name in SOLVERS for word in (name, "ms", "Error"))],
        rows,
    )
    counts = {
        name: (own.count("right"), own.count("false"))
        for name, own in zip(SOLVERS, zip(*marks, strict=True), strict=True)
    }
    print_table(
        f"Of {len(paths)} problems",
        ["Solver", "Right", "False status"],
        ([name, *own] for name, own in counts.items()),
    )
    right, false = counts["solver"]
    print("\nAs many right as SCS, and no false status:", verdict(right >= counts["SCS"][0] and not false))


def at_accuracy(run: Run, program: ConeProgram, seconds: float) -> Outcome:
    """The best time at the loosest tolerance whose answer passes the check; or the last attempt."""
    for eps in ACCURACY * np.array([10, 1, 0.1, 0.01]):
        outcome = run(program, eps, seconds)
        if outcome.status != "solved":
            break
        if outcome.error <= ACCURACY:
            again = [run(program, eps, seconds) for _ in range(PASSES - 1) if outcome.milliseconds < 500]
            return min([outcome, *again], key=lambda own: own.milliseconds)
    return outcome


def report_generated(sizes: int, seconds: float) -> None:
    rows, times, accurate = [], [], True
    for name, (generate, own_sizes) in CLASSES.items():
        for size in own_sizes[:sizes]:
            program = generate(np.random.default_rng(size), size)
            outcomes = {label: at_accuracy(run, program, seconds) for label, run in SOLVERS.items()}
            # SCS has two direct linear solvers, and gets the better on each problem.
            both = outcomes["SCS"], at_accuracy(partial(by_scs, linear_solver="qdldl"), program, seconds)
            outcomes["SCS"] = min(both, key=lambda own: (own.error > ACCURACY, own.milliseconds))
            accurate &= outcomes["solver"].error <= ACCURACY
            times.append([own.milliseconds for own in outcomes.values()])
            rows.append(
                [name, size, *(cell for own in outcomes.values() for cell in (own.milliseconds, own.error))]
            )
    header = ["Class", "Size", *(word for name in SOLVERS for word in (f"{name}, ms", "Error"))]
    print_table(f"Generated problems, to a checked error of {ACCURACY:g}", header, rows)
    ratios = dict(zip(SOLVERS, map(float, gmean(np.array(times) / np.array(times)[:, :1])), strict=True))
    print_table("Geometric means", ["Solver", "Its time over ours"], list(ratios.items())[1:])
    print("\nFaster than SCS at equal accuracy:", verdict(accurate and ratios["SCS"] > 1))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cones", description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="of SDPLIB's .dat-s files, and optionally optimal.json"
    )
    parser.add_argument(
        "--tiny", action="store_true", help="the smallest size only, and 0.2 s for each solve"
    )
    arguments = parser.parse_args()
    folder, seconds = arguments.folder, 0.2 if arguments.tiny else SECONDS
    paths = sorted(folder.glob("*.dat-s")) if folder else more_cases("sdplib/*.dat-s")
    if folder and not paths:
        parser.error(f"no .dat-s files in {folder}; the library is in the vsdp/SDPLIB project")
    print_machine("numpy", "scipy", "scs", "clarabel")
    with threadpool_limits(1):
        if paths:
            report_library(paths, seconds)
        else:
            print(f"\nSDPLIB is left out: give its folder, or put it in ${VARIABLE}/sdplib")
        report_generated(1 if arguments.tiny else 3, seconds)


if __name__ == "__main__":
    main()
