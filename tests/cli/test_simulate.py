"""`mpc-service simulate` and the demo, as a user runs them."""

import csv
import json
import re
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib.image import imread

from mpc_service.analysis.simulation import terminal
from mpc_service.analysis.simulation.local_service import running_service
from mpc_service.cli import main
from tests.analysis.simulation.support import cart


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **changes):
        (tmp_path / "cart.json").write_text(json.dumps(cart(**changes).document))
        with pytest.raises(SystemExit) as stopped:
            main(["simulate", *arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_summary_the_csv_and_the_plot_tell_of_one_run(command, tmp_path):
    code, out, _ = command(
        "cart.json", "--json", "--steps", "40", "--csv", "a/run.csv", "--plot", "b/run.png"
    )
    summary, rows = json.loads(out), read_csv(tmp_path / "a/run.csv")
    assert (code, summary["statuses"], summary["violations"]) == (0, {"solved": 40}, [])
    assert summary["tracking"][0]["final"] == pytest.approx(0, abs=0.01)
    assert list(rows[0])[:7] == ["tick", "time", "x.position", "x.speed", "r.position", "r.speed", "u.force"]
    assert [rows[3][key] for key in ("tick", "time", "status")] == ["3", "0.3", "solved"]
    speed, force = (np.array([float(row[key]) for row in rows]) for key in ("x.speed", "u.force"))
    assert np.diff(speed) == pytest.approx(0.1 * force[:-1])
    assert imread(tmp_path / "b/run.png").std() > 0.05


@pytest.mark.parametrize(("polish", "stage"), [(True, "active set"), (False, "ADMM")])
def test_only_ticks_whose_plan_meets_a_limit_go_past_the_first_guess(command, polish, stage):
    changes = {"horizon": 1, "cost": {"R": 1e-3}, "solver": {"polish": polish}}
    _, out, _ = command("cart.json", "--json", "--steps", "60", "--csv", "run.csv", **changes)
    # One step ahead, the best force without limits is b error / (b^2 + R).
    errors = [1 - float(row["x.position"]) - 0.1 * float(row["x.speed"]) for row in read_csv(Path("run.csv"))]
    limited = sum(abs(0.005 * error / (0.005**2 + 1e-3)) > 1 for error in errors)
    expected = {"first guess": 60 - limited, "active set": 0, "ADMM": 0} | {stage: limited}
    assert 0 < limited < 60
    assert json.loads(out)["stages"] == expected
    with running_service("cart.json") as url:
        _, out, _ = command("cart.json", "--steps", "60", "--url", url, **changes)
    assert f"Ended at: {', '.join(f'{count} {name}' for name, count in expected.items())}\n" in out


def test_iterations_are_called_by_the_name_of_their_method(command):
    _, out, _ = command("cart.json", solver={"method": "pda"})
    assert re.search(r"active set, [1-6] PDA\n", out) and "PDA iterations" in out and "ADMM" not in out


def test_a_tick_that_never_reached_the_solver_is_not_a_first_guess(command):
    _, out, _ = command("cart.json", "--json", simulation={"x0": [1e40, 0]})
    summary = json.loads(out)
    assert summary["statuses"] == {"numerical_error": 6}
    assert summary["stages"] == {"first guess": 0, "active set": 0, "ADMM": 0, "not started": 6}


def test_names_stay_text(command, tmp_path):
    names = {"states": ["=1+1;=2", "$\\nope{$"], "inputs": ["@[/bold]"], "units": {"=1+1;=2": "[red]:cat:"}}
    code, out, _ = command("cart.json", "--csv", "run.csv", "--plot", "run.svg", model=names)
    assert code == 0
    assert "[red]:cat:" in out
    assert "$\\nope{$" in (tmp_path / "run.svg").read_text(encoding="utf-8")
    header = (tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()[0]
    assert all(cell[0].isalpha() for cell in header.replace(";", ",").split(","))


def test_a_large_plant_is_drawn_in_part_and_says_so(command, tmp_path):
    model = {"A": (0.9 * np.eye(15)).tolist(), "B": [[1]] * 15, "states": None}
    command("cart.json", "--plot", "run.svg", model=model, cost={"Q": 1}, simulation={"references": []})
    assert "3 more signals are in the CSV" in (tmp_path / "run.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["quadcoptre"], "quadcopter"),
        (["cart.json", "--plot", "run.txt"], "ends in .png"),
        (["cart.json", "--csv", "cart.json"], "this is the config"),
        (["cart.json", "--csv", "cart.json/run.csv"], "cart.json"),
    ],
)
def test_a_mistake_gets_one_message_before_anything_runs(command, arguments, cause):
    code, out, err = command(*arguments)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("error: ")
    assert cause in err


def test_a_service_that_is_not_there_gets_one_message(command):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        code, _, err = command("cart.json", "--url", f"http://127.0.0.1:{unheard.getsockname()[1]}")
    assert (code, err.count("\n")) == (1, 1)
    assert "no answer from" in err


def test_a_diverged_run_is_reported_and_fails(command):
    code, out, err = command(
        "cart.json", "--json", model={"A": [[1e10, 0.1], [0, 1]]}, horizon=1, simulation={"x0": [1e45, 0]}
    )
    assert (code, json.loads(out)["steps"], err) == (1, 5, "error: the plant diverged at tick 5\n")


def test_only_a_long_run_shows_progress(command, monkeypatch):
    assert command("cart.json")[2] == ""
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", 0)
    _, out, err = command("cart.json", "--json")
    assert "tick 6 of 6" in err
    assert json.loads(out)["steps"] == 6


def test_a_run_over_http_is_the_run_in_process(command, tmp_path):
    changes = {
        "model": {"C": [[1, 0]], "E": [[0], [0.1]], "delay": 1},
        "cost": {"Q": 1},
        "estimator": True,
        "simulation": {
            "steps": 30,
            "preview": True,
            "references": [{"at": 5, "r": 1}],
            "disturbances": [{"at": 12, "d": 0.3}],
            "prices": [{"at": 20, "price": 0.01}],
            "noise": {"measurement": 0.01},
        },
    }

    def inputs(*where):
        assert command("cart.json", "--csv", "run.csv", *where, **changes)[0] == 0
        return [row["u.force"] for row in read_csv(tmp_path / "run.csv")]

    expected = inputs()
    with running_service("cart.json") as url:
        assert inputs("--url", url) == expected
        assert inputs("--url", url) == expected  # the plant's memory was reset
        code, _, err = command("cessna", "--url", url)
        assert code == 1
        assert "cessna" in err
        code, _, err = command("cart.json", "--url", url, **changes | {"model": changes["model"] | {"dt": 5}})
        assert (code, err) == (1, "error: the service's 'cart' has dt = 0.1, but this config has 5.0\n")


@pytest.mark.slow
def test_the_demo_flies_saves_its_plot_and_stops_its_service(tmp_path):
    demo = [sys.executable, "-m", "mpc_service.cli.demo"]
    out = subprocess.run(demo, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=120).stdout
    title, url = out.splitlines()[0].split(", through ")
    assert title == "quadcopter: 100 ticks of 0.1 s on the nonlinear quadcopter"
    assert imread(tmp_path / "out/quadcopter.png").std() > 0.05
    socket.create_server(("127.0.0.1", urlsplit(url).port)).close()  # fails while anything listens there
    usual, alone = re.findall(r"Ended at: (\d+) first guess, (\d+) active set, (\d+) ADMM", out)
    assert sum(map(int, usual)) == sum(map(int, alone)) == 100
    assert int(usual[1]) > 0 == int(alone[1])
    assert int(alone[2]) > int(usual[2])


def test_a_process_model_through_a_service(command):
    with running_service("wood_berry") as url:
        code, out, err = command("wood_berry", "--steps", "3", "--url", url)
    assert code == 0 and "3 solved" in out, err
