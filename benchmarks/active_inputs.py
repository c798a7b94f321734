"""`constraints.active_inputs`: its cost beside enumeration's, and its time beside SCIP's."""

import argparse
import itertools
import time
from dataclasses import dataclass, replace

import daqp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.reporting import print_machine, print_table, verdict
from mpc_service import Controller
from mpc_service.analysis.simulation import simulate
from mpc_service.config import load_config, parse_config
from mpc_service.config.schema import Config
from mpc_service.model.state_space import Array

SCIP_SECONDS = 10


@dataclass(frozen=True)
class Problem:
    """|factor u + residual|^2 over the stacked inputs, which are idle at 0. Its limits are hard."""

    nu: int
    most: int
    factor: Array
    residual: Array
    rows: Array
    lower: Array  # of the inputs, and then of the rows
    upper: Array

    def cost(self, plan: Array) -> float:
        return float(np.sum((self.factor @ plan.ravel() + self.residual) ** 2))


def posed(config: Config, x: Array) -> Problem:
    """By plain powers of A, for a reference of 0 and a last input of 0."""
    model, cost, limits, N = config.model, config.cost, config.constraints, config.horizon
    moves = np.eye(N * model.nu, N * model.nu + 1).reshape(N, model.nu, -1)
    state, terms, rows = np.outer(x, np.eye(N * model.nu + 1)[-1]), [], []
    for k, u in enumerate(moves):
        state = model.A @ state + model.B @ u
        seen = state if k == N - 1 and cost.terminal_is_dare else model.C @ state
        terms += [_root(cost.terminal if k == N - 1 else cost.Q) @ seen, _root(cost.R) @ u]
        rows += [state, u - moves[k - 1] * (k > 0)]
    stacked, limited = np.vstack(terms), np.vstack(rows)
    low, high = (
        np.tile(np.append(*sides), N)
        for sides in ((limits.x.min, limits.du.min), (limits.x.max, limits.du.max))
    )
    kept = np.isfinite(low) | np.isfinite(high)
    lower = np.append(np.tile(limits.u.min, N), (low - limited[:, -1])[kept])
    upper = np.append(np.tile(limits.u.max, N), (high - limited[:, -1])[kept])
    assert limits.active_inputs
    return Problem(
        model.nu, limits.active_inputs, stacked[:, :-1], stacked[:, -1], limited[kept, :-1], lower, upper
    )


def _root(weight: Array) -> Array:
    values, axes = np.linalg.eigh(weight)
    return np.asarray((axes * np.sqrt(values.clip(0))).T)


def cost_on(problem: Problem, is_free: Array) -> float:
    """Of the best plan that moves only those entries; infinite if none keeps the limits."""
    n, factor = len(is_free), problem.factor[:, is_free]
    kept = np.append(is_free, np.ones(len(problem.rows), bool))
    rows = np.ascontiguousarray(problem.rows[:, is_free])
    bounds = problem.upper[kept].clip(max=1e30), problem.lower[kept].clip(min=-1e30)
    u, _, flag, _ = daqp.solve(
        factor.T @ factor, factor.T @ problem.residual, rows, *bounds, primal_tol=1e-10
    )
    plan = np.zeros(n)
    plan[is_free] = u
    values = problem.rows @ plan
    keeps = (
        flag > 0 and (values >= problem.lower[n:] - 1e-8).all() and (values <= problem.upper[n:] + 1e-8).all()
    )
    return problem.cost(plan) if keeps else np.inf


def enumerated(problem: Problem) -> float:
    each = [
        np.isin(range(problem.nu), some) for some in itertools.combinations(range(problem.nu), problem.most)
    ]
    steps = problem.factor.shape[1] // problem.nu
    return min(cost_on(problem, np.concatenate(choice)) for choice in itertools.product(each, repeat=steps))


def by_scip(problem: Problem) -> tuple[float, float, bool]:
    """The cost of its choice, the seconds of its solve alone, and whether it finished."""
    from pyscipopt import Model, quicksum

    scip, n = Model(), problem.factor.shape[1]
    scip.hideOutput()
    scip.setParams({"limits/time": SCIP_SECONDS, "limits/gap": 1e-4})
    u = [scip.addVar(lb=problem.lower[j], ub=problem.upper[j]) for j in range(n)]
    on = [scip.addVar(vtype="B") for _ in range(n)]
    for j in range(n):
        scip.addCons(u[j] <= problem.upper[j] * on[j])
        scip.addCons(u[j] >= problem.lower[j] * on[j])
    for first in range(0, n, problem.nu):
        scip.addCons(quicksum(on[first : first + problem.nu]) <= problem.most)

    def along(row: Array) -> object:
        return quicksum(row[j] * u[j] for j in np.flatnonzero(row))

    for row, low, high in zip(problem.rows, problem.lower[n:], problem.upper[n:], strict=True):
        scip.addCons(max(low, -1e20) <= (along(row) <= min(high, 1e20)))
    squares = []
    for row, constant in zip(problem.factor, problem.residual, strict=True):
        term, square = scip.addVar(lb=None), scip.addVar()
        scip.addCons(term == along(row) + constant)
        scip.addCons(term * term <= square)
        squares.append(square)
    scip.setObjective(quicksum(squares))
    start = time.perf_counter()
    scip.optimize()
    seconds = time.perf_counter() - start
    chosen = np.array([scip.getVal(each) > 0.5 for each in on]) if scip.getNSols() else None
    return np.inf if chosen is None else cost_on(problem, chosen), seconds, scip.getStatus() != "timelimit"


def small_problem(seed: int) -> tuple[Config, Array]:
    """Some have one-sided inputs, some state limits and some rate limits."""
    rng = np.random.default_rng(seed)
    nu, most, horizon = [(3, 1, 5), (4, 2, 3), (5, 2, 3), (4, 1, 4), (6, 3, 2)][seed % 5]
    nx = int(rng.integers(3, 7))
    A = np.eye(nx) + 0.3 * rng.standard_normal((nx, nx))
    A *= rng.uniform(0.8, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    x = 2 * rng.standard_normal(nx)
    limits = {"u": {"min": 0 if seed % 3 == 0 else -1, "max": 1}, "active_inputs": most}
    limits |= {"x": {"min": -np.abs(x).max(), "max": np.abs(x).max()}} if seed % 4 == 1 else {}
    limits |= {"du": {"min": -0.6, "max": 0.6}} if seed % 7 == 2 else {}
    document = {
        "model": {"dt": 1, "A": A, "B": rng.standard_normal((nx, nu))},
        "horizon": horizon,
        "cost": {"Q": rng.uniform(0.5, 2, nx), "R": 10 ** rng.uniform(-2, 0)},
        "constraints": limits,
        "solver": {"time_budget_ms": 60_000},
    }
    return parse_config(document), x


def timed_tick(config: Config, x: Array) -> tuple[float, float]:
    """The cost of a cold tick's plan, worked out here, and its best time of three."""
    controller, seconds = Controller(config), np.inf
    for _ in range(3):
        controller.reset()
        start = time.perf_counter()
        controller.step(x)
        seconds = min(seconds, time.perf_counter() - start)
    controller.reset()
    result = controller.step(x, trajectory=True)
    assert result.u_plan is not None
    return posed(config, x).cost(result.u_plan) if result.status == "solved" else np.inf, seconds


def _beside_scip(label: str, ticks: list[tuple[Config, Array]]) -> list[object]:
    ours = np.array([timed_tick(*tick) for tick in ticks])
    scip = np.array([by_scip(posed(*tick)) for tick in ticks])
    best = np.minimum(ours[:, 0], scip[:, 0])
    our_ms, scip_ms = (1e3 * float(np.exp(np.log(own[:, 1]).mean())) for own in (ours, scip))
    our_excess, scip_excess = (f"{np.max(own[:, 0] / best - 1):.2%}" for own in (ours, scip))
    return [label, our_ms, our_excess, scip_ms, scip_excess, int((scip[:, 2] == 0).sum()), scip_ms / our_ms]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.active_inputs", description=__doc__)
    parser.add_argument("--problems", type=int, default=500)
    count = parser.parse_args().problems
    with threadpool_limits(1):
        small = [small_problem(seed) for seed in range(count)]
        least = np.array([enumerated(posed(*tick)) for tick in small])
        small = [tick for tick, cost in zip(small, least, strict=True) if cost < np.inf]
        excess = np.array([timed_tick(*tick)[0] for tick in small]) / least[least < np.inf] - 1
        craft = load_config("spacecraft")
        craft = replace(craft, solver=replace(craft.solver, time_budget_ms=60_000))
        flight = [(craft, x) for x in simulate(craft).x[:30:5]]
        rows = [_beside_scip("Small problems", small[:20]), _beside_scip("Spacecraft", flight[: count // 10])]
    print_machine("numpy", "daqp", "pyscipopt")
    found = excess[np.isfinite(excess)]
    shares = (
        f"{share:.2%}"
        for share in (np.median(excess), np.percentile(found, 90), found.max(), np.mean(excess < 1e-6))
    )
    header = [
        "Problems",
        "No choice found",
        "Median excess",
        "p90",
        "Worst",
        "At the optimum",
        "Median under 1%",
    ]
    print_table(
        "Cost beside enumeration",
        header,
        [[len(small), len(excess) - len(found), *shares, verdict(np.median(excess) < 0.01)]],
    )
    header = [
        "Cold ticks",
        "Ours, ms",
        "Worst excess",
        "SCIP, ms",
        "Worst excess",
        f"Stopped at {SCIP_SECONDS} s",
        "Faster by",
    ]
    print_table("Time beside SCIP, in geometric mean. Excess is over the better of the two", header, rows)


if __name__ == "__main__":
    main()
