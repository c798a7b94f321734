"""Seeded instances of the seven problem classes in the OSQP paper (Stellato, Banjac, Goulart, Bemporad and
Boyd, 2020), and a check of an answer that trusts no solver."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

INF = np.inf


class Program(NamedTuple):
    P: sparse.csc_matrix
    q: np.ndarray
    A: sparse.csc_matrix
    l: np.ndarray
    u: np.ndarray


def optimality_error(program: Program, x: np.ndarray, y: np.ndarray, eps: float) -> float:
    """The worst of the primal residual, dual residual and duality gap over eps (1 + its terms' size)."""
    P, q, A, l, u = program
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return INF
    limit = np.where(y > 0, u, l)
    # A multiplier on a limit that does not exist is dropped, and so shows in the dual residual.
    y, limit = np.where(np.isinf(limit), 0, y), np.where(np.isinf(limit), 0, limit)
    Ax, Px, Aty = A @ x, P @ x, A.T @ y

    def relative(residual: np.ndarray, *terms: np.ndarray) -> float:
        size = max(np.abs(term).max(initial=0) for term in terms)
        return float(np.abs(residual).max(initial=0) / (eps * (1 + size)))

    z, gap_terms = np.clip(Ax, l, u), np.array([x @ Px, q @ x, limit @ y])
    return max(
        relative(Ax - z, Ax, z), relative(Px + q + Aty, Px, q, Aty), relative(gap_terms.sum(), gap_terms)
    )


def _program(P: sparse.spmatrix, q: list, blocks: list, l: list, u: list) -> Program:
    return Program(
        sparse.csc_matrix(P), np.hstack(q), sparse.csc_matrix(sparse.bmat(blocks)), np.hstack(l), np.hstack(u)
    )


def _gaussian(rng: np.random.Generator, rows: int, columns: int, density: float = 0.15) -> sparse.csc_matrix:
    return sparse.csc_matrix(rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density))


def _definite(rng: np.random.Generator, n: int) -> sparse.spmatrix:
    root = _gaussian(rng, n, n)
    return root @ root.T + 1e-2 * sparse.eye(n)


def _diagonal(*parts: np.ndarray) -> sparse.spmatrix:
    matrix = sparse.diags(np.hstack(parts), format="csc")
    matrix.eliminate_zeros()
    return matrix


def random_qp(rng: np.random.Generator, n: int) -> Program:
    m = 10 * n
    return _program(
        _definite(rng, n),
        [rng.standard_normal(n)],
        [[_gaussian(rng, m, n)]],
        [-rng.random(m)],
        [rng.random(m)],
    )


def equality_qp(rng: np.random.Generator, n: int) -> Program:
    A = _gaussian(rng, n // 2, n)
    b = A @ rng.standard_normal(n)
    return _program(_definite(rng, n), [rng.standard_normal(n)], [[A]], [b], [b])


def control(rng: np.random.Generator, nx: int) -> Program:
    nu, horizon = nx // 2, 10
    A = np.eye(nx) + 0.1 * rng.standard_normal((nx, nx))
    A *= 0.99 / np.abs(np.linalg.eigvals(A)).max()
    B = rng.standard_normal((nx, nu))
    Q, R = np.diag(10 * rng.random(nx) * (rng.random(nx) < 0.7)), 0.1 * np.eye(nu)
    terminal = linalg.solve_discrete_are(A, B, Q, R)
    x_max, u_max = 1 + rng.random(nx), 0.1 * rng.random(nu)
    start = np.hstack([-0.5 * x_max * rng.uniform(-1, 1, nx), np.zeros(horizon * nx)])
    states, moves = (horizon + 1) * nx, horizon * nu
    P = sparse.block_diag([sparse.csc_matrix(block) for block in [Q] * horizon + [terminal] + [R] * horizon])
    dynamics = [
        sparse.kron(sparse.eye(horizon + 1, k=-1), A, format="csc") - sparse.eye(states),
        sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), B, format="csc"),
    ]
    box = np.hstack([np.tile(x_max, horizon + 1), np.tile(u_max, horizon)])
    blocks = [dynamics, [sparse.eye(states), None], [None, sparse.eye(moves)]]
    return _program(2 * P, [np.zeros(states + moves)], blocks, [start, -box], [start, box])


def portfolio(rng: np.random.Generator, factors: int) -> Program:
    n = 100 * factors
    P = 2 * _diagonal(np.sqrt(factors) * rng.random(n), np.ones(factors))
    blocks = [
        [_gaussian(rng, factors, n, 0.5), -sparse.eye(factors)],
        [np.ones((1, n)), None],
        [sparse.eye(n), None],
    ]
    zeros = np.zeros(factors)
    return _program(
        P, [-rng.standard_normal(n), zeros], blocks, [zeros, 1, np.zeros(n)], [zeros, 1, np.ones(n)]
    )


def lasso(rng: np.random.Generator, n: int) -> Program:
    m, eye = 100 * n, sparse.eye(n)
    data = _gaussian(rng, m, n)
    b = data @ ((rng.random(n) < 0.5) * rng.standard_normal(n) / np.sqrt(n)) + rng.standard_normal(m)
    q = [np.zeros(n + m), np.full(n, np.abs(data.T @ b).max() / 5)]
    blocks = [[data, -sparse.eye(m), None], [eye, None, -eye], [eye, None, eye]]
    P = _diagonal(np.zeros(n), np.full(m, 2.0), np.zeros(n))
    return _program(P, q, blocks, [b, np.full(n, -INF), np.zeros(n)], [b, np.zeros(n), np.full(n, INF)])


def huber(rng: np.random.Generator, n: int) -> Program:
    m = 100 * n
    data, eye = _gaussian(rng, m, n), sparse.eye(m)
    noise = np.where(rng.random(m) < 0.95, 0.5 * rng.standard_normal(m), 10 * rng.random(m))
    b = data @ (rng.standard_normal(n) / np.sqrt(n)) + noise
    blocks = [[data, -eye, -eye, eye], [None, None, eye, None], [None, None, None, eye]]
    P = _diagonal(np.zeros(n), np.full(m, 2.0), np.zeros(2 * m))
    return _program(
        P, [np.zeros(n + m), np.full(2 * m, 2.0)], blocks, [b, np.zeros(2 * m)], [b, np.full(2 * m, INF)]
    )


def svm(rng: np.random.Generator, n: int) -> Program:
    m = 100 * n
    label, eye = np.repeat([1.0, -1.0], m // 2), sparse.eye(m)
    data = (label[:, None] / n + rng.standard_normal((m, n)) / np.sqrt(n)) * (rng.random((m, n)) < 0.15)
    blocks = [[sparse.csc_matrix(label[:, None] * data), -eye], [None, eye]]
    l, u = [np.full(m, -INF), np.zeros(m)], [np.full(m, -1.0), np.full(m, INF)]
    return _program(_diagonal(np.full(n, 2.0), np.zeros(m)), [np.zeros(n), np.ones(m)], blocks, l, u)


# Each class with three values of its size parameter.
CLASSES = {
    "random": (random_qp, (10, 50, 200)),
    "equality": (equality_qp, (20, 100, 500)),
    "control": (control, (10, 24, 60)),
    "portfolio": (portfolio, (5, 15, 50)),
    "lasso": (lasso, (10, 30, 80)),
    "huber": (huber, (10, 25, 60)),
    "svm": (svm, (10, 25, 60)),
}
