"""The tables and the plot."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.reporting import print_table, verdict
from benchmarks.ticks.measure import LABELS, Run

Results = dict[str, dict[str, Run]]  # by case, then by solver
LARGEST_ERROR = 1e-6
FIGURES: dict[str, Callable[[Run], float]] = {
    "mean": lambda run: float(run.tick_us.mean()),
    "p99": lambda run: float(np.percentile(run.tick_us, 99)),
    "worst": lambda run: float(run.tick_us.max()),
    "own mean": lambda run: float(run.own_us.mean()),
    "own worst": lambda run: float(run.own_us.max()),
    "set-up ms": lambda run: run.setup_ms,
    "memory kB": lambda run: run.memory_kb,
}
SPEED_TARGETS = (
    ("paced, mean tick", "DAQP, paced", "ours-paced", "daqp-paced", "mean", 4),
    ("paced, worst tick", "DAQP, paced", "ours-paced", "daqp-paced", "worst", 3),
    ("`Controller.step`, mean tick", "DAQP from Python", "ours", "daqp", "mean", 4),
    ("`Controller.step`, worst tick", "DAQP from Python", "ours", "daqp", "worst", 3),
    ("kernel, mean tick", "DAQP's own timer", "ours", "daqp", "own mean", 1.5),
    ("kernel, worst tick", "DAQP's own timer", "ours", "daqp", "own worst", 1.5),
    ("`Controller.step`, mean tick", "OSQP, defaults", "ours", "osqp", "mean", 50),
    ("`polish: false`, mean tick", "OSQP, defaults", "admm", "osqp", "mean", 10),
)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_report(results: Results) -> None:
    solvers = list(next(iter(results.values())))
    for solver in solvers:
        if solver != "cold":
            rows = ([case, *_figures([runs[solver]])] for case, runs in results.items())
            print_table(f"{LABELS[solver]} (µs)", ["plant", *FIGURES, "error", "unsolved"], rows)
    if "ours" in solvers:
        _print_work(results, solvers)
    print_table(
        "Geometric means over the plants (µs), with the worst error",
        ["solver", *FIGURES, "error", "unsolved"],
        ([LABELS[solver], *_figures([runs[solver] for runs in results.values()])] for solver in solvers),
    )
    print_table("Targets", ["measure", "against", "target", "measured", ""], _targets(results, solvers))


def _figures(runs: list[Run]) -> list[object]:
    means = (geometric_mean(map(figure, runs)) for figure in FIGURES.values())
    return [
        *("–" if np.isnan(mean) else mean for mean in means),
        f"{max(run.error for run in runs):.0e}",
        sum(int((~run.solved).sum()) for run in runs),
    ]


def _print_work(results: Results, solvers: list[str]) -> None:
    columns: list[tuple[str, str, Callable[[Run], object]]] = [
        ("ticks", "ours", lambda run: len(run.solved)),
        ("unconstrained", "ours", lambda run: f"{np.mean(run.iterations + run.polish_steps == 0):.0%}"),
        (
            "polished warm start",
            "ours",
            lambda run: f"{np.mean((run.iterations == 0) & (run.polish_steps > 0)):.0%}",
        ),
        ("after ADMM", "ours", lambda run: f"{np.mean(run.iterations > 0):.0%}"),
        ("iterations", "ours", lambda run: f"{run.iterations.mean():.1f} / {run.iterations.max()}"),
        ("polish steps", "ours", lambda run: f"{run.polish_steps.mean():.1f} / {run.polish_steps.max()}"),
        ("warm µs", "ours", FIGURES["mean"]),
        ("cold µs", "cold", FIGURES["mean"]),
        ("`polish: false` eps", "admm", lambda run: f"{run.tolerance:.0e}"),
        ("its iterations", "admm", lambda run: f"{run.iterations.mean():.1f} / {run.iterations.max()}"),
        (
            "at default eps",
            "admm-default",
            lambda run: f"{run.iterations.mean():.1f} / {run.iterations.max()}",
        ),
    ]
    columns = [column for column in columns if column[1] in solvers]
    print_table(
        "Where ticks end, and counted work (mean / worst)",
        ["plant", *(title for title, _, _ in columns)],
        ([case, *(cell(runs[solver]) for _, solver, cell in columns)] for case, runs in results.items()),
    )


def _targets(results: Results, solvers: list[str]) -> Iterator[list[object]]:
    def ratios(ours: str, peer: str, figure: str) -> dict[str, float]:
        return {
            case: FIGURES[figure](runs[peer]) / FIGURES[figure](runs[ours]) for case, runs in results.items()
        }

    def on_every_plant(measure: str, against: str, holds: Callable[[dict[str, Run]], object]) -> list[object]:
        failed = [case for case, runs in results.items() if not holds(runs)]
        measured = f"not on {', '.join(failed)}" if failed else f"all {len(results)}"
        return [measure, against, "every plant", measured, verdict(not failed)]

    for measure, against, ours, peer, figure, target in SPEED_TARGETS:
        if ours in solvers and peer in solvers:
            ratio = geometric_mean(ratios(ours, peer, figure).values())
            yield [measure, against, f"{target}× faster", f"{ratio:.2f}×", verdict(ratio >= target)]
    if "ours" in solvers and "daqp" in solvers:
        case, least = min(ratios("ours", "daqp", "mean").items(), key=lambda item: item[1])
        measure = "`Controller.step`, mean tick, closest plant"
        yield [measure, "DAQP from Python", "no slower", f"{least:.2f}× on {case}", verdict(least >= 1)]
    if "ours" in solvers:
        yield on_every_plant(
            f"solved, error under {LARGEST_ERROR:.0e}",
            "the reference",
            lambda runs: runs["ours"].solved.all() and runs["ours"].error < LARGEST_ERROR,
        )
    if "admm" in solvers and "osqp" in solvers:
        yield on_every_plant(
            "`polish: false` solved, error no worse",
            "OSQP, defaults",
            lambda runs: runs["admm"].solved.all() and runs["admm"].error <= runs["osqp"].error,
        )
    if "admm-default" in solvers:
        yield on_every_plant(
            "`polish: false` converges",
            "the default tolerance",
            lambda runs: runs["admm-default"].solved.all(),
        )


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    cases = sorted(results, key=lambda case: next(iter(results[case].values())).tick_us.mean())
    figure = Figure(figsize=(10, 1.6 + 0.22 * len(cases)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, sharex=True)
    styles = {"ours-paced": "C0o", "daqp-paced": "C1s", "ours": "C0o", "daqp": "C1s", "osqp": "C2^"}
    for panel, name in zip(panels, ("mean", "worst"), strict=True):
        for solver, style in styles.items():
            if solver in results[cases[0]]:
                times = [FIGURES[name](results[case][solver]) for case in cases]
                fill = "full" if solver.endswith("-paced") else "none"
                panel.plot(
                    times, range(len(cases)), style, markersize=5, fillstyle=fill, label=LABELS[solver]
                )
        panel.set(xscale="log", xlabel=f"{name} tick from Python, µs")
        panel.grid(alpha=0.3)
    panels[0].set_yticks(range(len(cases)), cases, parse_math=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
