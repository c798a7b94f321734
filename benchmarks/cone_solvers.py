"""Each solver on a cone program. A time covers set-up and solve, from data in that solver's own form."""

import time
from typing import NamedTuple

import clarabel
import numpy as np
import scs
from scipy import sparse

import solver
from benchmarks.cone_problems import ConeProgram, answer_error

_MOST_ITERATIONS = 10**9
# Clarabel stores a dense square of this side for a cone, and cannot stop within an iteration.
_LONGEST_FOR_CLARABEL = 3000


class Outcome(NamedTuple):
    status: str
    milliseconds: float
    iterations: int
    error: float  # of the answer or the certificate, checked outside the solver
    objective: float


def _checked(
    program: ConeProgram, status: str, seconds: float, iterations: int, x: np.ndarray, y: np.ndarray
) -> Outcome:
    return Outcome(
        status, 1e3 * seconds, iterations, answer_error(program, status, x, y), float(program.q @ x)
    )


def by_ours(program: ConeProgram, eps: float, seconds: float, method: str = "auto") -> Outcome:
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iter": _MOST_ITERATIONS, "time_budget_ms": 1e3 * seconds}
    start = time.perf_counter()
    result = solver.solve(None, *program[:4], cones=program.cones, method=method, **settings)
    elapsed = time.perf_counter() - start
    x, y = (result.x, result.y) if result.certificate is None else (result.certificate, result.certificate)
    return _checked(
        program,
        result.status,
        elapsed,
        result.iterations,
        result.x if result.status == "infeasible" else x,
        y,
    )


def _orders(program: ConeProgram) -> list[int]:
    return [
        int(np.sqrt(2 * len(cone.g))) for cone in program.cones if isinstance(cone, solver.SemidefiniteCone)
    ]


def by_scs(program: ConeProgram, eps: float, seconds: float, linear_solver: str = "auto") -> Outcome:
    F, g = program.stacked()
    equalities = int((program.l == program.u).sum())
    cones = {
        "z": equalities,
        "l": len(program.l) - equalities,
        "s": _orders(program),
        "ep": sum(isinstance(cone, solver.ExponentialCone) for cone in program.cones),
        "p": [cone.alpha for cone in program.cones if isinstance(cone, solver.PowerCone)],
    }
    data = {"A": sparse.csc_matrix(-F), "b": g, "c": program.q}
    settings = {"eps_abs": eps, "eps_rel": eps, "max_iters": _MOST_ITERATIONS, "time_limit_secs": seconds}
    start = time.perf_counter()
    answer = scs.solve(data, cones, verbose=False, linear_solver=linear_solver, **settings)
    elapsed = time.perf_counter() - start
    status = {1: "solved", -1: "unbounded", -2: "infeasible"}.get(answer["info"]["status_val"], "unfinished")
    return _checked(program, status, elapsed, answer["info"]["iter"], answer["x"], -answer["y"])


def by_clarabel(program: ConeProgram, eps: float, seconds: float) -> Outcome:
    if any(len(cone.g) > _LONGEST_FOR_CLARABEL for cone in program.cones):
        return Outcome("not run", np.nan, 0, np.inf, np.nan)
    F, g = program.stacked()
    m, equalities = len(program.l), int((program.l == program.u).sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(m - equalities)]
    rows = np.arange(len(g))
    for order in _orders(program):  # its triangles run by rows
        column, row = np.triu_indices(order)
        rows[m : m + len(row)] = m + np.lexsort((column, row))
        m += len(row)
        cones.append(clarabel.PSDTriangleConeT(order))
    for cone in program.cones[len(cones) - 2 :]:
        cones.append(
            clarabel.PowerConeT(cone.alpha)
            if isinstance(cone, solver.PowerCone)
            else clarabel.ExponentialConeT()
        )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = eps
    data = sparse.csc_matrix((F.shape[1], F.shape[1])), program.q, sparse.csc_matrix(-F[rows]), g[rows]
    start = time.perf_counter()
    answer = clarabel.DefaultSolver(*data, cones, settings).solve()
    elapsed = time.perf_counter() - start
    names = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    y = -np.array(answer.z)[np.argsort(rows)]
    return _checked(
        program,
        names.get(str(answer.status), "unfinished"),
        elapsed,
        answer.iterations,
        np.array(answer.x),
        y,
    )
