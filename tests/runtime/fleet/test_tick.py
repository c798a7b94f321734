"""What a fleet's tick does when it is stopped, refused, or has a plant in trouble."""

import copy
import pickle
import re
import time

import numpy as np
import pytest

from mpc_service import ConfigError, Controller, Fleet
from mpc_service.config import parse_config
from mpc_service.formulation.design import Design
from mpc_service.runtime.fleet.tick import step_fleet
from mpc_service.runtime.loop import Loop
from tests.runtime.fleet.support import central, charger_ticks, chargers, heat_pump_ticks, heat_pumps


@pytest.fixture(scope="module")
def new_fleet():
    fleet = Fleet.from_dict(chargers(0.1))

    def make():
        fleet.reset()
        return copy.copy(fleet)

    return make


def bits(answer):
    plans = {
        name: (own.u_plan.tobytes(), own.status, own.polish_steps) for name, own in answer.plants.items()
    }
    return plans, answer.total.tobytes(), answer.rounds, answer.objective


def assert_keeps_its_limits(own, tick):
    assert ((own.u_plan >= 0) & (own.u_plan <= tick["limits"]["u"]["max"])).all()
    charge = tick["x"][0] + np.cumsum(own.u_plan)
    assert own.x_plan[1:, 0] == pytest.approx(charge, abs=1e-8)
    assert 50 - 1e-8 <= charge[-1] <= 60 + 1e-8


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_neither_threads_nor_the_order_of_names_change_a_bit(form):
    ticks, load = charger_ticks(70 if form == "dense" else 9)
    ticks["car3"]["x"] = [70]
    document, answers = chargers(0.01, solver={"form": form}), []
    for threads, order in ((1, ticks), (2, dict(reversed(ticks.items()))), (7, ticks)):
        fleet = Fleet.from_dict(document, threads=threads)
        answers.append([bits(fleet.step(order, load + shift)) for shift in (0, 3)])
    assert answers[0] == answers[1] == answers[2]


def test_every_round_leaves_plans_that_keep_the_limits_and_cost_no_more():
    design, (ticks, load) = Design(parse_config(chargers(0.1, {"R": 1e-4}))), charger_ticks(10)
    costs = []
    for rounds in range(1, 30):
        loops = {name: Loop(design) for name in ticks}
        answer = step_fleet(design, loops, ticks, load, None, start=time.perf_counter(), stop_at=rounds)
        assert (answer.status, answer.rounds) == ("time_limit", rounds)
        for name, own in answer.plants.items():
            assert (own.status, own.source) == ("time_limit", "suboptimal")
            assert_keeps_its_limits(own, ticks[name])
        plans = np.array([own.u_plan[:, 0] for own in answer.plants.values()])
        assert answer.total == pytest.approx(plans.sum(axis=0))
        assert answer.objective == pytest.approx(
            1e-4 * np.sum(plans**2) + 0.1 * np.sum((load + answer.total) ** 2)
        )
        costs.append(answer.objective)
    assert (np.diff(costs) <= 1e-7 * costs[-1]).all()
    assert costs[-1] == pytest.approx(central(design.config, ticks, load).objective, rel=1e-4)


def test_a_budget_of_nothing_gives_the_first_round(new_fleet):
    ticks, load = charger_ticks(10)
    answer = new_fleet().step(ticks, load, time_budget_ms=0)
    assert (answer.status, answer.rounds) == ("time_limit", 1)
    for name, own in answer.plants.items():
        assert (own.status, own.source) == ("time_limit", "suboptimal")
        assert_keeps_its_limits(own, ticks[name])


def test_the_cap_on_rounds_and_the_start_from_the_last_plans():
    document, (ticks, load) = chargers(0.1, fleet={"weight": 0.1, "max_rounds": 2}), charger_ticks(10)
    fleet = Fleet.from_dict(document)
    first = fleet.step(ticks, load)
    assert (first.status, first.rounds) == ("iteration_limit", 2)
    assert {(own.status, own.source) for own in first.plants.values()} == {("iteration_limit", "suboptimal")}
    later = {
        name: tick
        | {"x": first.plants[name].x_plan[1], "limits": {"u": {"max": tick["limits"]["u"]["max"][1:]}}}
        for name, tick in ticks.items()
    }
    assert fleet.step(later, load[1:]).objective < Fleet.from_dict(document).step(later, load[1:]).objective


@pytest.mark.parametrize("cost", [{"R": 0.01}, {"R": 1e-5}], ids=str)
def test_infeasible_plants_spoil_no_other(cost):
    fleet, (ticks, load) = Fleet.from_dict(chargers(0.1, cost)), charger_ticks(10)
    ticks["car3"] |= {"x": [5], "limits": {"u": {"max": [[11], [11], [0]]}}}
    ticks["car7"]["x"] = [70]
    answer = fleet.step(ticks, load)
    late, full = answer.plants["car3"], answer.plants["car7"]
    assert answer.status == late.status == full.status == "infeasible"
    assert late.source == full.source == "relaxed"
    assert late.u_plan[:3, 0] == pytest.approx([11, 11, 0])
    assert [(c.constraint, c.step, round(c.violation, 6)) for c in late.conflicts] == [
        ("terminal.min", 24, 23)
    ]
    others = {name: tick for name, tick in ticks.items() if name not in ("car3", "car7")}
    best = central(fleet.config, others, load + late.u_plan[:, 0] + full.u_plan[:, 0])
    for name, plan in best.u.items():
        assert answer.plants[name].status == "solved"
        assert answer.plants[name].u_plan == pytest.approx(plan, abs=1e-3)


def test_an_infeasible_plant_still_minds_the_total(new_fleet):
    answer = new_fleet().step({"drained": {"x": [-20], "trajectory": True}}, [0] * 3 + [100] * 10 + [0])
    assert answer.status == "infeasible"
    assert answer.total[:13] == pytest.approx([11, 9, 4.1666667] + [0] * 10, abs=1e-3)


def test_a_plant_beyond_floating_point_falls_back_and_counts_as_load(new_fleet):
    fleet, (ticks, load) = new_fleet(), charger_ticks(6)
    before = fleet.step(ticks, load).plants["car3"]
    answer = fleet.step(ticks | {"car3": {"x": [1e200], "trajectory": True}}, load)
    lost = answer.plants.pop("car3")
    assert (answer.status, lost.status, lost.source) == ("numerical_error", "numerical_error", "fallback")
    assert lost.u_plan[:-1] == pytest.approx(before.u_plan[1:])
    best = central(fleet.config, {name: ticks[name] for name in answer.plants}, load + lost.u_plan[:, 0])
    for name, own in answer.plants.items():
        assert own.status == "solved"
        assert own.u_plan == pytest.approx(best.u[name], abs=1e-3)


@pytest.mark.parametrize("price", [1, 1e-4])
def test_a_cost_that_falls_for_ever_is_never_solved(price):
    document = heat_pumps(
        0.1, cost={"price": [0, price]}, constraints={}, fleet={"total": [1, 0], "weight": 0.1}
    )
    answer = Fleet.from_dict(document).step({name: {"x": [293, 293]} for name in ("home", *"abcde")})
    assert answer.status != "solved"
    assert np.isfinite(answer.plants["home"].u).all()


BAD_TICKS = [
    ({"y": [np.nan]}, "y[0]: expected a finite number"),
    ({}, "x"),
    ({"y": [293], "r": [1, 2]}, "r: expected"),
    ({"y": [293], "limits": {"u": {"min": 9}}}, "has its min above its max"),
    ({"y": [293], "trajectory": "yes"}, "trajectory: expected true or false"),
    ({"y": [293], "uprev": [0, 0]}, "did you mean u_prev?"),
    ({"y": [293], "time_budget_ms": 5}, "time_budget_ms: belongs to the whole fleet"),
    ({"y": [293], "stop_at": 1}, "unknown key 'stop_at'"),
    ({"y": [293], "model": {"A": [[1, 0], [0, 1]]}}, "model.varying"),
    ({"y": [293], "parameters": {"mass": 1}}, "parameters"),
    ([293], "expected a tick"),
]


def test_one_bad_tick_refuses_all_and_changes_nothing():
    fleet = Fleet.from_dict(heat_pumps(0.1, estimator=True))
    good = {name: {"y": [292.5 + i], "trajectory": True} for i, name in enumerate("abc")}
    fleet.step(good, 2)
    untouched = pickle.loads(pickle.dumps(fleet))
    others = {"a": {"y": [280]}, "new": {"y": [290]}}
    for tick, message in BAD_TICKS:
        with pytest.raises(ValueError, match=f"^plant 'b': .*{re.escape(message)}"):
            fleet.step(others | {"b": tick}, 2)
    for plants, keywords, message in [
        (others, {"load": [1, np.inf]}, r"load\[1\]"),
        (others, {"load": [[1, 2], [3, 4]]}, "load: expected"),
        (others, {"load": []}, "load: expected"),
        (others, {"time_budget_ms": -1}, "time_budget_ms"),
        ([good], {}, "plants: expected ticks by name"),
        ({1: {"y": [293]}}, {}, "plants: expected text"),
    ]:
        with pytest.raises(ValueError, match=message):
            fleet.step(plants, **keywords)
    assert bits(fleet.step(good, 2)) == bits(untouched.step(good, 2))


def test_a_load_is_held_or_cut_like_a_preview(new_fleet):
    ticks, _ = charger_ticks(3)
    loads = [9, 4], [9] + [4] * 23, np.array([9] + [4] * 23 + [100])[:, None]
    first, *others = (bits(new_fleet().step(ticks, load)) for load in loads)
    assert others == [first, first]


def test_a_controller_of_the_same_config_is_one_plant_on_its_own():
    tick = heat_pump_ticks(1)[0]["home0"]
    shared, plain = (
        Controller.from_dict(heat_pumps(5, **keys)).step(**tick) for keys in ({}, {"fleet": None})
    )
    assert shared.u_plan.tobytes() == plain.u_plan.tobytes()


TWO_INPUTS = {"dt": 1, "A": 1, "B": [[1, 1]]}
LARGE = {"dt": 1, "A": np.full((40, 40), 0.01), "B": np.ones(40)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fleet": None}, "needs the section `fleet`"),
        ({"fleet": {"total": [1]}}, "fleet.weight: is required"),
        ({"fleet": {"weight": -1}}, "fleet.weight: must be 0 or more"),
        ({"fleet": {"weight": 1, "total": [1, 1]}}, "fleet.total: expected"),
        ({"fleet": {"weight": 1, "total": 0}}, "fleet.total: is all zeros"),
        ({"model": {"dt": 1, "A": 1, "B": 1, "varying": True}}, "model.varying rules out"),
        (
            {
                "constraints": {"u": {"min": 0, "max": 1}, "active_inputs": 1},
                "model": TWO_INPUTS,
                "fleet": {"weight": 1},
            },
            "active_inputs: cannot be combined with fleet",
        ),
        ({"horizon": 20_000, "model": LARGE, "constraints": {}}, "sets of this controller's matrices"),
        ({"study": {"runs": 2}}, "would ignore `fleet`"),
        ({"fleet": None, "simulation": {"fleet": {"load": 1}}}, "simulation.fleet: needs the section"),
        ({"simulation": {"fleet": {"plants": [{"joins": 3, "leaves": 3}]}}}, "must be later than joins"),
        ({"simulation": {"fleet": {"plants": [{}, {}]}}}, "'plant' is taken"),
    ],
)
def test_bad_configs(keys, message):
    with pytest.raises(ConfigError, match=message):
        Fleet.from_dict(chargers(1) | keys)
