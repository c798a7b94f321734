"""`mpc-service compare`, as a user runs it."""

import json

import pytest
from matplotlib.image import imread

from mpc_service import Controller
from mpc_service.analysis.comparison.convergence import linear_rate
from mpc_service.cli import main
from tests.support.plants import CAP, cart_config

SCENARIO = {"x0": [-1, 0], "steps": 12}
METHODS = ["auto", "admm", "ama", "fama", "pda"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **changes):
        (tmp_path / "cart.json").write_text(json.dumps(cart_config(**{"simulation": SCENARIO, **changes})))
        with pytest.raises(SystemExit) as stopped:
            main(["compare", "cart.json", *arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"form": "sparse", "solver": {"method": "pda"}},
        {"model": {"varying": True}},
        {"model": {"C": [[1, 0]], "delay": 1}, "cost": {"Q": 1}, "estimator": {}},
    ],
    ids=["dense", "sparse", "stagewise", "estimator"],
)
def test_every_method_solves_the_same_ticks(command, changes):
    code, out, _ = command("--json", **changes)
    report = json.loads(out)
    assert (code, list(report["methods"]), report["refused"], report["ticks"]) == (0, METHODS, {}, 12)
    for name, outcome in report["methods"].items():
        assert (outcome["statuses"], outcome["handovers"]) == ({"solved": 12}, 0)
        assert max(outcome["input_error"], outcome["cost_error"]) < 1e-4
        if name != "auto":
            trace = outcome["convergence"]
            assert trace["residuals"][-1] < 1e-5 < trace["residuals"][0]
            assert 0 < trace["rate"] < 1
            assert 0.5 < trace["implied_iterations"] / trace["iterations"][-1] < 2


def test_the_counts_are_those_of_a_controller(command):
    report = json.loads(command("--json", "--steps", "1")[1])
    for name, outcome in report["methods"].items():
        result = Controller.from_dict(cart_config(solver={"method": name})).step([-1, 0])
        assert outcome["iterations_by_tick"] == [result.iterations]


@pytest.mark.slow
def test_the_table_and_the_plot(command):
    code, out, _ = command("--plot", "rates.png", constraints=CAP, simulation={"x0": [0.52, 0], "steps": 30})
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines()[4:9]}
    assert (code, list(rows)) == (0, METHODS)
    assert [int(row[1]) > 0 for row in rows.values()] == [False, False, True, True, True]
    assert "infeasible" in out
    assert imread("rates.png").std() > 0.05


def test_a_method_that_does_not_apply_is_left_out_with_the_reason(command):
    code, out, _ = command(cost={"Q": 0, "R": 0, "price": 1}, solver={"method": "fama"})
    assert code == 0
    assert "Refused: fama needs a strongly convex cost" in out
    assert "\npda " in out


@pytest.mark.slow
def test_a_scenario_that_meets_no_limit_has_no_rate(command):
    code, out, _ = command("--plot", "rates.svg", simulation={"x0": [0.01, 0], "steps": 3})
    assert code == 0
    assert "there is no rate" in out


def test_a_bad_plot_name_is_refused_first(command):
    code, out, error = command("--plot", "rates.doc")
    assert (code, out) == (1, "")
    assert "rates.doc" in error


def test_the_rate_of_alternating_projections_between_lines_at_30_degrees():
    rounds = [1, 2, 5, 20, 30]
    rate, implied = linear_rate(rounds, [0.75 ** (k - 1) for k in rounds], 1e-6)
    assert rate == pytest.approx(0.75)
    assert 0.75 ** (implied - 1) <= 1e-6 < 0.75 ** (implied - 2)
    assert linear_rate([1, 2, 3], [1.0, 2.0, 4.0], 1e-6) == (pytest.approx(2), None)
