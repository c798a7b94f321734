"""Time every solver on the same closed-loop ticks, and print Markdown tables."""

import argparse
import gc
import sys
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.reporting import print_machine
from benchmarks.ticks.cases import closed_loop, plant_configs
from benchmarks.ticks.measure import LABELS, measure
from benchmarks.ticks.report import Results, plot, print_report

NOISE_CHOICES = {"both": (False, True), "without": (False,), "with": (True,)}


def main() -> None:
    configs = plant_configs()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ticks", description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=list(configs), default=list(configs))
    parser.add_argument("--solvers", nargs="+", choices=list(LABELS), default=list(LABELS))
    parser.add_argument("--noise", choices=list(NOISE_CHOICES), default="both")
    parser.add_argument("--passes", type=int, default=5, help="a tick's time is its best of this many")
    parser.add_argument("--plot", type=Path, metavar="FOLDER", help="write ticks.png there")
    options = parser.parse_args()
    if options.passes < 1:
        parser.error("--passes must be at least 1")

    gc.freeze()  # keeps the collections around each memory reading short
    results: Results = {}
    cases = []
    with threadpool_limits(1):
        for name in options.plants:
            for noisy in NOISE_CHOICES[options.noise]:
                case = closed_loop(name, configs[name], noisy=noisy)
                print(f"{case.name}: {len(case.ticks)} ticks", file=sys.stderr)
                results[case.name] = measure(case, options.solvers, options.passes)
                cases.append(case)
    print_machine("numpy", "daqp", "osqp", "piqp", "clarabel")
    print_report(results)
    if find_spec("tinympc"):
        from benchmarks.ticks.tiny import print_comparison

        with threadpool_limits(1):
            print_comparison(cases, options.passes)
    if options.plot:
        plot(results, options.plot / "ticks.png")


if __name__ == "__main__":
    main()
