"""What a fleet's tick returns, and its JSON."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc_service.model.state_space import Array
from mpc_service.runtime.result import Result, Status, answer_fields, result_fields


@dataclass(slots=True, eq=False)
class FleetResult:
    """See docs/guides/fleets.md."""

    plants: dict[str, Result]
    total: Array  # at each step, without the load
    rounds: int
    status: Status
    objective: float
    solve_time_us: float
    # The round after which the clock stopped this tick, else 0. A replay stops after the same one.
    _stopped_at: int = 0


def fleet_answer_fields(result: FleetResult) -> dict[str, Any]:
    return {
        "plants": {name: answer_fields(own) for name, own in result.plants.items()},
        "total": result.total,
        "rounds": result.rounds,
        "status": result.status,
        "objective": result.objective,
        "solve_time_us": result.solve_time_us,
    }


def fleet_result_fields(answer: dict[str, Any]) -> dict[str, Any]:
    """The arguments of FleetResult, from an answer's JSON."""
    return {
        "plants": {name: Result(**result_fields(own)) for name, own in dict(answer["plants"]).items()},
        "total": np.array(answer["total"], dtype=float),
        "objective": math.nan if answer["objective"] is None else answer["objective"],
        **{key: answer[key] for key in ("rounds", "status", "solve_time_us")},
    }
