"""What a tick returns. The JSON answer, its OpenAPI schema and the client's decoding follow from this."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Annotated, Any, Literal, get_type_hints

import numpy as np

from mpc_service.model.state_space import Array
from mpc_service.runtime.json_form import Gappy, Json, Vector, json_forms

Status = Literal[
    "solved",
    "infeasible",
    "unbounded",
    "time_limit",
    "iteration_limit",
    "numerical_error",
    "locally_infeasible",
]
Source = Literal["optimal", "suboptimal", "relaxed", "fallback", "locally_optimal"]


@dataclass(frozen=True, slots=True)
class Conflict:
    """A limit that the relaxed plan breaks at one step, and by how much in the signal's own units."""

    constraint: str
    name: str
    step: int
    violation: Annotated[float, Json(float | None, "In the signal's own units, under the relaxed plan.")]


@dataclass(slots=True, eq=False)
class Result:
    """The input to apply, and the truth about where it came from. See docs/reference/statuses.md."""

    u: Annotated[Array, Json(Vector, "The input to apply, inside its limits whatever the status.")]
    status: Status
    source: Annotated[Source, Json(Source, "What u is.")]
    primal_residual: Annotated[float, Json(float | None)]
    dual_residual: Annotated[float, Json(float | None)]
    objective: Annotated[float, Json(float | None)]
    iterations: Annotated[int, Json(int, "Of ADMM, or of the solver.method.")]
    polish_steps: int
    solve_time_us: float
    conflicts: Annotated[
        list[Conflict], Json(list[Conflict], "If infeasible, the limits that clash, worst first.")
    ]
    # A later field needs a default, which holds where the binding or an older service does not give it.
    x_plan: Annotated[
        Array | None, Json(list[Gappy], "With trajectory: N + 1 states, unless they are hidden.")
    ] = None
    u_plan: Annotated[Array | None, Json(list[Gappy], "With trajectory: N inputs.")] = None
    x_estimate: Annotated[Array | None, Json(Gappy, "With an estimator: the state it found.")] = None
    # The solver checkpoint at which the clock stopped this tick, else 0. A replay stops at the same one.
    _stopped_at: int = 0
    load_estimate: Annotated[
        Array | None, Json(Gappy, "With a disturbance model: the loads that the estimator found.")
    ] = None
    sqp_iterations: Annotated[int, Json(int, "0 for a linear controller.")] = 0


_SENT = tuple(json_forms(Result))
_sent_values = attrgetter(*_SENT)
_READERS_BY_TYPE: dict[object, Callable[[Any], Any]] = {
    Array: partial(np.array, dtype=float),
    Array | None: partial(np.array, dtype=float),
    float: lambda number: math.nan if number is None else number,
    list[Conflict]: lambda conflicts: [Conflict(**conflict) for conflict in conflicts],
}
_READERS = {
    name: _READERS_BY_TYPE.get(kind) for name, kind in get_type_hints(Result).items() if name in _SENT
}


def answer_fields(result: Result) -> dict[str, Any]:
    """The answer as the HTTP API sends it. Arrays and conflicts are left for orjson to write."""
    return {name: value for name, value in zip(_SENT, _sent_values(result), strict=True) if value is not None}


def result_fields(answer: dict[str, Any]) -> dict[str, Any]:
    """The arguments of Result, from an answer's JSON."""
    return {
        name: read(answer[name]) if read else answer[name]
        for name, read in _READERS.items()
        if name in answer
    }
