import subprocess
import sys

import numpy as np
import pytest

import solver

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")

# Nor does SCS pass these: they need integers, SDPA, or a solver that takes bounds on variables apart.
NOT_FOR_US = ("test_mi_", "test_lp_7", "test_lp_bound_attr", "test_qp_bound_attr")
STANDARD = [
    getattr(group, name)
    for title, group in vars(helpers).items()
    if title.startswith("StandardTest")
    for name in vars(group)
    if name.startswith("test_") and not name.startswith(NOT_FOR_US)
]


@pytest.mark.filterwarnings("ignore:The problem has an expression with dimension greater than 2")
@pytest.mark.parametrize("test", STANDARD, ids=lambda test: test.__name__)
def test_cvxpys_own_suite(test):
    test(solver.cvxpy.Backend())


def every_cone():
    x, X, price = cp.Variable(3), cp.Variable((3, 3), symmetric=True), cp.Parameter(3, value=[1, -2, 0.5])
    floor = cp.Parameter(value=0.2)
    limits = [
        cp.sum(x) == 1,
        x[0] >= 0.3,
        X >> cp.diag(x) + floor * np.ones((3, 3)),
        cp.SOC(x[1] + 0.2, x[::2]),
        cp.ExpCone(x[0], x[1], cp.trace(X) - 1),
        cp.PowCone3D(x[0], x[2], x[1] - 0.3, 0.3),
    ]
    return (
        cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(X) + price @ x + 7), limits),
        price,
        floor,
    )


def flat(values):
    return np.concatenate([flat(value) if isinstance(value, list) else np.ravel(value) for value in values])


def answer(problem, **options):
    cost = problem.solve(**options)
    return flat(
        [cost, *(x.value for x in problem.variables()), *(limit.dual_value for limit in problem.constraints)]
    )


def test_values_and_duals_agree_with_clarabel_as_parameters_change():
    ours, theirs = every_cone(), every_cone()
    for price, floor in (([1, -2, 0.5], 0.2), ([0, -9, 4], 0.2), ([0, -9, 4], 0.6)):
        for _, own_price, own_floor in (ours, theirs):
            own_price.value, own_floor.value = np.array(price), floor
        expected = answer(theirs[0], solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        assert answer(ours[0], solver=solver.cvxpy.Backend(), eps=1e-9) == pytest.approx(expected, abs=2e-4)


def test_a_parameter_in_the_matrix():
    x, gain = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Maximize(x), [cp.exp(gain * x) <= 5])
    for gain.value in (1, 4):
        assert problem.solve(solver=solver.cvxpy.Backend()) == pytest.approx(np.log(5) / gain.value, abs=1e-5)


def test_warm_starts_outlive_the_backend_object():
    problem, price, _ = every_cone()

    def iterations(**options):
        problem.solve(solver=solver.cvxpy.Backend(), **options)
        return problem.solver_stats.num_iters

    cold = iterations()
    price.value = price.value + 1e-6
    assert iterations() < cold / 2 < iterations(warm_start=False)


def test_options_and_limits():
    problem = every_cone()[0]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver.cvxpy.Backend(max_iter=3))
    assert (problem.status, problem.solver_stats.extra_stats.status) == (cp.USER_LIMIT, "iteration_limit")
    problem.solve(solver=solver.cvxpy.Backend(max_iter=3, method="admm"), max_iters=9999, use_quad_obj=False)
    assert problem.status == cp.OPTIMAL
    with pytest.raises(ValueError, match="'tolerance' is not a setting"):
        problem.solve(solver=solver.cvxpy.Backend(), tolerance=1)


def test_the_error_without_cvxpy_names_the_extra():
    program = "import sys; sys.modules['cvxpy'] = None; import solver; solver.solve([[1]], [1]); solver.cvxpy"
    assert (
        "mpc-service[cvxpy]"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )
