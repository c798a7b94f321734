"""Bad cone data, and a `Solver` that is kept."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import solver
from benchmarks.cone_problems import lyapunov
from tests.solver.planted_cones import planted

I3, SPOILT = np.eye(3), np.diag([1, np.nan, 1])
Q = np.array([-1.0, -2, -3])


def mixed_cones():
    return [
        solver.ExponentialCone(I3, [-1, 0, 2]),
        solver.NormBall(I3, 3),
        solver.PowerCone(I3, np.ones(3), 0.3),
        solver.SemidefiniteCone(I3, [1, 0, 1]),
    ]


@pytest.mark.parametrize(
    ("cone", "message"),
    [
        (solver.SemidefiniteCone(np.ones((4, 3))), r"F has 4 rows, which is no triangle"),
        (solver.SemidefiniteCone(np.ones((0, 3))), r"F must have at least one row"),
        (solver.SemidefiniteCone(sparse.eye(3, 4)), r"F must be a matrix and have 3 columns"),
        (solver.SemidefiniteCone(I3, [1, 2]), r"g must be a vector of length 3"),
        (solver.SemidefiniteCone(1j * sparse.csr_array(I3)), r"F must hold real numbers"),
        (solver.ExponentialCone(np.ones((6, 3))), r"F must have 3 rows, not 6"),
        (solver.ExponentialCone(I3, np.array([0, np.inf, 0])), r"g\[1\] is inf"),
        (solver.ExponentialCone(I3, [0, 0, np.nan]), r"g\[2\] is nan"),
        (solver.PowerCone(np.ones((2, 3)), None, 0.5), r"F must have 3 rows, not 2"),
        *(
            (solver.PowerCone(I3, None, alpha), "alpha must be")
            for alpha in (0, 1, -1, np.nan, True, "0.5", None, [0.5, 0.5])
        ),
        *(
            (solver.ExponentialCone(form(SPOILT)), r"F\[1, 1\] is nan")
            for form in (np.array, sparse.csr_array, sparse.csc_matrix, sparse.coo_array)
        ),
    ],
)
def test_bad_data_is_named_and_changes_nothing(cone, message):
    cones = [*mixed_cones()[:3], cone]
    with pytest.raises(ValueError, match=rf"cones\[3\]\.{message}"):
        solver.solve(I3, Q, cones=cones)
    kept = solver.Solver(I3, Q, cones=mixed_cones())
    with pytest.raises(ValueError, match=message):
        kept.update(q=[9, 9, 9], cones=cones)
    assert kept.solve().x.tolist() == solver.solve(I3, Q, cones=mixed_cones()).x.tolist()


def test_sparse_indices_outside_the_shape_are_refused():
    F = sparse.csr_array(I3)
    F.indices[1] = 7
    with pytest.raises(ValueError, match=r"cones\[0\].F has sparse indices outside"):
        solver.solve(I3, Q, cones=[solver.ExponentialCone(F)])


def test_every_way_to_store_a_cone_gives_one_answer():
    F = np.array([[1.0, 0, 2], [0, 3, 0], [1, 0, -1]])
    places = np.array([[2, 0, 1, 0, 2, 0], [2, 2, 1, 0, 0, 2]], np.int64)
    unsorted_and_repeated = sparse.coo_array(([-1, 1.5, 3, 1, 1, 0.5], places))
    forms = [
        F.tolist(),
        F.astype(int),
        np.asfortranarray(F),
        np.repeat(F, 2, axis=1)[:, ::2],
        unsorted_and_repeated,
    ]
    forms += [sparse.csr_array(F).asformat(name) for name in ("csr", "csc", "lil")] + [
        sparse.csr_matrix(F, dtype="f4")
    ]
    answers = {
        tuple(solver.solve(I3, Q, cones=[solver.PowerCone(form, None, 0.4)]).x) for form in (F, *forms)
    }
    assert len(answers) == 1


def test_multipliers_follow_the_order_of_the_cones():
    cones = mixed_cones()
    result = solver.solve(I3, 5 * Q, [[1, 0, 0]], [0.5], [2], cones=cones)
    rows = np.vstack([[1, 0, 0], I3, np.zeros(3), I3, I3, I3])
    assert result.x + 5 * Q + rows.T @ result.y == pytest.approx(0, abs=1e-4)
    assert solver.solve(I3, 5 * Q, [[1, 0, 0]], [0.5], [2], cones=cones[::-1]).x == pytest.approx(
        result.x, abs=1e-4
    )


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_updates_give_the_answer_of_a_new_solver(method):
    exact = {"eps_abs": 1e-9, "eps_rel": 1e-9, "method": method}
    data = {"P": I3, "q": Q, "A": np.ones((1, 3)), "l": [0], "u": [4], "cones": mixed_cones()}
    kept = solver.Solver(**data, **exact)
    last = kept.solve()
    power = solver.PowerCone(I3, np.zeros(3), 0.3)
    for change in (
        {"q": [-1, -0.5, -4]},
        {"l": [3], "u": [3]},
        {"cones": [*mixed_cones()[:2], power, mixed_cones()[3]]},
        {"cones": [*mixed_cones()[:2], replace(power, alpha=0.6), mixed_cones()[3]]},
        {"cones": [*mixed_cones()[:2], replace(power, F=np.diag([2, 1, 1])), mixed_cones()[3]]},
        {"A": [[1, 2, 1]], "P": 2 * I3},
    ):
        data |= change
        kept.update(**change)
        result = kept.solve()
        assert result.status == "solved" and np.abs(result.x - last.x).max() > 1e-3, change
        assert result.x == pytest.approx(solver.solve(**data, **exact).x, abs=1e-6)
        last = result
    with pytest.raises(ValueError, match=r"cones\[0\] must keep its kind"):
        kept.update(cones=[power, *mixed_cones()[1:]])


@pytest.mark.parametrize("method", ["embedding", "projections"])
def test_a_kept_solver_goes_in_and_out_of_infeasibility(method):
    for seed in range(20):
        (P, q, A, l, u), _, cost = planted(np.random.default_rng(seed), "solved", ())
        A, l, u = np.vstack([A, -A[:1]]), np.r_[l, -np.inf], np.r_[u, 1e3]
        kept = solver.Solver(P, q, A, l, u, method=method)
        kept.solve()
        kept.update(u=np.r_[u[:-1], -u[0] - 1])
        assert kept.solve().status == "infeasible", seed
        kept.update(u=u)
        assert kept.solve().objective == pytest.approx(cost, abs=1e-3), seed


def test_a_warm_start_saves_iterations_and_factors():
    program = lyapunov(np.random.default_rng(0), 14)
    kept = solver.Solver(None, *program[:4], cones=program.cones)
    cold = kept.solve()
    workspace = kept._instance.workspace
    work = workspace.factor_work
    kept.update(cones=[replace(cone, g=cone.g * (1 + 1e-7)) for cone in program.cones])
    assert kept.solve().iterations <= 10 < cold.iterations / 5
    assert kept._instance.workspace is workspace and workspace.factor_work == work
    other = solver.Solver(None, *program[:4], cones=program.cones)
    other.warm_start(cold.x, cold.y)
    assert other.solve().iterations <= cold.iterations / 3
    other.update_settings(warm_starting=False)
    other.solve()
    assert other.solve().x.tolist() == cold.x.tolist()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_start_that_no_longer_suits_is_given_up(factor):
    for seed in range(10):
        (P, q, A, l, u), cones, cost = planted(np.random.default_rng(seed), "solved")
        kept = solver.Solver(P, q * factor, A, l, u, cones=cones, max_iter=3000, method="embedding")
        kept.solve()
        kept.update(q=q)
        result = kept.solve()
        assert (result.status, result.objective) == ("solved", pytest.approx(cost, abs=1e-3)), seed


@pytest.mark.parametrize("states", [4, 14])
@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_pickled_solver_carries_on_alike(states, method):
    program = lyapunov(np.random.default_rng(0), states)
    kept = solver.Solver(
        None, *program[:4], cones=program.cones, max_iter=45, eps_abs=1e-12, eps_rel=0, method=method
    )
    first = kept.solve()
    twin = pickle.loads(pickle.dumps(kept))
    assert (first.status, first.iterations) == ("iteration_limit", 45)
    assert twin.solve().x.tolist() == kept.solve().x.tolist() != first.x.tolist()


def test_a_time_budget_stops_a_solve_that_can_go_on():
    program = lyapunov(np.random.default_rng(0), 14)
    kept = solver.Solver(None, *program[:4], cones=program.cones, time_budget_ms=0)
    stopped = kept.solve()
    assert (stopped.status, stopped.iterations) == ("time_limit", 0) and np.isfinite(stopped.x).all()
    kept.update_settings(time_budget_ms=None)
    assert kept.solve().objective == pytest.approx(
        solver.solve(None, *program[:4], cones=program.cones).objective, rel=1e-4
    )


def test_a_time_budget_ends_a_solve_without_an_answer():
    """The logarithm has no greatest value, and no ray shows that."""
    cone = solver.ExponentialCone([[1, 0], [0, 0], [0, 1]], [0, 1, 0])
    assert solver.solve(None, [-1, 0], cones=[cone], time_budget_ms=20, max_iter=10**9).status == "time_limit"


def test_projections_are_refused_for_what_is_no_linear_program():
    with pytest.raises(ValueError, match="only linear programs, and this one has cones"):
        solver.solve(None, Q, cones=mixed_cones(), method="projections")
    kept = solver.Solver(None, Q, I3, None, [1, 1, 1], method="projections")
    with pytest.raises(ValueError, match="this one has a P"):
        kept.update(P=I3)
    assert kept.solve().objective == pytest.approx(-6, abs=1e-4)
    kept = solver.Solver(I3, Q)
    with pytest.raises(ValueError, match="this one has a P"):
        kept.update_settings(method="projections")
    assert kept.settings.method == "auto"
