"""Draws one flight under the linear controller, and under the nonlinear one."""

import numpy as np
from matplotlib.figure import Figure

from mpc_service.analysis.simulation import simulate, summarise
from mpc_service.config import load_config, parse_config

TITLES = {"quadcopter": "a linear model of hover", "quadcopter_nonlinear": "the rigid body's equations"}
COLOURS, LIMIT = ("#0072B2", "#009E73", "#CC79A7"), "#D55E00"


def main() -> None:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    grid = figure.subplots(3, 2, sharex=True, sharey="row", height_ratios=[3, 3, 1.6])
    for (name, title), (place, tilt, beyond) in zip(TITLES.items(), grid.T, strict=True):
        config = parse_config({**load_config(name).document, "solver": {"time_budget_ms": 60_000}})
        run, states = simulate(config), config.model.states
        time, limit = config.model.dt * np.arange(run.steps + 1), np.degrees(config.constraints.x.max[0])
        for i, colour in zip((3, 4, 5), COLOURS, strict=True):
            place.plot(time, run.x[:, i], color=colour, label=states[i])
            place.step(time, run.r[:, i], "--", where="post", color=colour, linewidth=0.8)
        angles = np.degrees(run.x[:, :2])
        for i in (0, 1):
            tilt.plot(time, angles[:, i], color=COLOURS[i], label=states[i])
        tilt.hlines([-limit, limit], 0, time[-1], color=LIMIT, linewidth=1, label="limit")
        excess = np.maximum(np.abs(angles).max(axis=1) - limit, 0)
        beyond.bar(time, excess, config.model.dt, color=LIMIT)
        beyond.text(
            0.99, 0.9, f"at most {excess.max():.2g}°", transform=beyond.transAxes, ha="right", va="top"
        )
        beyond.set(xlabel="time (s)", xlim=(0, time[-1]))
        statuses = ", ".join(f"{count} {status}" for status, count in summarise(run).statuses.items())
        place.set_title(f"{name}: {title}\n{statuses}", loc="left", fontsize=11)
    for axes, label in zip(grid[:, 0], ("position (m)", "tilt (°)", "past the limit (°)"), strict=True):
        axes.set_ylabel(label)
    for axes in grid[:2, 1]:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig("docs/images/quadcopters.png", dpi=100)


if __name__ == "__main__":
    main()
