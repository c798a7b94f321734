"""The residuals within the hardest tick, and the iterations of every tick."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpc_service.analysis.comparison import METHODS, Comparison

_COLOURS: dict[str, str] = dict(zip(METHODS, ("black", "C0", "C1", "C2", "C3"), strict=True))


def save_plot(comparison: Comparison, path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(f"{comparison.name}: solver methods in the {comparison.form} form", parse_math=False)
    residuals, ticks = figure.subplots(1, 2)
    _draw_residuals(residuals, comparison)
    for name, outcome in comparison.methods.items():
        counts = outcome.iterations_by_tick
        ticks.plot(counts, color=_COLOURS[name], label=name, marker=".", markersize=3, linewidth=1)
    ticks.set_yscale("symlog", linthresh=1, linscale=0.3)
    ticks.set(title="every tick, warm-started", xlabel="tick", ylabel="iterations")
    ticks.set_ylim(-0.3, 2 * max(5, *(outcome.iterations.max for outcome in comparison.methods.values())))
    ticks.xaxis.set_major_locator(MaxNLocator(integer=True))
    ticks.grid(alpha=0.3)
    ticks.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=100)


def _draw_residuals(axes: Axes, comparison: Comparison) -> None:
    traces = {name: each.convergence for name, each in comparison.methods.items() if each.convergence}
    if not traces:
        axes.text(0.5, 0.5, "No residuals to draw: no method had to iterate", ha="center")
        axes.set_axis_off()
        return
    for name, trace in traces.items():
        own, label = trace.own_samples, name if trace.rate is None else f"{name}, rate {trace.rate:.5g}"
        axes.plot(
            trace.iterations[:own], trace.residuals[:own], ".-", color=_COLOURS[name], label=label, ms=3
        )
        rest = slice(max(own - 1, 0), None)
        if own < len(trace.iterations):
            label = f"ADMM after {name}"
            axes.plot(trace.iterations[rest], trace.residuals[rest], ":", color=_COLOURS[name], label=label)
    axes.axhline(comparison.tolerance, color="grey", linestyle="--", label="tolerance")
    axes.set(xscale="log", yscale="log", title=f"tick {comparison.traced_tick}, the hardest")
    axes.set(xlabel="iterations", ylabel="larger of the primal and dual residuals")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", fontsize="small")
