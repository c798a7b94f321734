"""The OSQP paper's seven problem classes at three sizes: set-up and solve from Python, beside OSQP."""

import contextlib
import io

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from benchmarks.qp_maros import SOLVERS
from benchmarks.qp_problems import CLASSES
from benchmarks.reporting import print_machine, print_table, verdict

SETTINGS = [(1e-3, False), (1e-5, False), (1e-5, True)]
PASSES, SECONDS = 2, 20.0


def main() -> None:
    programs = {
        (name, size): generate(np.random.default_rng(size), size)
        for name, (generate, sizes) in CLASSES.items()
        for size in sizes
    }
    print_machine("numpy", "osqp")
    summary = []
    for eps, polishing in SETTINGS:
        rows = []
        for key, program in programs.items():
            with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
                passes = [
                    [run(program, eps, SECONDS, polishing) for run in SOLVERS.values()] for _ in range(PASSES)
                ]
            ours, theirs = (
                min(own, key=lambda outcome: outcome.milliseconds) for own in zip(*passes, strict=True)
            )
            rows.append([*key, *ours[1:], *theirs[1:], theirs.milliseconds / ours.milliseconds])
        header = [
            "Class",
            "Size",
            "ms",
            "Error / tolerance",
            "OSQP, ms",
            "Its error",
            "OSQP's time over ours",
        ]
        print_table(f"Tolerance {eps:g}, polishing {'on' if polishing else 'off'} in both", header, rows)
        *_, times, errors, osqp_times, osqp_errors, ratios = zip(*rows, strict=True)
        ratio = float(gmean(ratios))
        figures = float(gmean(times)), max(errors), float(gmean(osqp_times)), max(osqp_errors)
        summary.append([f"{eps:g}", "on" if polishing else "off", *figures, ratio, verdict(ratio >= 1)])
    print_table("Geometric means, with the worst error", ["Tolerance", "Polishing", *header[2:], ""], summary)


if __name__ == "__main__":
    main()
