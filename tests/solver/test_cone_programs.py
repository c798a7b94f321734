"""Worked examples, and planted optima and certificates, by each method that takes every cone."""

import numpy as np
import pytest
from scipy import linalg, optimize

import solver
from benchmarks.cone_problems import CLASSES, ConeProgram, answer_error, square, triangle
from tests.solver.planted_cones import KINDS, planted
from tests.solver.support import INF, assert_proves_infeasible, assert_proves_unbounded, random_program

METHODS = ["auto", "admm"]
PLAIN = {"method": "admm", "adaptive_rho": False, "scaling": False, "rho": 1.0}
RELAXATION = 1.6
EXP_OF_X = solver.ExponentialCone([[1, 0], [0, 0], [0, 1]], [0, 1, 0])  # exp(x[0]) <= x[1]


def lyapunov_cone(M):
    """X - M'XM >= I, over the triangle of X."""
    order = len(M)
    F = [triangle(X - M.T @ X @ M) for X in map(square, np.eye(order * (order + 1) // 2))]
    return solver.SemidefiniteCone(np.column_stack(F), -triangle(np.eye(order)))


def barely_feasible(margin):
    """[x0 1 0; 1 x1 0; 0 0 -x0] >= margin I."""
    F = np.column_stack([triangle(np.diag([1, 0, -1])), triangle(np.diag([0, 1, 0]))])
    return solver.SemidefiniteCone(
        F, triangle(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]) - margin * np.eye(3))
    )


def only_cones(q, *cones):
    return ConeProgram(np.array(q, float), np.zeros((0, len(q))), np.zeros(0), np.zeros(0), list(cones))


@pytest.mark.parametrize(
    "settings", [{}, {"method": "admm"}, PLAIN, {"linear_solver": "cg"}, {"adaptive_rho": False}]
)
def test_a_lyapunov_inequality(settings):
    cone = lyapunov_cone(np.array([[0.5, 1], [0, 0.5]]))
    result = solver.solve(None, triangle(np.eye(2)), cones=[cone], **settings)
    assert result.status == "solved"
    assert square(result.x) == pytest.approx(np.array([[36, 24], [24, 116]]) / 27, abs=5e-5)
    assert np.linalg.eigvalsh(square(result.y)).max() < 0
    assert cone.F.T @ result.y == pytest.approx(-triangle(np.eye(2)), abs=1e-5)


def test_a_lyapunov_inequality_in_odd_units():
    rng = np.random.default_rng(1)
    M, unit = rng.normal(size=(5, 5)) / 4, np.array([1e-3, 1, 1e3, 10, 0.1])
    M = M * unit / unit[:, None]
    cone = solver.SemidefiniteCone(lyapunov_cone(M).F, -triangle(np.diag(unit**2)))
    result = solver.solve(None, triangle(np.diag(unit**-2)), cones=[cone], eps_abs=1e-12, eps_rel=1e-8)
    expected = linalg.solve_discrete_lyapunov((M / unit * unit[:, None]).T, np.eye(5))
    assert result.status == "solved"
    assert square(result.x) / np.outer(unit, unit) == pytest.approx(expected, abs=1e-5)


def test_a_badly_scaled_robust_control_problem():
    """Its matrix has entries from 1 to 1e5, and the large must not excuse the small."""
    A, B, C = np.random.default_rng(1).uniform(-100, 100, (3, 5, 5))

    def matrix(x):
        P, D = square(x[:15]), np.diag(x[15:20])
        return np.block([[-P @ A - A.T @ P - C.T @ D @ C, -P @ B], [-B.T @ P, D]]) - x[20] * np.eye(10)

    F = np.column_stack([triangle(matrix(x)) for x in np.eye(21)])
    cones = (
        solver.SemidefiniteCone(F, np.zeros(55)),
        solver.SemidefiniteCone(np.eye(15, 21), -triangle(np.eye(5))),
    )
    program = only_cones(-np.eye(21)[20], *cones)
    result = solver.solve(None, program.q, cones=cones, max_iter=30_000)
    assert result.status == "solved"
    assert answer_error(program, "solved", result.x, result.y) < 5e-6
    assert np.linalg.eigvalsh(matrix(result.x))[0] > -5e-5


def test_the_published_certificate():
    result = solver.solve(None, [0, 0], cones=[barely_feasible(1)])
    assert result.status == "infeasible"
    assert square(result.certificate) == pytest.approx(np.diag([-1, 0, -1]), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_without_a_certificate_is_not_called_solved(method):
    result = solver.solve(None, [0, 0], cones=[barely_feasible(0)], method=method, max_iter=5000)
    assert result.status in ("infeasible", "iteration_limit")
    cone = barely_feasible(-0.1)
    result = solver.solve(None, [0, 0], cones=[cone], method=method)
    assert result.status == "solved"
    assert np.linalg.eigvalsh(square(cone.F @ result.x + cone.g)).min() > -1e-5


def last_changes(q, cone):
    """Of plain ADMM, in solves too short for it to look for a certificate."""
    kept = solver.Solver(None, q, cones=[cone], max_iter=20, **PLAIN)
    before = [kept.solve() for _ in range(100)][-1]
    kept.update_settings(max_iter=1)
    after = kept.solve()
    return after.x - before.x, after.y - before.y


def test_the_limits_of_admms_changes():
    rng = np.random.default_rng(0)
    F, g, inward = rng.normal(size=(10, 3)), rng.normal(size=10), triangle(np.eye(4))
    level = solver.SemidefiniteCone(F - np.outer(inward, inward @ F) / 4, g - 3 * inward)
    _, dy = last_changes([0, 0, 0], level)
    assert -level.g @ dy == pytest.approx(-dy @ dy / RELAXATION, rel=1e-5) and dy @ dy > 1
    F[:, 0] = inward
    q = np.array([-1, 0.5, 0.2])
    dx, _ = last_changes(q, solver.SemidefiniteCone(F, g))
    assert q @ dx == pytest.approx(-np.sum((F @ dx) ** 2) / RELAXATION, rel=1e-4) and q @ dx < -0.1


@pytest.mark.parametrize("method", METHODS)
def test_the_exponential_example(method):
    problem = np.diag([1, 0]), [0, 1]
    result = solver.solve(*problem, cones=[EXP_OF_X], method=method, eps_abs=1e-8, eps_rel=1e-8)
    assert result.x == pytest.approx([-0.567143, 0.567143], abs=1e-6)
    result = solver.solve(*problem, [[0, 1]], None, [-1], cones=[EXP_OF_X], method=method)
    assert result.status == "infeasible"
    program = ConeProgram(np.array([0, 1]), np.array([[0, -1]]), np.ones(1), np.array([INF]), [EXP_OF_X])
    assert answer_error(program, "infeasible", result.x, result.certificate * [-1, 1, 1, 1]) < 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("cone", "q"),
    [
        (solver.SemidefiniteCone(np.eye(3), np.zeros(3)), [1, -2, 1]),
        (solver.ExponentialCone(np.eye(3), np.zeros(3)), [-1, -2, 1]),
        (solver.PowerCone(np.eye(3), np.zeros(3), 0.2), [1, 1, -3]),
    ],
)
def test_each_cone_gives_both_certificates(cone, q, method):
    ray = solver.solve(None, q, cones=[cone], method=method)
    assert ray.status == "unbounded"
    assert answer_error(only_cones(q, cone), "unbounded", ray.certificate, ray.y) < 1e-6
    inward = [-1, 1, 3] if isinstance(cone, solver.ExponentialCone) else [2, 1, 1]
    apart = only_cones([0, 0, 0], cone, type(cone)(**vars(cone) | {"F": -np.eye(3), "g": -np.array(inward)}))
    proof = solver.solve(None, apart.q, cones=apart.cones, method=method)
    assert proof.status == "infeasible"
    assert answer_error(apart, "infeasible", proof.x, proof.certificate) < 1e-6


@pytest.mark.parametrize("awkward", [{}, {"decades": 3}, {"no_limit": 1e9}])
def test_planted_optima_and_infeasibility(awkward):
    for seed in range(40):
        kinds = KINDS if seed % 4 else ()
        problem, cones, cost = planted(
            np.random.default_rng(seed), "solved", kinds, quadratic=seed % 3 == 0, **awkward
        )
        result = solver.solve(
            *problem, cones=cones, method="embedding", max_iter=3000, eps_abs=1e-8, eps_rel=1e-8
        )
        assert (result.status, result.objective) == ("solved", pytest.approx(cost, rel=1e-6, abs=1e-6)), seed
        problem, cones, _ = planted(
            np.random.default_rng(seed), "infeasible", kinds, quadratic=seed % 3 == 0, **awkward
        )
        assert (
            solver.solve(*problem, cones=cones, method="embedding", max_iter=3000).status == "infeasible"
        ), seed


def test_planted_rays():
    for seed in range(100, 140):
        problem, cones, _ = planted(np.random.default_rng(seed), "unbounded", quadratic=seed % 2 == 0)
        result = solver.solve(*problem, cones=cones, method="embedding")
        assert result.status == "unbounded", seed
        assert_proves_unbounded(result.certificate, *problem)


@pytest.mark.parametrize("rho", [1e-6, 1e6])
def test_the_embedding_recovers_from_a_poor_first_step_size(rho):
    for seed in range(20):
        problem, cones, cost = planted(np.random.default_rng(seed), "solved")
        result = solver.solve(*problem, cones=cones, method="embedding", rho=rho, max_iter=20_000)
        assert (result.status, result.objective) == ("solved", pytest.approx(cost, abs=1e-3)), seed


@pytest.mark.parametrize("name", CLASSES)
def test_generated_classes_pass_an_outside_check(name):
    generate, sizes = CLASSES[name]
    program = generate(np.random.default_rng(0), sizes[1])
    result = solver.solve(None, *program[:4], cones=program.cones, max_iter=400)
    assert result.status == "solved"
    assert answer_error(program, "solved", result.x, result.y) < 5e-6
    assert answer_error(program, "solved", 0.99 * result.x, result.y) > 1e-4


def test_a_large_answer_is_not_taken_for_none():
    result = solver.solve(None, [0, 1], [[1, 0]], [15], None, cones=[EXP_OF_X])
    assert (result.status, result.objective) == ("solved", pytest.approx(np.exp(15), rel=1e-4))
    result = solver.solve(None, [-1, 0], [[0, 1]], None, [1e6], cones=[EXP_OF_X])
    assert (result.status, result.objective) == ("solved", pytest.approx(-np.log(1e6), rel=1e-5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("least", [20, 30, 50, 1000])
@pytest.mark.parametrize("cone", [EXP_OF_X, solver.PowerCone([[0, 1], [0, 0], [1, 0]], [0, 1, 0], 0.1)])
def test_an_answer_out_of_reach_is_not_taken_for_none(cone, least, method):
    """exp(x) <= t, or x^10 <= t."""
    problem = {"P": None, "q": [0, 1], "A": np.eye(2), "l": [least, -INF], "cones": [cone], "method": method}
    assert solver.solve(**problem, max_iter=3000).status in ("solved", "iteration_limit")
    assert solver.solve(**problem, u=[INF, 10], max_iter=3000).status == "infeasible"


@pytest.mark.parametrize(("method", "seed"), [("embedding", 166), ("projections", 3), ("projections", 29)])
def test_a_point_at_wide_limits_hides_no_conflict(method, seed):
    kinds = KINDS if method == "embedding" else ()
    problem, cones, _ = planted(np.random.default_rng(seed), "infeasible", kinds, no_limit=1e7)
    assert solver.solve(*problem, cones=cones, method=method).status == "infeasible"


@pytest.mark.parametrize("method", ["embedding", "projections"])
def test_a_kept_solver_tells_a_far_answer_from_a_far_conflict(method):
    A, u = [[1, -1], [1, -1], [1, 0], [0, 1]], [INF, 2, 1e7, 1e7]
    kept = solver.Solver(None, [-1, -2], A, [1, -INF, -INF, -INF], u, method=method)
    for least, status in [(1, "solved"), (3, "infeasible"), (0.5, "solved")]:
        kept.update(l=[least, -INF, -INF, -INF])
        result = kept.solve()
        assert result.status == status
        assert result.objective == pytest.approx(-3e7 if status == "solved" else INF, rel=1e-5)


@pytest.mark.parametrize("method", ["embedding", "projections"])
@pytest.mark.parametrize(
    "settings", [{}, {"adaptive_rho": False}, {"linear_solver": "cg"}, {"scaling": False}]
)
def test_the_linear_example(method, settings):
    q, A = np.array([-1, -1]), np.array([[1, 2], [3, 1], [1, 0], [0, 1]])
    l, u = np.array([-INF, -INF, 0, 0]), np.array([4, 6, INF, INF])
    result = solver.solve(None, q, A, l, u, method=method, **settings)
    assert (result.status, result.polish_steps) == ("solved", 0)
    assert [*result.x, *result.y] == pytest.approx([1.6, 1.2, 0.4, 0.2, 0, 0], abs=2e-5)
    ray = solver.solve(None, q, A[2:], l[2:], u[2:], method=method, **settings).certificate
    assert_proves_unbounded(ray, np.zeros((2, 2)), q, A[2:], l[2:], u[2:])
    u[0] = -1
    assert_proves_infeasible(solver.solve(None, q, A, l, u, method=method, **settings).certificate, A, l, u)


@pytest.mark.parametrize("method", ["embedding", "projections"])
@pytest.mark.parametrize("widest", [INF, 1e6])
def test_linear_programs_agree_with_highs(method, widest):
    for seed in range(30):
        _, q, A, l, u = random_program(np.random.default_rng(seed), m=10)
        A, l, u = np.vstack([A, np.eye(8)]), np.r_[l, [-widest] * 8], np.r_[u, [widest] * 8]
        theirs = optimize.milp(q, constraints=(A, l, u), bounds=(-INF, INF), options={"presolve": False})
        result = solver.solve(None, q, A, l, u, method=method)
        assert result.status == {0: "solved", 3: "unbounded"}[theirs.status], seed
        assert theirs.status or result.objective == pytest.approx(theirs.fun, rel=1e-4), seed


def test_auto_takes_the_embedding_only_for_the_new_cones():
    def path(kinds, **settings):
        problem, cones, _ = planted(np.random.default_rng(0), "solved", kinds, quadratic=True)
        return solver.solve(*problem, cones=cones, polishing=False, **settings).x.tolist()

    for kinds in ([], *([kind] for kind in KINDS)):
        taken, other = ("admm", "embedding") if kinds in ([], ["second_order"]) else ("embedding", "admm")
        assert path(kinds) == path(kinds, method=taken) != path(kinds, method=other)
