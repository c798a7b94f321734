"""ADMM alone, AMA, fast AMA and PDA in `solve` and `Solver`."""

import pickle

import numpy as np
import pytest
from scipy import linalg

import solver
from tests.solver.support import (
    INF,
    assert_proves_infeasible,
    assert_proves_unbounded,
    by_clarabel,
    random_program,
)

GRADIENT = ("ama", "fama", "pda")
every_method = pytest.mark.parametrize("method", ["admm", *GRADIENT])
INPUTS = [-1, -1, 0, 0, 0.319089, 0.790401, 0.535425, 0.253441, 0.088045, 0.016834]
PLAIN = {"adaptive_rho": False, "scaling": False, "eps_abs": 1e-12, "eps_rel": 0}


def largest_residual(result):
    return max(result.primal_residual, result.dual_residual)


def double_integrator(whitened=False):
    """Ten steps from (10, 0) with the states eliminated. Also the map to the inputs, and the cost at 0."""
    A, B = np.array([[1.0, 1], [0, 1]]), np.array([0.5, 1])
    powers = [np.linalg.matrix_power(A, k) for k in range(11)]
    free = np.concatenate([power @ [10, 0] for power in powers[1:]])
    forced = np.vstack(
        [np.transpose([powers[k - j] @ B if j <= k else [0, 0] for j in range(10)]) for k in range(10)]
    )
    P, q, rows = forced.T @ forced + np.eye(10), forced.T @ free, np.vstack([np.eye(10), forced[1::2]])
    limit, back = np.repeat([1.0, 2.0], 10), np.eye(10)
    if whitened:
        back = np.linalg.inv(linalg.cholesky(P))
        length = np.linalg.norm(rows @ back, axis=1)
        P, q, rows, limit = np.eye(10), back.T @ q, rows @ back / length[:, None], limit / length
    return (P, q, rows, -limit, limit), back, free @ free / 2


@every_method
@pytest.mark.parametrize("whitened", [False, True])
def test_the_double_integrator(method, whitened):
    program, back, constant = double_integrator(whitened)
    result = solver.solve(*program, method=method, eps_abs=1e-8, eps_rel=1e-8)
    assert (result.status, result.polish_steps, result.handed_over) == ("solved", 0, False)
    np.testing.assert_allclose(back @ result.x, INPUTS, atol=2e-6)
    assert result.objective + constant == pytest.approx(115.792082, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "whitened", "textbook"),
    [("ama", False, 199), ("fama", False, 63), ("ama", True, 122), ("fama", True, 37), ("pda", True, 269)],
)
def test_a_fixed_step_takes_the_iterations_of_the_textbook_method(method, whitened, textbook):
    (P, q, A, l, u), *_ = double_integrator(whitened)
    rho = (0.49 if method == "pda" else 1) / np.linalg.norm(A @ np.linalg.solve(P, A.T), 2)

    def residual(iterations):
        result = solver.solve(P, q, A, l, u, method=method, rho=rho, max_iter=iterations, **PLAIN)
        assert (result.status, result.iterations) == ("iteration_limit", iterations)
        return largest_residual(result)

    # Our PDA keeps a tenth of its primal step in reserve, for its estimates of the norms.
    assert residual(textbook - 1 - 5 * (method == "pda")) > 1e-6 >= residual(textbook + 5 * (method == "pda"))


def test_pda_without_whitening_takes_the_textbook_iterations_and_a_tenth():
    (P, q, A, l, u), *_ = double_integrator()
    rho = 0.49 * np.linalg.norm(P, 2) / np.linalg.norm(A, 2) ** 2
    # In rounds too short for a handover.
    kept = solver.Solver(P, q, A, l, u, method="pda", rho=rho, max_iter=50, **PLAIN)
    residuals = [largest_residual(kept.solve()) for _ in range(220)]
    assert 50 * (np.argmax(np.less(residuals, 1e-6)) + 1) == pytest.approx(1.1 * 9029, abs=50)


@pytest.mark.parametrize(("whitened", "textbook"), [(False, 184), (True, 137)])
def test_fama_is_the_textbook_method_until_a_restart_puts_it_ahead(whitened, textbook):
    (P, q, A, l, u), *_ = double_integrator(whitened)
    rho = 1 / np.linalg.norm(A @ np.linalg.solve(P, A.T), 2)
    y, ahead, term, never_restarted = np.zeros(20), np.zeros(20), 1, []
    for _ in range(textbook):
        rows = A @ np.linalg.solve(P, -q - A.T @ ahead)
        gap = rows - np.clip(rows + ahead / rho, l, u)
        never_restarted.append(max(np.abs(gap).max(), np.abs(rho * A.T @ gap).max()))
        earlier, y, last, term = y, ahead + rho * gap, term, (1 + np.sqrt(1 + 4 * term**2)) / 2
        ahead = y + (last - 1) / term * (y - earlier)
    assert min(never_restarted[:-1]) > 1e-6 >= never_restarted[-1]

    def residual(iterations):
        return largest_residual(
            solver.solve(P, q, A, l, u, method="fama", rho=rho, max_iter=iterations, **PLAIN)
        )

    assert [residual(k) for k in range(1, 8)] == pytest.approx(never_restarted[:7], rel=1e-4)
    assert residual(textbook // 2) < 1e-6


@pytest.mark.parametrize("method", GRADIENT)
def test_random_programs_match_clarabel(method):
    handovers = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        P, q, A, l, u = random_program(rng)
        P += 0.1 * np.eye(8)
        ball = [solver.NormBall(rng.normal(size=(3, 8)), 6.0, rng.normal(size=3))] * (seed % 2)
        status, x, objective = by_clarabel(P, q, A, l, u, ball)
        result = solver.solve(P, q, A, l, u, cones=ball, method=method, eps_abs=1e-8, eps_rel=1e-8)
        assert result.status == status
        if status == "solved":
            np.testing.assert_allclose(result.x, x, atol=1e-4)
            assert result.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)
            handovers += result.handed_over
    assert handovers <= 4


@pytest.mark.parametrize("linear_solver", ["direct", "cg"])
def test_pda_solves_a_linear_program(linear_solver):
    A, l, u = [[1, 2], [3, 1], [1, 0], [0, 1], [2, -1]], [-INF, -INF, 0, 0, 2], [4, 6, INF, INF, 2]
    result = solver.solve(None, [-1, -1], A, l, u, method="pda", linear_solver=linear_solver)
    assert (result.status, result.handed_over) == ("solved", False)
    np.testing.assert_allclose(result.x, [1.6, 1.2], atol=1e-5)


@pytest.mark.parametrize("method", GRADIENT)
def test_the_other_cones(method):
    nearest = solver.solve(np.eye(3), [-1, -2, -3], cones=[solver.ExponentialCone(np.eye(3))], method=method)
    assert (nearest.status, nearest.handed_over) == ("solved", False)
    np.testing.assert_allclose(nearest.x, [0.889943, 1.940419, 3.069572], atol=1e-4)
    cone = solver.SemidefiniteCone(np.eye(3))
    nearest = solver.solve(np.eye(3), [-1, -2 * np.sqrt(2), -1], cones=[cone], method=method)
    np.testing.assert_allclose(nearest.x, [1.5, 1.5 * np.sqrt(2), 1.5], atol=1e-4)


@every_method
def test_no_rows_at_all(method):
    result = solver.solve([[2, 1], [1, 2]], [3, 0], method=method)
    assert (result.status, result.handed_over) == ("solved", False)
    np.testing.assert_allclose(result.x, [-2, 1], atol=1e-5)


@pytest.mark.parametrize("method", GRADIENT)
def test_a_stalled_method_leaves_the_proof_to_admm(method):
    A, l, u = [[1, 1], [1, 0], [0, 1]], [3, -1, -1], [INF, 1, 1]
    result = solver.solve(np.eye(2), [1, 0], A, l, u, method=method)
    assert (result.status, result.handed_over) == ("infeasible", True)
    assert_proves_infeasible(result.certificate, A, np.array(l), np.array(u))


def test_pda_leaves_a_ray_to_admm():
    P, q, A, l, u = np.diag([1.0, 0]), np.array([1, -1]), np.eye(2), np.zeros(2), np.full(2, INF)
    result = solver.solve(P, q, A, l, u, method="pda")
    assert (result.status, result.handed_over) == ("unbounded", True)
    assert_proves_unbounded(result.certificate, P, q, A, l, u)


@pytest.mark.parametrize("method", ["ama", "fama"])
def test_ama_needs_strong_convexity_on_the_equalities(method):
    root = np.random.default_rng(0).normal(size=(3, 2))
    box = np.ones(3), np.eye(3), -np.ones(3), np.ones(3)
    for P in (None, np.diag([1.0, 1, 0]), root @ root.T, 1e9 * root @ root.T):
        with pytest.raises(ValueError, match=f"{method} needs a strongly convex cost"):
            solver.solve(P, *box, method=method)
    with pytest.raises(ValueError, match="cg"):
        solver.solve(np.eye(3), *box, method=method, linear_solver="cg")

    program = np.diag([1.0, 0]), np.array([0, 1.0]), [[1, -1], [0, 1]], [1, -1.5], [1, 5]
    tied = solver.Solver(*program, method=method)
    for change in ({"l": [0, -1.5]}, {"P": np.zeros((2, 2))}):
        with pytest.raises(ValueError, match="strongly convex"):
            tied.update(**change)
    result = tied.solve()
    assert (result.status, result.handed_over) == ("solved", False)
    np.testing.assert_allclose(result.x, [-0.5, -1.5], atol=1e-5)

    linear = solver.Solver(None, *box)
    with pytest.raises(ValueError, match="strongly convex"):
        linear.update_settings(method=method)
    assert linear.settings.method == "auto"


@every_method
def test_a_solver_starts_warm_and_can_change_its_method(method):
    program, *_ = double_integrator()
    kept = solver.Solver(*program, method=method)
    cold = kept.solve()
    copy, again = pickle.loads(pickle.dumps(kept)), kept.solve()
    assert again.iterations < cold.iterations / 4
    assert copy.solve().x.tobytes() == again.x.tobytes()
    for other, share in zip(("pda", "auto", "fama", "ama"), (0.9, 0.8, 0.7, 0.6), strict=True):
        kept.update_settings(method=other)
        kept.update(q=share * program[1])
        expected = by_clarabel(program[0], share * program[1], *program[2:])[1]
        np.testing.assert_allclose(kept.solve().x, expected, atol=1e-3)


@every_method
def test_no_time_is_no_answer(method):
    result = solver.solve(*double_integrator()[0], method=method, time_budget_ms=0)
    assert (result.status, result.iterations) == ("time_limit", 0)


@pytest.mark.parametrize("method", ["newton", None, 1, ["ama"]])
def test_an_unknown_method_is_named(method):
    with pytest.raises(ValueError, match="method must be one of auto, admm, ama"):
        solver.solve([[1]], [1], method=method)
