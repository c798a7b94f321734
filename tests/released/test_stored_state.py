"""A state folder of format 1 opens, whole. `python -m tests.released.test_stored_state` made it, once."""

import json
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from mpc_service.config import load_config
from tests.service.state.support import let_time_pass, started

FIXTURE = Path(__file__).parent / "state-1"


def test_a_stored_state_of_format_1_carries_on(tmp_path, monkeypatch, caplog):
    then = json.loads((FIXTURE / "next.json").read_text())
    shutil.copy(FIXTURE / "state.sqlite3", tmp_path)
    let_time_pass(monkeypatch, then["time"] - time.time())
    with started(tmp_path, *then["files"]) as run:
        assert {name: revision for name, (revision, _) in run.served.items()} == then["revisions"]
        for name, tick, answer in then["ticks"]:
            now = run.step(name, **tick)
            assert (now["status"], now["revision"]) == (answer["status"], answer["revision"])
            for key in {"u", "x_estimate", "load_estimate"} & answer.keys():
                assert now[key] == pytest.approx(answer[key], rel=1e-5, abs=1e-5), (name, key)
        assert run.put(then["files"][0]) == then["next_revision"]
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def make_fixture():
    from tests.service.common import RAMP
    from tests.service.state.test_plants import PATIENT, PENDULUM, SLOW

    column = {**load_config("wood_berry").document, **PATIENT}
    files = [SLOW, column, RAMP, RAMP | {"name": "deleted"}]
    signals = {
        "observed": lambda k: {"y": [0.01 * k], "r": [0.2]},
        "wood_berry": lambda k: {"y": [96 + 0.02 * k, None if k == 3 else 0.5], "r": [96.3, 0.5]},
        "pendulum": lambda k: {"y": [0.02 * k], "r": [0.3]},
        "ramp": lambda k: {"x": [100, 0]},
    }

    def step(run, name, k):
        tick = signals[name](k) | {"client": "c", "tick": k}
        return name, tick, run.step(name, **tick)

    def before(run):
        run.put(PENDULUM)
        run.put(SLOW | {"horizon": 12})
        for name in signals:
            for k in range(4):
                step(run, name, k)
        run.put(RAMP | {"horizon": 5})  # its plant stays on the file's revision
        run.delete("deleted")

    # The answers are those of a service that never stopped. Tick 3 is a retry.
    with started(None, *files) as run:
        before(run)
        then = {"files": files, "revisions": {name: number for name, (number, _) in run.served.items()}}
        then["ticks"] = [step(run, name, k) for name in signals for k in (3, 4, 5, 6)]
        then["next_revision"] = run.put(SLOW)
    with TemporaryDirectory() as folder:
        with started(Path(folder), *files) as run:
            before(run)
        with (FIXTURE / "state.sqlite3").open("xb") as file:
            file.write(Path(folder, "state.sqlite3").read_bytes())
    (FIXTURE / "next.json").write_text(json.dumps(then | {"time": time.time()}) + "\n")


if __name__ == "__main__":
    make_fixture()
