"""The real service: killed, short of disk, and started twice."""

import sys
import threading
from contextlib import suppress

import httpx
import pytest

from tests.service.common import (
    CART,
    ENDLESS,
    FAR,
    RAMP,
    run_command,
    running_api,
    ticks_taken,
    write_configs,
)
from tests.service.state.support import B747, Airliner, stored_ticks
from tests.support.servers import wait_until


@pytest.mark.slow
def test_after_a_kill_the_puts_are_there_and_a_steady_plant_feels_nothing(tmp_path):
    state, airliner, recording = tmp_path / "new" / "state", Airliner(), tmp_path / "flight.jsonl"
    arguments = write_configs(tmp_path / "configs", B747, RAMP), "--state", state, "--record", recording
    with running_api(*arguments) as api:
        before = airliner.fly(api, 80)[-1]
        api.step("ramp", "forgotten", x=FAR)
        wait_until(lambda: stored_ticks(state) == {("b747", "p"): 80, ("ramp", "forgotten"): 1})
        api.put("added", CART).raise_for_status()
        retuned = api.put("b747", B747 | {"horizon": 12}).json()
        api.reset("ramp", "forgotten")
        api.service.kill()
    with running_api(*arguments) as api:
        assert api.describe("b747") == retuned
        assert airliner.fly(api, 5) == pytest.approx(before[None].repeat(5, 0), abs=1e-4)
        assert api.step("added", "p", x=[0, 0])["revision"] == 3
        assert ticks_taken(api.step("ramp", "forgotten", x=FAR)) == 1
        assert api.service.stop() == 0
    assert stored_ticks(state)["b747", "p"] == 85
    assert "every input was reproduced bit for bit" in run_command("replay", recording).stdout


@pytest.mark.slow
def test_a_second_process_is_turned_away(tmp_path, config_folder):
    with running_api(config_folder, "--state", tmp_path) as api:
        second = run_command("serve", config_folder, "--state", tmp_path, "--port", 0)
        assert second.returncode == 1
        assert second.stderr.startswith(f"error: --state: another process is using {tmp_path}; stop it")
        api.step("ramp", "p", x=FAR)
        wait_until(lambda: stored_ticks(tmp_path))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_a_full_disk_refuses_puts_and_stops_no_tick(tmp_path, config_folder):
    import resource

    with running_api(config_folder, "--state", tmp_path) as api:
        api.put("cart", CART | {"horizon": 5}).raise_for_status()
        pid, unlimited = api.service.process.pid, resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(
            pid, resource.RLIMIT_FSIZE, ((tmp_path / "state.sqlite3").stat().st_size, unlimited[1])
        )
        refused = api.put("cart", CART | {"description": "long " * 1000})
        assert refused.status_code == 507 and "disk" in refused.json()["detail"]
        assert api.describe("cart")["horizon"] == 5
        for plant in range(40):
            api.step("ramp", plant, x=FAR)
        wait_until(lambda: api.metric("mpc_state_write_errors_total") >= 3)
        assert "cannot write" in api.http.get("/live").json()["state_problem"]
        assert ticks_taken(api.step("ramp", 39, x=FAR)) == 2
        assert api.service.log().count("ticks go on") == 1
        resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
        api.wait_for_log("writing again")
        wait_until(lambda: stored_ticks(tmp_path).get(("ramp", "39")) == 2)
    with running_api(config_folder, "--state", tmp_path) as api:
        assert (api.describe("cart")["horizon"], api.describe("ramp")["plants"]) == (5, 40)


@pytest.mark.slow
def test_a_plant_that_is_always_in_a_solve_is_stored(tmp_path):
    with (
        running_api(write_configs(tmp_path / "configs", ENDLESS), "--state", tmp_path) as api,
        api.stream("endless", "p") as stream,
    ):
        tick = f'{{"x": {FAR}, "time_budget_ms": 50}}'
        stream.send(tick)

        def is_stored():
            stream.send(tick)  # one ahead, so that the plant is never idle
            stream.recv()
            return stored_ticks(tmp_path)

        wait_until(is_stored)


@pytest.mark.slow
def test_a_kill_among_puts_loses_none_that_was_answered(tmp_path, config_folder):
    answered = []

    def keep_putting(api):
        with suppress(httpx.TransportError):
            while True:
                answered.append(api.put("cart", CART | {"description": str(len(answered))}).json())

    for _ in range(2):
        with running_api(config_folder, "--state", tmp_path) as api:
            if answered:
                found, last = api.describe("cart"), answered[-1]
                # One more may have been stored, whose answer never left.
                assert found["revision"] - last["revision"] == int(found["description"]) - int(
                    last["description"]
                )
                assert found["revision"] - last["revision"] in (0, 1)
            putter, enough = threading.Thread(target=keep_putting, args=[api]), len(answered) + 10
            putter.start()
            wait_until(lambda enough=enough: len(answered) >= enough)
            api.service.kill()
            putter.join()
