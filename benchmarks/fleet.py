"""A fleet of charging vehicles beside OSQP on the central problem, and how the tick grows with the fleet."""

import argparse
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
import osqp
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.reporting import print_machine, print_table, verdict
from mpc_service import Fleet
from mpc_service.model.state_space import Array

HOURS, MOST_POWER, WANTED_CHARGE = 24, 11.0, 50.0
# Over the weight times the number of plants, which is 1. The second is the hard case for Jacobi's method.
OWN_WEIGHTS = (1e-1, 1e-3)
OSQP_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
LONGEST_OSQP_SECONDS = 15.0
ALLOWED_ERROR, ALLOWED_GROWTH, PASSES = 1e-3, 15, 5


@dataclass(frozen=True)
class Depot:
    own_weight: float
    charge: Array
    most_power: Array  # by vehicle and hour
    load: Array

    @classmethod
    def of(cls, count: int, own_weight: float) -> "Depot":
        """Each vehicle is plugged in for its own hours. The first hour is in the load's valley."""
        random, hours = np.random.default_rng(0), np.arange(HOURS)
        arrives, leaves = random.integers(-8, 8, (count, 1)), random.integers(14, HOURS + 1, (count, 1))
        load = count * (4 - np.cos(2 * np.pi * (hours - 3) / HOURS))
        plugged = (arrives <= hours) & (hours < leaves)
        return cls(own_weight, random.uniform(5, 45, count), MOST_POWER * plugged, load)

    @property
    def count(self) -> int:
        return len(self.charge)

    def central(self) -> tuple[Any, Any, Array, Array]:
        """P, A, lower and upper, in the smallest sparse form: over the powers and the load plus the total."""
        powers, hours = self.count * HOURS, sparse.eye_array(HOURS)
        P = sparse.diags_array(2 * np.repeat([self.own_weight, 1 / self.count], [powers, HOURS]))
        energy = sparse.kron(sparse.eye_array(self.count), np.ones((1, HOURS)))
        total = sparse.kron(np.ones((1, self.count)), hours)
        A = sparse.block_array([[-total, hours], [sparse.eye_array(powers), None], [energy, None]])
        lower = np.concatenate([self.load, np.zeros(powers), WANTED_CHARGE - self.charge])
        upper = np.concatenate([self.load, self.most_power.ravel(), np.full(self.count, np.inf)])
        return sparse.csc_matrix(P), sparse.csc_matrix(A), lower, upper


class Timed(NamedTuple):
    seconds: float
    first_inputs: Array
    status: str
    work: int

    def error(self, best: Array) -> float:
        return float(np.abs(self.first_inputs - best).max() / MOST_POWER)


def reference(depot: Depot) -> Array:
    P, A, lower, upper = depot.central()
    A = A.tocsr()
    is_equal = lower == upper
    has_upper = ~is_equal & np.isfinite(upper)
    rows = sparse.vstack([A[is_equal], A[has_upper], -A[~is_equal]], format="csc")
    bounds = np.concatenate([upper[is_equal], upper[has_upper], -lower[~is_equal]])
    cones = [clarabel.ZeroConeT(is_equal.sum()), clarabel.NonnegativeConeT(len(bounds) - is_equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-14, 1e-14
    solution = clarabel.DefaultSolver(P, np.zeros(P.shape[0]), rows, bounds, cones, settings).solve()
    if not str(solution.status).endswith("Solved"):
        raise RuntimeError(f"the reference solve ended with {solution.status}")
    return np.array(solution.x)[:-HOURS:HOURS]


def ours(depot: Depot, threads: int | None = None) -> Timed:
    """The quickest of a few first ticks, in which every plant joins."""
    document = {
        "model": {"dt": 3600, "A": [[1]], "B": [[1]]},
        "horizon": HOURS,
        "cost": {"R": depot.own_weight},
        "constraints": {"u": {"min": 0, "max": MOST_POWER}, "terminal": {"min": WANTED_CHARGE}},
        "fleet": {"total": [1], "weight": 1 / depot.count},
    }
    ticks = {
        f"car{i}": {"x": [charge], "limits": {"u": {"max": most[:, None]}}}
        for i, (charge, most) in enumerate(zip(depot.charge, depot.most_power, strict=True))
    }
    fleet, seconds = Fleet.from_dict(document, threads=threads), []
    for _ in range(PASSES):
        fleet.reset()
        start = time.perf_counter()
        answer = fleet.step(ticks, depot.load)
        seconds.append(time.perf_counter() - start)
    first_inputs = np.array([own.u[0] for own in answer.plants.values()])
    return Timed(min(seconds), first_inputs, answer.status, answer.rounds)


def by_osqp(depot: Depot, tolerance: float) -> Timed:
    """Without its set-up, as ours is without building the config."""
    P, A, lower, upper = depot.central()
    settings = {
        "eps_abs": tolerance,
        "eps_rel": tolerance,
        "max_iter": 10**6,
        "time_limit": LONGEST_OSQP_SECONDS,
    }
    model = osqp.OSQP()
    model.setup(P, np.zeros(P.shape[0]), A, lower, upper, verbose=False, polishing=True, **settings)
    start = time.perf_counter()
    answer = model.solve(raise_error=False)
    return Timed(time.perf_counter() - start, answer.x[:-HOURS:HOURS], answer.info.status, answer.info.iter)


def compare(count: int, own_weight: float) -> tuple[list[list[object]], list[list[object]]]:
    """The rows of the two tables."""
    depot, larger = Depot.of(count, own_weight), Depot.of(10 * count, own_weight)
    best, own, grown = reference(depot), ours(depot), ours(larger)
    runs = {"mpc-service": own, "mpc-service, one thread": ours(depot, 1)}
    for tolerance in OSQP_TOLERANCES:
        peer = runs[f"OSQP, eps {tolerance:.0e}"] = by_osqp(depot, tolerance)
        if peer.error(best) <= ALLOWED_ERROR or peer.status != "solved":
            break
    measured = [(count, label, run, run.error(best)) for label, run in runs.items()]
    measured.append((larger.count, "mpc-service", grown, grown.error(reference(larger))))
    rows: list[list[object]] = [
        [own_weight, plants, label, 1e3 * run.seconds, f"{error:.0e}", run.work, run.status]
        for plants, label, run, error in measured
    ]
    error, lead, growth = (
        max(own.error(best), measured[-1][-1]),
        peer.seconds / own.seconds,
        grown.seconds / own.seconds,
    )
    is_right = error <= ALLOWED_ERROR and own.status == grown.status == "solved"
    targets: list[list[object]] = [
        ["Error of the first inputs, of their range", f"{error:.0e}", "at most 1e-3", verdict(is_right)],
        ["OSQP's time over ours, at that accuracy", lead, "over 1", verdict(lead > 1)],
        ["Time for ten times the plants", growth, "at most 15", verdict(growth <= ALLOWED_GROWTH)],
    ]
    return rows, [[own_weight, *row] for row in targets]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--plants", type=int, default=1000, help="of the smaller fleet; try 20 for a quick run"
    )
    count = parser.parse_args().plants
    with threadpool_limits(1):
        tables = [compare(count, own_weight) for own_weight in OWN_WEIGHTS]
    print_machine("numpy", "osqp", "clarabel")
    header = ["R", "Plants", "Solver", "Time, ms", "Error", "Rounds or iterations", "Status"]
    print_table("Fleets", header, [row for rows, _ in tables for row in rows])
    print_table(
        "Targets", ["R", "Measure", "Measured", "Target", ""], [row for _, rows in tables for row in rows]
    )


if __name__ == "__main__":
    main()
