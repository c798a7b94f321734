"""The data behind the live page."""

from time import perf_counter
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response

from mpc_service.service.api import Name
from mpc_service.service.describe import describe
from mpc_service.service.parsing import parse_plant
from mpc_service.service.refusal import Refusal, quote
from mpc_service.service.registry import Registry, Served
from mpc_service.service.tick_log import Refused

# The page polls on the event loop, so it is given no more than a person can read.
LISTED_PLANTS = 100
LISTED_CONFLICTS = 12
# How long a name is listed whose every tick was refused, so that there is no such plant.
LISTED_SECONDS = 300


def live_routes(registry: Registry) -> APIRouter:
    router = APIRouter(prefix="/live", include_in_schema=False)

    @router.get("")
    async def overview() -> Response:
        controllers = [_summary(served) for served in registry.controllers.values()]
        return _json({"controllers": controllers, "dropped": registry.recorder and registry.recorder.dropped})

    @router.get("/{name}")
    async def recent_ticks(name: Name, request: Request) -> Response:
        served, plant_name = registry.find(name), parse_plant(request.scope["query_string"])
        plant = served.plants.get(plant_name)
        refused = _refused_plants(served).get(plant_name)
        refusals = refused and {"in_a_row": refused.in_a_row, "detail": refused.detail}
        if plant is None or plant.last_result is None or not plant.history:
            if refusals:
                return _json({"refused": refusals})
            raise Refusal(404, f"plant: no ticks from {quote(plant_name)}")
        result, model = plant.last_result, plant.revision.design.config.model
        # The page works outputs out from the states, by a matrix. A process's samples are its outputs.
        has_outputs = not (model.outputs_are_states or model.F.any() or model.equations or model.process)
        return _json(
            {
                "controller": describe(plant.revision, len(served.plants)).model_dump(),
                "output_map": {"C": model.C.tolist(), "offset": model.output_offset.tolist()}
                | ({} if model.D is None else {"D": model.D.tolist()})
                if has_outputs
                else None,
                "now": perf_counter(),
                "ticks": plant.ticks,
                "refused": refusals,
                "status": result.status,
                "source": result.source,
                "conflicts": result.conflicts[:LISTED_CONFLICTS],
                "conflict_count": len(result.conflicts),
                "tick_limits": plant.last_arguments.get("limits"),
                "samples": orjson.Fragment(b"[%b]" % b",".join(plant.history)),
            }
        )

    return router


def _refused_plants(served: Served) -> dict[str, Refused]:
    """Those whose last tick was refused."""
    oldest = perf_counter() - LISTED_SECONDS
    return {
        name: refused
        for name, refused in served.statistics.refused.plants.items()
        if refused.in_a_row and (name in served.plants or refused.last_seen > oldest)
    }


def _summary(served: Served) -> dict[str, Any]:
    now = perf_counter()
    latest: dict[str, tuple[str, float]] = {
        name: (plant.last_result.status, plant.last_seen)
        for name, plant in served.plants.items()
        if plant.last_result
    }
    latest |= {name: ("refused", refused.last_seen) for name, refused in _refused_plants(served).items()}
    plants = list(latest.items())
    if len(plants) > LISTED_PLANTS:
        plants.sort(key=lambda entry: entry[1][0] == "solved")
    return {
        "name": served.revision.name,
        "ticks": sum(served.statistics.ticks.values()),
        "missed_deadlines": served.statistics.missed_deadlines,
        "refused_ticks": served.statistics.refused.total,
        "dt": served.revision.design.config.model.dt,
        "plant_count": len(plants),
        "plants": [
            {"name": name, "status": status, "idle_seconds": now - last_seen}
            for name, (status, last_seen) in plants[:LISTED_PLANTS]
        ],
    }


def _json(content: object) -> Response:
    return Response(
        orjson.dumps(content), media_type="application/json", headers={"cache-control": "no-store"}
    )
