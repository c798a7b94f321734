"""The exported C, compiled with warnings as errors, against Controller.step."""

import subprocess
import sys

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.analysis.export import export_controller
from mpc_service.analysis.simulation.scenario import values_at
from mpc_service.config import load_config
from tests.support.plants import CAP, cart_config, with_solver

STRICT = "-std=c99 -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror"
AWKWARD_NAME = 'a"); */ ??/ %s\\ é'


def build(config, folder, **options):
    export_controller(config, folder, **options)
    subprocess.run(["make", "-s", "-C", folder, f"CFLAGS={STRICT} -O1"], check=True)


def run_example(folder, text):
    return subprocess.run([folder / "example"], input=text, capture_output=True, encoding="utf-8")


def assert_matches_through_a_closed_loop(controller, folder, kicks):
    config, lines, results = controller.config, [], []
    model, schedule = config.model, config.simulation.references
    x, u = config.simulation.x0, np.zeros(model.nu)
    for tick in range(60):
        x = x + kicks.get(tick, 0)
        r = values_at(schedule, tick)
        lines.append(" ".join(map(repr, np.concatenate([x, r, u]).tolist())))
        results.append(controller.step(x, r, u))
        u = results[-1].u
        x = model.A @ x + model.B @ u + model.offset
    run = run_example(folder, "\n".join(lines))
    assert run.returncode == 0
    inputs = np.loadtxt(run.stdout.splitlines(), ndmin=2)
    np.testing.assert_allclose(inputs, [result.u for result in results], atol=1e-9, rtol=0)
    reported = [line for line in run.stderr.splitlines() if line.startswith("line ")]
    assert reported == [
        f"line {i + 1}: {r.status}, {r.source}" for i, r in enumerate(results) if r.status != "solved"
    ]
    assert {result.status for result in results} == {"solved", "infeasible"}
    return run


@pytest.mark.parametrize(
    ("name", "kick"),
    [
        ("quadcopter", np.eye(12)[0] * 1.2 - np.eye(12)[5] * 1.5),
        pytest.param("aircraft", [0, 2, 0, 0], marks=pytest.mark.slow),
        pytest.param("cessna", [0, 2.5, 0, 0], marks=pytest.mark.slow),
    ],
)
def test_bundled_controllers_match(tmp_path, name, kick):
    controller = with_solver(load_config(name))
    build(controller.config, tmp_path)
    assert_matches_through_a_closed_loop(controller, tmp_path, {5: np.array(kick)})


def test_the_sparse_form_matches_and_names_stay_text(tmp_path):
    limits = {**CAP, "y": {"min": [None, -0.4], "soft": {"l1": 2}}}
    document = cart_config("sparse", model={"states": [AWKWARD_NAME, "speed"]}, constraints=limits)
    controller = Controller.from_dict(document)
    build(controller.config, tmp_path)
    run = assert_matches_through_a_closed_loop(controller, tmp_path, {3: np.array([1.0, 0])})
    assert f"x.max of {AWKWARD_NAME} at step 1, by 0.495" in run.stderr

    for line in ("1 2 3", "0 0 0 0 nan", "0 0 0 0 0 0", "0 0 0 0-1"):
        refused = run_example(tmp_path, f"0 0 0 0 0\n{line}\n")
        assert (refused.returncode, len(refused.stdout.splitlines())) == (1, 1)
        assert "line 2: expected 5 finite numbers" in refused.stderr


@pytest.mark.slow
def test_cones_and_prices_match(tmp_path):
    controller = with_solver(load_config("lander"))
    build(controller.config, tmp_path)
    run = run_example(tmp_path, "-15 20 2 -1  0 0 0 0  0 0 1\n")
    np.testing.assert_allclose(
        np.loadtxt([run.stdout]), controller.step([-15, 20, 2, -1]).u, atol=1e-9, rtol=0
    )


USER_PROGRAM = """
#include <stdio.h>
#include "controller.h"
static double a_second_a_reading(void *seconds) { return ++*(double *)seconds; }
int main(void) {
    static controller plant;
    const double x[] = {0.1, 0}, far[] = {-3, 0}, r[] = {0, 0, 0.1, 0, 0.2, 0};
    double seconds = 0;
    controller_tick tick = {.x = x, .r = {r, 3}};
    controller_answer answer;
    controller_init(&plant);
    if (controller_step(&plant, &tick, &answer) == CONTROLLER_NO_PREVIEWS) return 3;
    printf("%.17g\\n", answer.u[0]);
    tick = (controller_tick){.x = far, .max_iterations = 2};
    controller_step(&plant, &tick, &answer);
    printf("%d\\n", answer.status == QP_ITERATION_LIMIT && answer.info.iterations == 2);
    tick = (controller_tick){.x = far, .now = a_second_a_reading, .context = &seconds};
    tick.time_budget_ms = 0.01;
    controller_step(&plant, &tick, &answer);
    printf("%d\\n", answer.status == QP_TIME_LIMIT);
    return 0;
}
"""


@pytest.mark.parametrize("previews", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_previews_the_iteration_cap_and_the_users_clock(tmp_path, previews):
    controller = Controller.from_dict(cart_config(solver={"polish": False}))
    export_controller(controller.config, tmp_path, previews)
    (tmp_path / "example.c").write_text(USER_PROGRAM)
    subprocess.run(["make", "-s", "-C", tmp_path, "CFLAGS=-std=c99"], check=True)
    run = run_example(tmp_path, "")
    assert run.returncode == (0 if previews else 3)
    if previews:
        expected = controller.step([0.1, 0], r=[[0, 0], [0.1, 0], [0.2, 0]]).u[0]
        assert list(map(float, run.stdout.split())) == pytest.approx([expected, 1, 1], abs=1e-9)


def test_the_command_leaves_other_files_alone(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    command = [sys.executable, "-m", "mpc_service", "export", "cessna", "--out"]
    refused = subprocess.run([*command, tmp_path], capture_output=True, text=True)
    assert refused.returncode != 0 and "holds other files" in " ".join(refused.stderr.split())
    assert (tmp_path / "Makefile").read_text() == "mine"
    for _ in range(2):
        subprocess.run([*command, tmp_path / "out"], check=True)
    assert (tmp_path / "out/kernel/methods/admm.c").is_file()
