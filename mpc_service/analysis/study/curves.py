"""What a study keeps of its trajectories: an amount that does not grow with the runs or their ticks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.analysis.simulation.traces import Trace
from mpc_service.model.state_space import Array

_MOST_TICKS = 200
_MOST_SIGNALS = 24


class Signal(NamedTuple):
    """The same for all runs at one point of the sweep."""

    group: str
    name: str
    unit: str
    lower: float
    upper: float
    soft: bool
    held: bool
    is_tracked: bool
    row: int | None  # in the curves, if it is drawn
    reference_row: int | None


@dataclass(frozen=True, eq=False)
class Envelope:
    """The least and the greatest from each of `kept_ticks` to the next. Any order of runs gives the same."""

    low: Array
    high: Array

    def widened(self, other: "Envelope | None") -> "Envelope":
        return Envelope(np.fmin(self.low, other.low), np.fmax(self.high, other.high)) if other else self


def sampled_runs(points: int) -> int:
    """How many runs at each point keep their curves, for the percentiles. They are as random as any."""
    return min(max(20_000 // points, 100), 500)


def kept_ticks(steps: int) -> NDArray[np.intp]:
    return np.rint(np.linspace(0, steps, min(steps + 1, _MOST_TICKS))).astype(np.intp)


def signals_of(traces: list[Trace]) -> list[Signal]:
    def dullness(i: int) -> tuple[bool, ...]:
        return traces[i].reference is None, traces[i].group != "u", not traces[i].limited

    chosen, signals, rows = sorted(range(len(traces)), key=dullness)[:_MOST_SIGNALS], [], 0
    for i, trace in enumerate(traces):
        row = reference_row = None
        if i in chosen:
            row, rows = rows, rows + 1
            if trace.reference is not None:
                reference_row, rows = rows, rows + 1
        upper = 0.0 if trace.group == "cones" else float(trace.upper)
        kind = trace.soft, trace.held, trace.reference is not None
        signals.append(
            Signal(trace.group, trace.name, trace.unit, trace.lower, upper, *kind, row, reference_row)
        )
    return signals


def curves_of(traces: list[Trace], signals: list[Signal], ticks: NDArray[np.intp]) -> tuple[Array, Envelope]:
    """Of a completed run, at `ticks`. A cone's limit can move, so its curve is the excess over that."""
    rows: list[Array] = []
    for trace, signal in zip(traces, signals, strict=True):
        if signal.row is not None:
            values = trace.values - trace.upper if trace.group == "cones" else trace.values
            rows.append(np.concatenate([values, values[-1:]]) if trace.held else values)
            if trace.reference is not None:
                rows.append(trace.reference)
    table = np.array(rows)
    low, high = np.fmin.reduceat(table, ticks, axis=1), np.fmax.reduceat(table, ticks, axis=1)
    return table[:, ticks], Envelope(low, high)
