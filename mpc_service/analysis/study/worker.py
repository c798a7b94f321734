"""A worker's side of a study: it flies a batch of runs at one point of the sweep."""

import json
import signal
import time
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from mpc_service.analysis.simulation.traces import traces
from mpc_service.analysis.study.curves import (
    Envelope,
    Signal,
    curves_of,
    kept_ticks,
    sampled_runs,
    signals_of,
)
from mpc_service.analysis.study.plan import Plan
from mpc_service.analysis.study.record import Outcome, Record, Yardstick, record_of
from mpc_service.analysis.study.runaway import runaway
from mpc_service.config import Config, ConfigError, parse_config
from mpc_service.formulation.design import Design
from mpc_service.model.state_space import Array
from mpc_service.service.recording.build import this_build


@dataclass(eq=False)
class Batch:
    point: int
    build: dict[str, str]
    records: list[Record] = field(default_factory=list)
    samples: dict[int, Array] = field(default_factory=dict)  # curves, by run
    signals: list[Signal] = field(default_factory=list)  # none if no run took a tick
    envelope: Envelope | None = None  # of the completed runs
    seconds: float = 0.0  # sizes the next batch, and reaches no result


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker. Ctrl-C reaches them too, but it is the parent that stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def fly_batch(document: str, yardstick: Yardstick, numbers: range) -> Batch:
    """`document` is the config's, as JSON."""
    plan = _plan(document)
    batch = Batch(numbers[0] // plan.study.runs, _build())
    tuning, design = _controller(document, batch.point)
    started, ticks = time.perf_counter(), kept_ticks(tuning.simulation.steps)
    with np.errstate(all="ignore"):
        for number in numbers:
            draw = number % plan.study.runs
            draws = plan.draws(draw)
            try:
                if isinstance(design, str):
                    raise ConfigError(design)
                run = plan.flight(tuning, draw, draws).fly(design)
            except (ValueError, ArithmeticError) as error:
                outcome: Outcome = "invalid" if isinstance(error, ConfigError) else "diverged"
                batch.records.append(Record(number, draws, outcome, str(error)))
                continue
            run = replace(run, stopped=run.stopped or runaway(run))
            found = traces(run)
            batch.records.append(record_of(number, draws, run, found, yardstick))
            batch.signals = batch.signals or signals_of(found)
            if not run.stopped:
                curves, envelope = curves_of(found, batch.signals, ticks)
                batch.envelope = envelope.widened(batch.envelope)
                if draw < sampled_runs(plan.points):
                    batch.samples[number] = curves
    batch.seconds = time.perf_counter() - started
    return batch


_build = cache(this_build)


@lru_cache(maxsize=2)
def _plan(document: str) -> Plan:
    return Plan(parse_config(json.loads(document)))


@lru_cache(maxsize=2)
def _controller(document: str, point: int) -> tuple[Config, Design | str]:
    """The design, or why there is none. Batches come in order, so a worker builds each once."""
    tuning = _plan(document).tuning(point)
    try:
        return tuning, Design(tuning)
    except ConfigError as error:
        return tuning, str(error)
