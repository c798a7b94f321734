"""Times solvers on one case."""

import ctypes
import gc
import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.ticks.cases import Case
from benchmarks.ticks.peers import Solver, Work, daqp_solver, osqp_solver, piqp_solver
from benchmarks.ticks.problem import Problem
from mpc_service import Controller
from mpc_service.model.state_space import Array

LABELS = {
    "ours-paced": "mpc-service, paced",
    "daqp-paced": "DAQP, paced",
    "ours": "mpc-service",
    "cold": "mpc-service, reset before each tick",
    "admm": "mpc-service, `polish: false`, at OSQP's error",
    "admm-default": "mpc-service, `polish: false`, default tolerance",
    "daqp": "DAQP",
    "osqp": "OSQP, defaults",
    "osqp-tight": "OSQP, tight",
    "piqp": "PIQP",
}
# These take far longer than the rest and no target depends on their time.
SLOW_SOLVERS, SLOW_PASSES = ("admm-default", "osqp-tight", "piqp"), 2
PAUSE_SECONDS, OTHER_MEMORY = 2e-3, np.zeros(2**20)  # 8 MB
TOLERANCE_LADDER = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7, 1e-8)
OSQP_TIGHT = {"eps_abs": 1e-6, "eps_rel": 1e-6, "check_termination": 5, "polishing": True, "max_iter": 20000}


@dataclass(eq=False)
class Run:
    """One solver on one case. Each array has an entry a tick."""

    tick_us: Array
    own_us: Array
    solved: Array
    iterations: Array
    polish_steps: Array
    error: float
    setup_ms: float = math.nan
    memory_kb: float = math.nan
    tolerance: float | None = None


def our_solver(case: Case, *, cold: bool = False, **options: Any) -> Solver:
    return solver_of(Controller(replace(case.config, solver=replace(case.config.solver, **options))), cold)


def solver_of(controller: Controller, cold: bool = False) -> Solver:
    def step(x: Array, r: Array, u_prev: Array) -> tuple[Array, Any]:
        result = controller.step(x, r=r, u_prev=u_prev)
        return result.u, result

    def work(result: Any) -> Work:
        if cold:
            controller.reset()
        return Work(result.status == "solved", result.solve_time_us, result.iterations, result.polish_steps)

    return Solver(step, work)


def pause() -> None:
    """What comes between two ticks of a plant: other work, which empties the nearer caches, and a wait."""
    np.add(OTHER_MEMORY, 1, out=OTHER_MEMORY)
    time.sleep(PAUSE_SECONDS)


def run_once(case: Case, solver: Solver, is_paced: bool = False) -> Run:
    step, clock = solver.step, time.perf_counter_ns
    inputs = np.empty_like(case.optimal_inputs)
    elapsed, work = [], []
    for k, (x, r, u_prev) in enumerate(case.ticks):
        if is_paced:
            pause()
        start = clock()
        u, answer = step(x, r, u_prev)
        elapsed.append(clock() - start)
        inputs[k] = u
        work.append(solver.work(answer))
    solved, own_us, iterations, polish_steps = map(np.array, zip(*work, strict=True))
    return Run(np.array(elapsed) / 1000, own_us, solved, iterations, polish_steps, case.error(inputs))


def measure(case: Case, solvers: Collection[str], passes: int) -> dict[str, Run]:
    """Each tick's best time over the passes. Solvers take turns, and each pass sets its solver up anew."""
    builders: dict[str, Callable[[], Solver]] = {
        "ours": partial(our_solver, case),
        "ours-paced": partial(our_solver, case),
        "daqp-paced": partial(daqp_solver, case),
        "cold": partial(our_solver, case, cold=True),
        "admm-default": partial(our_solver, case, polish=False),
        "daqp": partial(daqp_solver, case),
        "osqp": partial(osqp_solver, case),
        "osqp-tight": partial(osqp_solver, case, **OSQP_TIGHT),
    }
    tolerance = _loosest_tolerance(case) if "admm" in solvers else None
    builders["admm"] = partial(our_solver, case, polish=False, eps_abs=tolerance, eps_rel=tolerance)
    if "piqp" in solvers:
        builders["piqp"] = partial(piqp_solver, case, _faster_form_for_piqp(case))
    kilobytes = {name: _weigh(builders[name]) for name in solvers}
    history: dict[str, list[Run]] = {name: [] for name in solvers}
    for index in range(passes):
        for name in solvers:
            if index < SLOW_PASSES or name not in SLOW_SOLVERS:
                history[name].append(_fresh_pass(case, builders[name], name.endswith("-paced")))
    return {
        name: replace(
            max(runs, key=lambda run: run.error),
            tick_us=np.min([run.tick_us for run in runs], axis=0),
            own_us=np.min([run.own_us for run in runs], axis=0),
            setup_ms=min(run.setup_ms for run in runs),
            memory_kb=kilobytes[name],
            tolerance=tolerance if name == "admm" else None,
        )
        for name, runs in history.items()
    }


def _fresh_pass(case: Case, build: Callable[[], Solver], is_paced: bool) -> Run:
    start = time.perf_counter()
    solver = build()
    setup_ms = (time.perf_counter() - start) * 1000
    return replace(run_once(case, solver, is_paced), setup_ms=setup_ms)


def _loosest_tolerance(case: Case) -> float:
    """The first at which ADMM alone solves every tick no worse than OSQP does, else the last."""
    allowed = run_once(case, osqp_solver(case)).error
    for tolerance in TOLERANCE_LADDER:
        run = run_once(case, our_solver(case, polish=False, eps_abs=tolerance, eps_rel=tolerance))
        if run.error <= allowed and run.solved.all():
            break
    return tolerance


def _faster_form_for_piqp(case: Case) -> Problem:
    trial = replace(case, ticks=case.ticks[:5], optimal_inputs=case.optimal_inputs[:5])
    forms = (case.lifted, case.condensed)
    return min(forms, key=lambda form: np.median(run_once(trial, piqp_solver(trial, form)).tick_us))


class _MallocInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def _heap_bytes() -> float:
    """What malloc has handed out, to native code and NumPy alike. Only glibc tells."""
    mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if mallinfo is None:
        return math.nan
    mallinfo.restype = _MallocInfo
    counts = mallinfo().counts
    mapped, in_use = counts[4], counts[7]
    return float(mapped + in_use)


def _weigh(build: Callable[[], Solver]) -> float:
    build()  # imports and caches are paid once a process, not once a solver
    gc.collect()
    before = _heap_bytes()
    solver = build()
    gc.collect()
    kilobytes = max(_heap_bytes() - before, 1000.0) / 1000
    del solver
    return kilobytes
