"""Solves a fleet's recorded tick again and judges it: exactly on the same build, or within a tolerance."""

import time
from collections.abc import Mapping

import numpy as np

from mpc_service.formulation.design import Design
from mpc_service.model.state_space import Array
from mpc_service.runtime.fleet.request import checked_ticks
from mpc_service.runtime.fleet.result import FleetResult
from mpc_service.runtime.fleet.tick import step_fleet
from mpc_service.service.recording.comparison import Record, ReplayedPlant, Verdict, is_within_limits

# Each build may be the fleet's tolerance away from the optimum.
_TOLERANCES_APART = 2
_SAME_COST = 1e-7


def compare_fleet(
    design: Design, plants: Mapping[str, ReplayedPlant], record: Record, is_same_build: bool
) -> tuple[Verdict, str]:
    """With the lines that say what differs. Each plant then carries on from its recorded input."""
    request, answer = record["request"], record["answer"]
    ticks, loops = checked_ticks(request["plants"]), {name: plant.loop for name, plant in plants.items()}
    last_inputs = {name: loop.last_input for name, loop in loops.items()}
    result = step_fleet(
        design, loops, ticks, request["load"], None, start=time.perf_counter(), stop_at=record["stopped_at"]
    )
    assert design.fleet
    allowed = 0.0 if is_same_build else _TOLERANCES_APART * design.fleet.tolerance * design.fleet.size
    verdict, details = Verdict.SAME, ""
    for name, plant in plants.items():
        recorded, replayed = answer["plants"][name], result.plants[name]
        u, given = plant.carry_on_from(recorded), ticks[name].get("u_prev")
        previous: Array = last_inputs[name] if given is None else np.ravel(given)
        if (np.abs(replayed.u - u) <= allowed).all() and replayed.status == recorded["status"]:
            continue
        if verdict is not Verdict.DIFFERENT:
            is_excusable = not is_same_build and is_within_limits(
                design.config, dict(ticks[name]), previous, u
            )
            verdict = _excuse(design, answer, result) if is_excusable else Verdict.DIFFERENT
            details = (
                f" at plant {name!r}\n  recorded: {recorded['status']}, u = {recorded['u']}"
                f"\n  replayed: {replayed.status}, u = {replayed.u.tolist()}"
            )
    return verdict, details


def _excuse(design: Design, answer: Record, result: FleetResult) -> Verdict:
    if answer["status"] == "time_limit":
        return Verdict.CLOCK_STOPPED
    # Another build needs another number of rounds, so it meets a cap or a recorded stop at another point.
    if "iteration_limit" in (answer["status"], result.status):
        return Verdict.UNFINISHED
    assert design.fleet
    has_many_optima = not design.fleet.own_curvature and answer["status"] == result.status
    costs_the_same = abs((answer["objective"] or 0.0) - result.objective) <= _SAME_COST * abs(
        result.objective
    )
    return Verdict.EQUALLY_GOOD if has_many_optima and costs_the_same else Verdict.DIFFERENT
