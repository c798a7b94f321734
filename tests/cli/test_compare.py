"""`mpc-service compare`, as a user runs it."""

import json

import numpy as np
import pytest
from matplotlib.image import imread

from mpc_service import Controller, solver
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


def onto_line(degrees):
    along = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    return np.outer(along, along)


def douglas_rachford(share):
    one, other, same = onto_line(30), onto_line(0), np.eye(2)
    return (1 - 2 * share) * same + 2 * share * (other @ (2 * one - same) + same - one)


@pytest.mark.parametrize(
    ("step", "published"),
    [
        (onto_line(30) @ onto_line(0), 0.75),
        (douglas_rachford(0.5), 0.866025),
        (douglas_rachford(0.8), 0.916515),
    ],
)
def test_the_rates_between_two_lines_at_30_degrees(step, published):
    rounds = [1, 2, 5, 20, 30]

    def distance(k):
        return np.linalg.norm(np.linalg.matrix_power(step, k) @ [1, 2])

    rate, implied = linear_rate(rounds, [distance(k) for k in rounds], 1e-6)
    assert rate == pytest.approx(published, abs=1e-6)
    assert distance(implied) <= 1e-6 < distance(implied - 1)


def test_our_admm_between_those_lines_has_the_rate_of_its_relaxation():
    """Douglas-Rachford with a share of 0.8. An equality in the second row would get its own step size."""
    plain = {
        "method": "admm",
        "adaptive_rho": False,
        "scaling": False,
        "rho": 1,
        "eps_abs": 1e-14,
        "eps_rel": 0,
    }
    kept = solver.Solver(None, [0], onto_line(30)[:, :1], [-100, 0], [100, 1e-30], max_iter=1, **plain)
    kept.warm_start(x=[1])
    residuals = [
        max(result.primal_residual, result.dual_residual) for result in (kept.solve() for _ in range(150))
    ]
    assert linear_rate(list(range(1, 151)), residuals, 1e-6)[0] == pytest.approx(0.916515, abs=1e-3)


def test_a_residual_that_grows_implies_no_iterations():
    assert linear_rate([1, 2, 3], [1.0, 2.0, 4.0], 1e-6) == (pytest.approx(2), None)
