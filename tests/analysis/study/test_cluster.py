"""Studies on real Dask processes, all on loopback, with some of them killed."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client

from mpc_service.analysis.study import cluster
from mpc_service.config import load_config
from tests.analysis.simulation.support import cart
from tests.analysis.study.support import COMMAND, GAIN, Flown

pytestmark = pytest.mark.slow
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
CONFIG = cart(
    simulation={"steps": 100, "noise": {"measurement": 0.01}},
    study={"runs": 200, "uncertain": GAIN, "sweep": {"horizon": [5, 10]}},
)


@pytest.fixture(scope="module")
def expected():
    return Flown(CONFIG)


@pytest.fixture
def start(tmp_path):
    (tmp_path / "cart.json").write_text(json.dumps(CONFIG.document))

    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # the group that it leads

    with ExitStack() as stack:

        def run(*words, output=subprocess.PIPE):
            options = {"stdout": output, "stderr": output, "text": True, "start_new_session": True}
            process = stack.enter_context(subprocess.Popen(words, cwd=tmp_path, **options))
            stack.callback(end, process)
            return process

        yield run


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def wait_for_more_runs(folder):
    def size():
        return file.stat().st_size if (file := folder / "study.sqlite").exists() else 0

    before = size()
    wait_for(lambda: size() > before + 100_000)


def assert_finishes(study, folder, expected):
    out, err = study.communicate(timeout=300)
    assert study.returncode == 0 and "Traceback" not in err, err
    assert (folder / "runs.csv").read_bytes() == expected.table.encode()
    assert (folder / "report.html").read_text("utf-8") == expected.report
    return json.loads(out)


def test_a_killed_worker_loses_no_run(start, tmp_path, expected):
    def dask(program, *words):
        module = f"distributed.cli.dask_{program}"
        return start(sys.executable, "-m", module, *words, *LOOPBACK, output=subprocess.DEVNULL)

    dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    file = tmp_path / "scheduler.json"
    address = wait_for(
        lambda: file.exists() and re.search(r"tcp://127\.0\.0\.1:\d+(?=\")", file.read_text())
    )[0]
    workers = {
        name: dask("worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
        for name in ("one", "two")
    }
    with Client(address) as client:
        client.wait_for_workers(2, timeout=180)
        names = {at: worker["name"] for at, worker in client.scheduler_info()["workers"].items()}
        study = start(*COMMAND, "study", "cart.json", "--scheduler", address, "--out", "out", "--json")
        wait_for_more_runs(tmp_path / "out")
        busy = wait_for(lambda: [at for at, tasks in client.processing().items() if tasks])
        workers[names[busy[0]]].kill()
        assert_finishes(study, tmp_path / "out", expected)
        assert len(client.nthreads()) == 1


def test_a_local_study_keeps_to_loopback_and_resumes_after_ctrl_c_and_kill(start, tmp_path, expected):
    def study(workers):
        return start(*COMMAND, "study", "cart.json", "--workers", workers, "--out", "out", "--json")

    first = study("2")
    wait_for_more_runs(out := tmp_path / "out")
    family = [parent := psutil.Process(first.pid), *parent.children(recursive=True)]
    assert {link.laddr.ip for process in family for link in process.net_connections()} == {"127.0.0.1"}
    os.killpg(first.pid, signal.SIGINT)
    _, err = first.communicate(timeout=300)
    assert first.returncode and "the same command resumes" in err and "Traceback" not in err, err

    second = study("1")
    wait_for_more_runs(out)
    second.kill()
    second.communicate(timeout=300)  # the pipes close once its worker has gone too
    assert not (out / "runs.csv").exists()
    assert 0 < assert_finishes(study("2"), out, expected)["resumed"] < 400


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ValueError, match="no Dask scheduler answers"), cluster.connect(address, None, 1):
            pass


def test_the_guides_example(tmp_path):
    guide = (Path(__file__).parents[3] / "docs/guides/studies.md").read_text("utf-8")
    (file := tmp_path / "cart.yaml").write_text(re.search(r"```yaml\n(.*?)```", guide, re.DOTALL)[1])
    file.write_text(file.read_text().replace("runs: 200", "runs: 10"))
    findings = Flown(load_config(file)).findings
    assert findings.outcomes["completed"] == 60
    assert len({point.tracking.p50 for point in findings.points}) == 6
