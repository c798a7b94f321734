"""Generated cone programs, and a check of an answer that uses no solver's projection."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import solver

INF = np.inf


class ConeProgram(NamedTuple):
    """Minimise q'x subject to l <= Ax <= u and the cones. Each row is an equality or has only a lower limit.

    Equalities come first, and the cones are in SCS's order: semidefinite, exponential, power.
    """

    q: np.ndarray
    A: sparse.csr_array
    l: np.ndarray
    u: np.ndarray
    cones: list[Any]

    def stacked(self) -> tuple[sparse.csr_array, np.ndarray]:
        """F and g of all rows, with F x + g in their cones."""
        F = sparse.csr_array(sparse.vstack([self.A, *(cone.F for cone in self.cones)]))
        return F, np.concatenate([-self.l, *(cone.g for cone in self.cones)])


def triangle(matrix: np.ndarray) -> np.ndarray:
    column, row = np.triu_indices(len(matrix))
    return np.asarray(matrix[row, column] * np.where(row == column, 1, np.sqrt(2)))


def square(entries: np.ndarray) -> np.ndarray:
    order = int(np.sqrt(2 * len(entries)))
    column, row = np.triu_indices(order)
    matrix = np.zeros((order, order))
    matrix[row, column] = matrix[column, row] = entries / np.where(row == column, 1, np.sqrt(2))
    return matrix


def _triples(rows: list[Any], offsets: list[Any]) -> list[tuple[sparse.csr_array, np.ndarray]]:
    """F and g of each three-row cone, from the first rows of all, the second rows and the third."""
    count = rows[0].shape[0]
    F = sparse.csr_array(sparse.vstack(rows))[np.arange(3 * count).reshape(3, count).T.ravel()]
    g = np.column_stack([np.broadcast_to(offset, count) for offset in offsets]).astype(float)
    return [(F[3 * k : 3 * k + 3], g[k]) for k in range(count)]


def _picks(n: int, *counts: int) -> list[sparse.csr_array]:
    """The matrices that pick consecutive groups of variables."""
    ends = np.cumsum(counts)
    return [
        sparse.eye_array(count, n, k=end - count, format="csr")
        for count, end in zip(counts, ends, strict=True)
    ]


def logistic(rng: np.random.Generator, features: int) -> ConeProgram:
    """Logistic regression with a 1-norm penalty, on five samples for each feature."""
    samples = 5 * features
    X = rng.standard_normal((samples, features))
    truth = rng.standard_normal(features) * (rng.random(features) < 0.3)
    label = np.sign(X @ truth + rng.logistic(size=samples))
    n = 2 * features + 3 * samples
    w, bound, loss, a, b = _picks(n, features, features, samples, samples, samples)
    margin, nothing = sparse.csr_array(label[:, None] * X) @ w, sparse.csr_array((samples, n))
    cones = _triples([-loss, nothing, a], [0, 1, 0]) + _triples([-margin - loss, nothing, b], [0, 1, 0])
    l = np.concatenate([np.zeros(2 * features), -np.ones(samples)])
    A = sparse.csr_array(sparse.vstack([bound - w, bound + w, -a - b]))
    q = loss.sum(axis=0) + bound.sum(axis=0)
    return ConeProgram(q, A, l, np.full(len(l), INF), [solver.ExponentialCone(*cone) for cone in cones])


def entropy(rng: np.random.Generator, outcomes: int) -> ConeProgram:
    """The distribution of most entropy that has some given moments."""
    moments = np.vstack([np.ones(outcomes), rng.standard_normal((outcomes // 10, outcomes))])
    values = moments @ rng.dirichlet(np.ones(outcomes))
    p, t = _picks(2 * outcomes, outcomes, outcomes)
    cones = _triples([t, p, sparse.csr_array(p.shape)], [0, 0, 1])
    A = sparse.csr_array(moments) @ p
    return ConeProgram(-t.sum(axis=0), A, values, values, [solver.ExponentialCone(*cone) for cone in cones])


def p_norm(rng: np.random.Generator, unknowns: int, power: float = 1.5) -> ConeProgram:
    """The least p-norm of X w - d, on five rows for each unknown."""
    samples = 5 * unknowns
    X = rng.standard_normal((samples, unknowns))
    d = X @ rng.standard_normal(unknowns) + rng.laplace(size=samples)
    w, share, norm = _picks(unknowns + samples + 1, unknowns, samples, 1)
    cones = _triples([share, norm[np.zeros(samples, int)], sparse.csr_array(X) @ w], [0, 0, -d])
    A = sparse.csr_array(share.sum(axis=0)[None]) - norm
    zero = np.zeros(1)
    return ConeProgram(
        norm.sum(axis=0), A, zero, zero, [solver.PowerCone(*cone, 1 / power) for cone in cones]
    )


def lyapunov(rng: np.random.Generator, states: int) -> ConeProgram:
    """The X of least trace with X >= I and M'X + X M <= -I for two nearby stable M."""
    size = states * (states + 1) // 2
    mean, unit = rng.standard_normal((states, states)) / np.sqrt(states), triangle(np.eye(states))
    cones = [solver.SemidefiniteCone(sparse.eye_array(size, format="csr"), -unit)]
    for _ in range(2):
        M = mean + 0.1 * rng.standard_normal((states, states)) / np.sqrt(states)
        M -= (np.linalg.eigvals(mean).real.max() + 0.4) * np.eye(states)
        products = (square(column) @ M for column in np.eye(size))
        F = np.column_stack([-triangle(product + product.T) for product in products])
        cones.append(solver.SemidefiniteCone(sparse.csr_array(F), -unit))
    return ConeProgram(unit, sparse.csr_array((0, size)), np.zeros(0), np.zeros(0), cones)


CLASSES: dict[str, tuple[Callable[[np.random.Generator, int], ConeProgram], tuple[int, ...]]] = {
    "Logistic regression": (logistic, (10, 40, 160)),
    "Entropy": (entropy, (50, 300, 1500)),
    "p-norm": (p_norm, (10, 40, 160)),
    "Lyapunov": (lyapunov, (6, 15, 35)),
}


def _shift_to_enter(points: np.ndarray, inward: list[float], holds: Callable[..., np.ndarray]) -> float:
    """How far along `inward` the worst of the points must go, by bisection."""
    low, high = 0.0, 10 * np.abs(points).max() + 1e-300
    with np.errstate(all="ignore"):
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (
                (low, middle) if holds(*(points + middle * np.array(inward)).T).all() else (middle, high)
            )
    return low


def outside(program: ConeProgram, values: np.ndarray, *, dual: bool) -> float:
    """How far `values`, one for each row, lie outside the cones or their duals."""
    plain, equal = values[: len(program.l)], program.l == program.u
    worst = [-plain[~equal].min(initial=0), 0 if dual else np.abs(plain[equal]).max(initial=0)]
    ends = np.cumsum([len(plain), *(len(cone.g) for cone in program.cones)])
    parts = list(zip(program.cones, np.split(values, ends)[1:-1], strict=True))
    worst += [
        -np.linalg.eigvalsh(square(v))[0] for cone, v in parts if isinstance(cone, solver.SemidefiniteCone)
    ]
    if points := [v for cone, v in parts if isinstance(cone, solver.ExponentialCone)]:
        if dual:
            points = [(-v, -u, np.e * w) for u, v, w in points]
        worst.append(
            _shift_to_enter(np.array(points), [-1, 1, 1], lambda r, s, t: (s > 0) & (r <= s * np.log(t / s)))
        )
    if powers := [(cone.alpha, v) for cone, v in parts if isinstance(cone, solver.PowerCone)]:
        a, points = (np.array(column) for column in zip(*powers, strict=True))
        room = a**-a * (1 - a) ** (a - 1) if dual else 1
        worst.append(_shift_to_enter(points, [1, 1, 0], lambda x, y, z: room * x**a * y ** (1 - a) >= abs(z)))
    return float(max(worst))


def _largest(*vectors: Any) -> float:
    return float(max(np.abs(vector).max(initial=0) for vector in vectors))


def answer_error(program: ConeProgram, status: str, x: np.ndarray, y: np.ndarray) -> float:
    """The worst relative error of the conditions that prove `status`. y is signed as `solver.solve` signs it.

    For `infeasible`, y is the certificate, and for `unbounded`, x is the ray.
    """
    F, g = program.stacked()
    q = program.q
    if status == "infeasible" and g @ y > 0:
        return max(_largest(F.T @ y), outside(program, -y, dual=True)) / float(g @ y)
    if status == "unbounded" and q @ x < 0:
        return outside(program, F @ x, dual=False) / float(-q @ x)
    if status != "solved" or not np.isfinite(np.concatenate([x, y])).all():
        return INF
    return max(
        outside(program, F @ x + g, dual=False) / (1 + _largest(F @ x, g)),
        outside(program, -y, dual=True) / (1 + _largest(y)),
        _largest(q + F.T @ y) / (1 + _largest(q, F.T @ y)),
        _largest(q @ x - g @ y) / (1 + _largest(q @ x, g @ y)),
    )
