"""Cone programs built around a known answer, from pairs of points on the cones' surfaces."""

import numpy as np

import solver
from benchmarks.cone_problems import triangle

INF = np.inf
KINDS = ("second_order", "semidefinite", "exponential", "power")


def surface_pair(rng, kind, order=None, spread=1.0):
    """A point of the cone, a polar point at right angles to it, and what builds the cone from F and g."""
    if kind == "second_order":
        tail = rng.normal(size=rng.integers(1, 5))
        return np.r_[np.linalg.norm(tail), tail], np.r_[-np.linalg.norm(tail), tail], solver.SecondOrderCone
    if kind == "semidefinite":
        order = order or rng.integers(2, 7)
        basis, values = np.linalg.qr(rng.normal(size=(order, order)))[0], rng.uniform(0.2, 2, order)
        inside = np.arange(order) < rng.integers(1, max(order, 2))
        s, y = (triangle(basis * (values * side) @ basis.T) for side in (inside, ~inside))
        return s, -y, solver.SemidefiniteCone
    if kind == "exponential":
        w = spread * rng.normal()
        return np.array([w, 1, np.exp(w)]), np.array([1, 1 - w, -np.exp(-w)]), solver.ExponentialCone
    a, (x, y), sign = rng.uniform(0.02, 0.98), np.exp(spread * rng.normal(size=2)), rng.choice([-1, 1])
    z = x**a * y ** (1 - a)
    normal = np.array([-a * z / x, (a - 1) * z / y, sign])
    return np.array([x, y, sign * z]), normal, lambda F, g: solver.PowerCone(F, g, a)


def planted(rng, status, kinds=KINDS, *, quadratic=False, decades=0.0, no_limit=INF):
    """(P, q, A, l, u), the cones, and the optimal cost. Everything gets units that spread over `decades`."""
    n, m = rng.integers(3, 12), rng.integers(4, 12) if kinds else rng.integers(12, 24)
    pairs = [surface_pair(rng, rng.choice(kinds)) for _ in range(rng.integers(1, 6) if kinds else 0)]
    sizes = [len(s) for s, _, _ in pairs]
    side = rng.choice([-1, 0, 1, 2], size=m, p=[0.25, 0.4, 0.25, 0.1])  # 2 is an equality
    side[0] = 1
    slack = np.concatenate([np.zeros(m), *(s * rng.random() for s, _, _ in pairs)])
    y = np.concatenate(
        [np.clip(side, -1, 1) * rng.uniform(0.1, 1, m), *(y * rng.random() for _, y, _ in pairs)]
    )
    F, x = rng.normal(size=(len(y), n)), rng.normal(size=n)
    root = rng.normal(size=(n, n // 2 * quadratic))
    below, above = (np.where(side == at, 0, rng.choice([0.5, 2, no_limit], size=m)) for at in (-1, 1))
    below[side == 2] = above[side == 2] = 0
    if status == "infeasible":
        F -= np.outer(y, y @ F) / (y @ y)
    if status == "unbounded":
        ray = rng.normal(size=n)
        ray /= np.linalg.norm(ray)
        F += np.outer(slack - F @ ray, ray)
        root -= np.outer(ray, ray @ root)
        below, above = (np.where(side == 2, 0, room + 0.1) for room in (below, above))
    P, values = root @ root.T, F @ x
    q = -P @ x - F.T @ y
    if status == "unbounded":
        q -= ray * (1 + q @ ray)
    if status == "infeasible":
        q = rng.normal(size=n)
        values = values - y / np.linalg.norm(y)

    def units(count=None):
        return 10 ** rng.uniform(-decades, decades, count)

    def units_of_cone(length, make):
        if make is not solver.SemidefiniteCone:
            return np.full(length, units())
        by_index = units(int(np.sqrt(2 * length))) ** 0.5
        return np.outer(by_index, by_index)[np.triu_indices(len(by_index))]

    size, price, D = units(), units(), units(n)
    E = np.concatenate([units(m), *(units_of_cone(len(s), make) for s, _, make in pairs)])
    F, offset = E[:, None] * F * D, size * E * (slack - values)
    ends = np.cumsum([m, *sizes])
    cones = [make(F[a:b], offset[a:b]) for (_, _, make), a, b in zip(pairs, ends[:-1], ends[1:], strict=True)]
    l, u = size * E[:m] * (values[:m] - below), size * E[:m] * (values[:m] + above)
    cost = size * price * (x @ P @ x / 2 + q @ x)
    return (price / size * D[:, None] * P * D, price * D * q, F[:m], l, u), cones, cost
