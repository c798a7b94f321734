"""Which config is served after a restart, and under which revision."""

import json

from mpc_service.service.state.database import Database, WriteError
from tests.service.common import CART, FAR, RAMP, ticks_taken
from tests.service.state.support import query, started


def cart(horizon):
    return {**CART, "horizon": horizon}


def test_revisions_stay_and_no_number_is_used_twice(tmp_path):
    with started(tmp_path, CART, RAMP) as run:
        assert run.put({**CART, "name": "added"}) == 3
        assert run.put({**CART, "name": "passing"}) == 4
        run.delete("passing")
    with started(tmp_path, RAMP, CART) as run:
        assert run.served == {"cart": (1, 10), "ramp": (2, 10), "added": (3, 10)}
        assert run.put(cart(5)) == 5


def test_a_put_wins_until_its_file_changes(tmp_path, caplog):
    with started(tmp_path, CART) as run:
        run.put(cart(5))
    for files in ([CART], [], [dict(reversed(CART.items()))]):
        with started(tmp_path, *files) as run:
            assert run.served == {"cart": (2, 5)}
    assert "a PUT stands in for its file" in caplog.text
    for _ in range(2):
        with started(tmp_path, cart(7)) as run:
            assert run.served == {"cart": (3, 7)}
    assert caplog.text.count("its file has changed, and replaces the config from a PUT") == 1
    assert json.loads((tmp_path / "replaced-2.json").read_text())["horizon"] == 5


def test_a_new_file_wins_over_a_put(tmp_path):
    with started(tmp_path) as run:
        run.put(cart(5))
    with started(tmp_path, CART) as run:
        assert run.served == {"cart": (2, 10)}


def test_a_put_that_is_copied_into_its_file_keeps_its_revision(tmp_path, caplog):
    with started(tmp_path, CART) as run:
        run.put(cart(5))
    with started(tmp_path, cart(5)) as run:
        assert run.served == {"cart": (2, 5)}
    assert not [record for record in caplog.records if record.levelname != "INFO"]


def test_a_deleted_controller_stays_away_until_its_file_changes(tmp_path, caplog):
    with started(tmp_path, RAMP) as run:
        run.step("ramp", x=FAR)
    with started(tmp_path, RAMP) as run:
        assert run.delete("ramp") == 1
    with started(tmp_path, RAMP) as run:
        assert run.served == {}
    assert "'ramp': deleted; to serve it, PUT it or change its file" in caplog.text
    with started(tmp_path, {**RAMP, "horizon": 9}) as run:
        assert ticks_taken(run.step("ramp", x=FAR)) == 1


def test_a_start_without_a_file_loses_none_of_its_plants(tmp_path):
    with started(tmp_path, RAMP) as run:
        run.step("ramp", x=FAR)
    with started(tmp_path, CART) as run:
        assert list(run.served) == ["cart"]
    with started(tmp_path, RAMP) as run:
        assert ticks_taken(run.step("ramp", x=FAR)) == 2


def test_a_lowered_limit_withholds_a_controller_and_keeps_it(tmp_path, caplog):
    with started(tmp_path, CART) as run:
        run.put(RAMP)
    with started(tmp_path, CART, max_controllers=1) as run:
        assert list(run.served) == ["cart"]
    assert "--max-controllers" in caplog.text
    with started(tmp_path, CART) as run:
        assert list(run.served) == ["cart", "ramp"]


def test_a_start_on_a_full_disk_serves_and_catches_up(tmp_path, monkeypatch, caplog):
    def fail(*_):
        raise WriteError("the disk is full")

    with started(tmp_path, RAMP):
        pass
    monkeypatch.setattr(Database, "write", fail)
    with started(tmp_path, RAMP | {"horizon": 9}) as run:
        run.step("ramp", x=FAR)
        monkeypatch.undo()
    assert "the disk is full; ticks go on" in caplog.text
    with started(tmp_path, RAMP | {"horizon": 9}) as run:
        assert (run.served, ticks_taken(run.step("ramp", x=FAR))) == ({"ramp": (2, 9)}, 2)


def test_configs_that_nothing_needs_are_removed(tmp_path):
    with started(tmp_path, CART) as run:
        run.put(cart(2))
        run.step("cart", x=[0, 0])
        for horizon in (3, 4):
            run.put(cart(horizon))
    # The file's, the plant's and the one served.
    assert sorted(query(tmp_path, "SELECT key FROM configs")) == [("1",), ("2",), ("4",)]
