"""A config's QP as the peers take it, written without any of the product's formulation code."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpc_service.config.schema import Config
from mpc_service.model.state_space import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """With t = (x, r, u_prev, 1): minimise z'Pz/2 + (F t)'z subject to

    E z = G t,   z_min <= z <= z_max   and   row_min <= A z + S t <= row_max.

    z starts with the first input.
    """

    P: sparse.csc_matrix
    F: Array
    E: sparse.csc_matrix
    G: Array
    z_min: Array
    z_max: Array
    A: sparse.csc_matrix
    S: Array
    row_min: Array
    row_max: Array

    def inequalities(self, first: int = 0) -> tuple[sparse.csc_matrix, Array, Array, Array]:
        """A, S, row_min and row_max, with the finite bounds of z[first:] as further rows."""
        bounded = first + np.flatnonzero(np.isfinite(self.z_min[first:]) | np.isfinite(self.z_max[first:]))
        return (
            sparse.vstack([self.A, sparse.eye(len(self.z_min), format="csr")[bounded]], format="csc"),
            np.vstack([self.S, np.zeros((len(bounded), self.S.shape[1]))]),
            np.concatenate([self.row_min, self.z_min[bounded]]),
            np.concatenate([self.row_max, self.z_max[bounded]]),
        )


def is_plain(config: Config) -> bool:
    """Whether this is linear-quadratic tracking with hard limits, which every peer can solve."""
    limits = config.constraints
    return not (
        config.is_stagewise
        or config.model.nd
        or config.model.delay
        or config.target
        or config.estimator
        or config.cost.price.any()
        or config.simulation.prices.values.any()
        or config.fleet
        or limits.has_cones
        or limits.active_inputs
        or limits.linear.names
        or limits.terminal.names
        or np.isfinite(limits.x.l1).any()
        or np.isfinite(limits.y.l1).any()
    )


def lifted(config: Config) -> Problem:
    """z holds the free moves, then x[1..N]. Below, a signal is its matrix on (z, t)."""
    model, cost, limits = config.model, config.cost, config.constraints
    moves, horizon = len(config.move_blocks), config.horizon
    edges = np.cumsum([0, *[model.nu] * moves, *[model.nx] * horizon, model.nx, model.ny, model.nu, 1])
    identity = sparse.eye(edges[-1], format="csr")
    *variables, x0, r, u_prev, one = (identity[a:b] for a, b in pairwise(edges))
    n = edges[len(variables)]
    u = [variables[move] for move in np.repeat(range(moves), config.move_blocks)]
    du = [after - before for before, after in pairwise([u_prev, *variables[:moves]])]
    x = [x0, *variables[moves:]]

    def times(matrix: Array, signal: sparse.csr_matrix) -> sparse.csr_matrix:
        return sparse.csr_matrix(matrix) @ signal

    def constant(vector: Array) -> sparse.csr_matrix:
        return times(vector[:, None], one)

    y = [times(model.C, state) + constant(model.output_offset) for state in x[1:]]
    final_error = y[-1] - r
    if cost.terminal_is_dare and not model.outputs_are_states:
        balance = np.block([[model.A - np.eye(model.nx), model.B], [model.C, np.zeros((model.ny, model.nu))]])
        wanted = sparse.vstack([constant(-model.offset), r - constant(model.output_offset)])
        final_error = x[-1] - times(np.linalg.pinv(balance)[: model.nx], wanted)
    terms = [
        *((output - r, cost.Q) for output in y[:-1]),
        (final_error, cost.terminal),
        *((move - constant(model.operating_point.u), cost.R) for move in u),
        *((change, cost.R_delta) for change in du),
    ]
    hessian = sparse.csc_matrix(2 * sum(signal.T @ times(weight, signal) for signal, weight in terms))
    dynamics = sparse.vstack(
        [
            x[k + 1] - times(model.A, x[k]) - times(model.B, u[k]) - constant(model.offset)
            for k in range(horizon)
        ],
        format="csc",
    )
    row_min = np.concatenate([np.tile(limits.du.min, moves), np.tile(limits.y.min, horizon)])
    row_max = np.concatenate([np.tile(limits.du.max, moves), np.tile(limits.y.max, horizon)])
    limited = np.isfinite(row_min) | np.isfinite(row_max)
    rows = sparse.vstack([*du, *y], format="csr")[limited].tocsc()
    return Problem(
        P=hessian[:n, :n].sorted_indices(),  # PIQP assumes this order
        F=hessian[:n, n:].toarray(),
        E=dynamics[:, :n],
        G=-dynamics[:, n:].toarray(),
        z_min=np.concatenate([np.tile(limits.u.min, moves), np.tile(limits.x.min, horizon)]),
        z_max=np.concatenate([np.tile(limits.u.max, moves), np.tile(limits.x.max, horizon)]),
        A=rows[:, :n],
        S=rows[:, n:].toarray(),
        row_min=row_min[limited],
        row_max=row_max[limited],
    )


def condensed(problem: Problem) -> Problem:
    """The same problem in the moves alone, so that input limits stay simple bounds."""
    n = problem.E.shape[1] - problem.E.shape[0]
    dynamics = splu(problem.E[:, n:], permc_spec="NATURAL", diag_pivot_thresh=0)
    by_moves = np.vstack([np.eye(n), -dynamics.solve(problem.E[:, :n].toarray())])
    by_tick = np.vstack([np.zeros((n, problem.G.shape[1])), dynamics.solve(problem.G)])
    A, S, row_min, row_max = problem.inequalities(first=n)
    rows, shifts = A @ by_moves, S + A @ by_tick
    movable = rows.any(axis=1)
    hessian = by_moves.T @ (problem.P @ by_moves)
    return Problem(
        P=sparse.csc_matrix((hessian + hessian.T) / 2),
        F=by_moves.T @ (problem.F + problem.P @ by_tick),
        E=sparse.csc_matrix((0, n)),
        G=problem.G[:0],
        z_min=problem.z_min[:n],
        z_max=problem.z_max[:n],
        A=sparse.csc_matrix(rows[movable]),
        S=shifts[movable],
        row_min=row_min[movable],
        row_max=row_max[movable],
    )
