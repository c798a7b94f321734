"""How a plant carries on after a restart."""

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.config import load_config
from tests.service.common import FAR, OBSERVED, RAMP, ticks_taken
from tests.service.state.support import B747, Airliner, let_time_pass, started, stored_ticks

PATIENT = {"solver": {"time_budget_ms": 30_000}}
SLOW = {**OBSERVED, "model": {**OBSERVED["model"], "dt": 600}}
PENDULUM = {
    "name": "pendulum",
    "model": {
        "dt": 600,
        "states": ["angle", "rate"],
        "inputs": ["torque"],
        "equations": {"angle": "angle + 0.1*rate", "rate": "0.9*rate + 0.1*(torque - sin(angle))"},
        "outputs": {"seen": "sin(angle)"},
    },
    "horizon": 8,
    "cost": {"Q": 1, "R_delta": 0.1},
    "estimator": {"disturbance": "input"},
} | PATIENT


@pytest.mark.parametrize(
    ("document", "rest"),
    [(SLOW, [0]), (PENDULUM, [0]), ({**load_config("wood_berry").document, **PATIENT}, [96, 0.5])],
    ids=["delayed", "nonlinear", "process"],
)
def test_a_young_memory_carries_on_as_if_nothing_had_happened(tmp_path, document, rest):
    measurements = (rest + 0.02 * np.random.default_rng(0).normal(size=(9, len(rest)))).tolist()
    measurements[2][0] = None
    undisturbed = Controller.from_dict(document)
    for part in (measurements[:3], measurements[3:6], measurements[6:]):
        with started(tmp_path, document) as run:
            for y in part:
                assert run.step(document["name"], y=y)["u"] == pytest.approx(
                    undisturbed.step(y=y).u, abs=1e-5
                )


@pytest.mark.parametrize("disturbance", ["input", "none"])
def test_a_steady_noisy_plant_keeps_its_estimate_through_an_outage(tmp_path, monkeypatch, disturbance):
    estimator = B747["estimator"] | {"disturbance": disturbance}
    if disturbance == "none":
        del estimator["disturbance_noise"]
    document, airliner = B747 | {"estimator": estimator}, Airliner(noise=0.05)
    with started(None, document) as run:
        expected = Airliner(noise=0.05).fly(run, 90)[80:]
    with started(tmp_path, document) as run:
        airliner.fly(run, 80)
    let_time_pass(monkeypatch, 300)
    with started(tmp_path, document) as run:
        assert airliner.fly(run, 10) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("seconds", "numbers"),
    [(1000, {}), (10**7, {}), (-1000, {}), (0, {"client": "c", "tick": 9})],
    ids=["old", "months old", "clock set back", "ticks missed"],
)
def test_an_old_estimate_starts_afresh_from_the_stored_input(tmp_path, monkeypatch, seconds, numbers):
    with started(tmp_path, SLOW) as run:
        for tick in range(3):
            last = run.step("observed", y=[0.001 * tick], r=[0.2], client="c", tick=tick)["u"]
    let_time_pass(monkeypatch, seconds)
    with started(tmp_path, SLOW) as run:
        answer = run.step("observed", y=[-0.3], **numbers)
    fresh = Controller.from_dict(SLOW).step(y=[-0.3], u_prev=last)
    assert abs(last[0]) > 0.01
    assert answer["u"] == pytest.approx(fresh.u)
    assert answer["load_estimate"] == pytest.approx(fresh.load_estimate)


def test_a_retry_across_a_restart_advances_nothing(tmp_path):
    with started(tmp_path, RAMP) as run:
        first = run.step("ramp", x=FAR, tick=40)
    with started(tmp_path, RAMP) as run:
        assert run.step("ramp", x=FAR, tick=40) == first
        assert ticks_taken(run.step("ramp", x=FAR, tick=41)) == 2
    with started(tmp_path, RAMP) as run:  # the program has restarted too, and counts afresh
        assert [ticks_taken(run.step("ramp", x=FAR, tick=tick)) for tick in (0, 1, 1)] == [3, 4, 4]


@pytest.mark.parametrize("by_put", [True, False])
def test_memory_moves_by_name_to_a_config_that_came_after_the_last_tick(tmp_path, by_put):
    def document(inputs, gains):
        model = {"dt": 1, "A": 1, "B": [gains], "inputs": inputs}
        limits = {"du": {"min": -0.1, "max": 0.1}}
        return {
            "name": "two",
            "model": model,
            "horizon": 3,
            "cost": {"Q": 1, "R": 1},
            "constraints": limits,
        } | PATIENT

    old, new = document(["up", "down"], [1, -1]), document(["down", "up"], [-1, 1])
    with started(tmp_path, old) as run:
        assert run.step("two", x=[100])["u"] == pytest.approx([-0.1, 0.1])
        if by_put:
            run.put(new)
    for _ in range(2):
        with started(tmp_path, old if by_put else new):
            pass
    with started(tmp_path, old if by_put else new) as run:
        answer = run.step("two", x=[100])
    assert (answer["u"], answer["revision"]) == (pytest.approx([0.2, -0.2]), 2)


def test_an_idle_plant_leaves_the_file_and_the_latest_get_the_room(tmp_path):
    with started(tmp_path, RAMP) as run:
        for plant in ("first", 'it\'s \0 "炉"', "last"):
            run.step("ramp", plant, x=FAR)
    with started(tmp_path, RAMP, max_plants=2) as run:
        run.registry.find("ramp").plants["last"].last_seen -= 4000
        run.registry.expire_idle_plants()
    assert stored_ticks(tmp_path) == {("ramp", 'it\'s \0 "炉"'): 1}
