"""The discrete Riccati equation, for any units and for a singular R.

A direct solver loses digits or fails on such data, so it only supplies a stabilising gain, for tame weights
in natural units. Newton's method (Hewer, 1971) goes on from there with matrix products, which do not feel
a change of units.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from mpc_service.config.linear_algebra import natural_units, unit_diagonal
from mpc_service.config.schema import Array

_NEWTON_STEPS = 200
_DOUBLINGS = 50


def stabilising_solution(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """SciPy's answer, for a definite R. Raises ValueError if there is none.

    SciPy holds the GIL throughout, which for a large plant stalls the service for seconds. So the doubling
    algorithm (Anderson, 1978) goes first, and stands if it meets the equation.
    """
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        power, reach, P = A, B @ np.linalg.solve(R, B.T), Q
        for _ in range(_DOUBLINGS):
            ahead, spread = np.hsplit(
                np.linalg.solve(np.eye(len(A)) + reach @ P, np.hstack([power, reach])), 2
            )
            power, reach, P = power @ ahead, reach + power @ spread @ power.T, P + power.T @ P @ ahead
            if not np.abs(power).max() > 1e-100:
                break
        P = (P + P.T) / 2
        again = Q + A.T @ P @ (A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        if np.abs(power).max() <= 1e-100 and _relative_change(P, again, 0 * A, Q) < 1e-10:
            return P
    return np.asarray(solve_discrete_are(A, B, Q, R))


def solve_riccati(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """The largest solution P, or None if it cannot be found to six digits."""
    try:
        gain = _stabilising_gain(A, B)
    except ValueError:  # LinAlgError is one
        return None
    best, least_change = None, 1e-6
    P = _cost_of(A + B @ gain, Q + gain.T @ R @ gain)
    for _ in range(_NEWTON_STEPS):
        if P is None:
            break
        gain = improved_gain(A, B, R, P, gain)
        previous, P = P, _cost_of(A + B @ gain, Q + gain.T @ R @ gain)
        if P is None:
            break
        change = _relative_change(previous, P, A, Q)
        if change < least_change:
            best, least_change = P, change
        elif best is not None:
            break  # rounding has taken over
        if change < 1e-15:
            break
    return best


def improved_gain(A: Array, B: Array, R: Array, P: Array, gain: Array) -> Array:
    """The best u = K x under the cost-to-go P. Where the cost is indifferent, K stays at `gain`."""
    curvature = R + B.T @ P @ B
    scaled, scale = unit_diagonal(curvature)
    slope = (curvature @ gain + B.T @ P @ A) / scale[:, None]
    return gain - np.linalg.pinv(scaled, rcond=1e-14, hermitian=True) @ slope / scale[:, None]


def _relative_change(previous: Array, P: Array, A: Array, Q: Array) -> float:
    # An entry that tends to zero is judged against the weight that reaches its state through A.
    size = np.diag(previous) + (A * A).T @ (np.diag(previous) + np.diag(Q))
    root = np.sqrt(np.where(size > 0, size, 1.0))
    return float(np.abs((P - previous) / root / root[:, None]).max())


def _stabilising_gain(A: Array, B: Array) -> Array:
    x_size, u_size = natural_units(A, B)
    A, B = A * x_size / x_size[:, None], B * u_size / x_size[:, None]
    R = np.eye(B.shape[1])
    P = stabilising_solution(A, B, np.eye(len(A)), R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) * u_size[:, None] / x_size


def _cost_of(closed_loop: Array, stage: Array) -> Array | None:
    """The sum of the stage cost along the closed loop, by doubling; None if the loop does not decay."""
    total, power = stage, closed_loop
    for _ in range(_DOUBLINGS):
        total = total + power.T @ total @ power
        power = power @ power
        if not np.isfinite(total).all():
            return None
        if np.abs(power).max() < 1e-100:
            return (total + total.T) / 2
    return None
