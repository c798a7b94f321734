"""What a study leaves in its folder, and the folders and commands that it refuses."""

import csv
import io
import json
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from mpc_service.analysis.study.plan import Plan
from mpc_service.analysis.study.store import open_store
from mpc_service.cli import main
from tests.analysis.simulation.support import cart
from tests.analysis.study.support import GAIN, Flown, fly

STUDY = {"runs": 6, "uncertain": GAIN, "sweep": {"cost.R": [0.01, 1]}}
MARKUP = "<img src=x onerror=document.title='owned'>"
FORMULA = '=1+1;@SUM(A1),"温度"'


@pytest.fixture
def command(tmp_path, capsys):
    """For studies that end before they need a cluster."""

    def run(config, *arguments):
        (tmp_path / "cart.json").write_text(json.dumps(config.document))
        with pytest.raises(SystemExit) as stopped:
            main(["study", str(tmp_path / "cart.json"), "--out", str(tmp_path / "out"), *arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_only_the_missing_runs_are_flown(tmp_path):
    config = cart(study=STUDY)
    with open_store(Plan(config), tmp_path) as store:
        for numbers in (range(1, 3), range(4, 5), range(8, 12)):
            store.add(fly(config, numbers))
        assert store.missing() == [range(1), range(3, 4), range(5, 6), range(6, 8)]
    resumed, whole = Flown(config, folder=tmp_path), Flown(config)
    assert (resumed.table, resumed.report) == (whole.table, whole.report)


KILLED_IN_MID_WRITE = """
import os, signal, sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("PRAGMA cache_size = 1")  # so that the unfinished pages reach the file
rows = [(run, "x" * 99_999) for run in range(3, 12)]
database.executemany("INSERT INTO runs (run, record) VALUES (?, ?)", rows)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_write_that_was_cut_off_leaves_no_trace(tmp_path):
    config, file = cart(study=STUDY), tmp_path / "study.sqlite"
    with open_store(Plan(config), tmp_path) as store:
        store.add(fly(config, range(3)))
    before = file.stat().st_size
    assert subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, file]).returncode == -signal.SIGKILL
    assert file.stat().st_size > before
    assert Flown(config, folder=tmp_path).table == Flown(config).table


def test_a_finished_study_writes_its_files_again_and_a_different_one_is_refused(command, tmp_path):
    out = tmp_path / "out"
    flown = Flown(cart(study=STUDY), folder=out)
    code, printed, _ = command(cart(study=STUDY, description="reworded"), "--json")
    assert code == 0 and json.loads(printed)["resumed"] == 12
    assert (out / "runs.csv").read_bytes() == flown.table.encode()
    assert "simulate" in command(cart(study=STUDY))[1]
    before = contents(out)
    assert set(before) == {"runs.csv", "report.html", "study.sqlite"}
    for other in (cart(study=STUDY | {"seed": 1}), cart(study=STUDY, horizon=11)):
        code, _, err = command(other)
        assert code == 1 and "holds a different study" in err
    assert contents(out) == before


@pytest.mark.parametrize(
    ("name", "message"), [("runs.csv", "no study.sqlite to resume"), ("study.sqlite", "not a database")]
)
def test_files_of_others_are_left_alone(command, tmp_path, name, message):
    (out := tmp_path / "out").mkdir()
    (out / name).write_bytes(b"mine\n" * 100)
    code, _, err = command(cart(study=STUDY))
    assert code == 1 and message in err
    assert contents(out) == {name: b"mine\n" * 100}


def test_a_folder_in_which_nothing_was_flown_is_free(tmp_path):
    with open_store(Plan(cart(study={"runs": 1})), tmp_path):
        pass
    assert len(Flown(cart(study={"runs": 2}), folder=tmp_path).rows) == 2


def test_two_studies_cannot_share_a_folder(command, tmp_path):
    with open_store(Plan(cart(study=STUDY)), tmp_path / "out"):
        assert "running there now" in command(cart(study=STUDY))[2]


def test_refusals_come_before_the_folder_is_made(command, tmp_path, monkeypatch):
    assert "has no study section" in command(cart())[2]
    assert "study.sweep: with cost.R = -1: cost.R" in command(cart(study={"sweep": {"cost.R": [1, -1]}}))[2]
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '".[study]"' in command(cart(study=STUDY))[2]
    assert not (tmp_path / "out").exists()


def awkward_study():
    model = {"states": [MARKUP, FORMULA], "inputs": ["-2+3"], "units": {MARKUP: "</svg><script>"}}
    sweep = {"cost.Q": ["+2*eye(2)", 1], f"constraints.x.max.{FORMULA}": [0.1]}
    study = {"runs": 5, "uncertain": GAIN | {f"simulation.x0.{MARKUP}": {"uniform": [-1, 0]}}, "sweep": sweep}
    return Flown(cart(name=MARKUP, model=model, study=study), source="my cart's.json")


def test_names_stay_text_in_the_table():
    flown = awkward_study()
    assert f"rms_error.{MARKUP}" in flown.rows[0] and flown.rows[0]["cost.Q"] == "'+2*eye(2)"
    assert ";" not in flown.table
    for cell in (cell for row in csv.reader(io.StringIO(flown.table)) for cell in row):
        if cell.startswith(("=", "+", "-", "@")):
            assert float(cell) < 0


@pytest.mark.slow
def test_the_report_opens_offline_and_names_stay_text(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium")
    flown, file, requests = awkward_study(), tmp_path / "report.html", []
    file.write_text(flown.report, "utf-8")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert page.title() == f"Study of {MARKUP}" and requests == [file.as_uri()]
        assert page.locator("img, script").count() == 0
        best = page.locator("details[open]")
        assert best.locator("figcaption b").all_inner_texts() == [MARKUP, FORMULA, "-2+3"]
        assert best.locator("polygon.most").first.bounding_box()["height"] > 20
        assert f"x.max of {FORMULA}" in best.inner_text()
        assert page.locator(".mark circle").count() == 2
        words = shlex.split(page.locator("code").first.inner_text())
        assert words == [
            "mpc-service",
            "simulate",
            "my cart's.json",
            "--run",
            str(flown.findings.worst[0].run),
        ]
