"""A config's `model` from a python-control or SciPy system. Neither is imported until it is needed."""

import math
import numbers
from typing import Any

import numpy as np

NO_FEEDTHROUGH = (
    "a non-zero D (an input that reaches an output within the same tick) is not supported; "
    "add a state for the actuator or the sensor, or write the limit on C x + D u under constraints.linear"
)


def is_system(value: object) -> bool:
    # python-control and SciPy both give every system a `dt`.
    return hasattr(value, "dt") and any(hasattr(value, name) for name in ("A", "num", "to_ss", "to_tf"))


def model_from_system(system: Any, dt: float | None = None) -> dict[str, Any]:
    """The `model` section for a state-space system or a transfer function, continuous or discrete.

    `dt` is the time between ticks in seconds. A discrete system that knows its own needs none.
    Signal names of a python-control system are kept. Raises `ValueError` if D is not zero.
    """
    if not is_system(system):
        raise ValueError(
            "expected a state-space system or a transfer function of python-control or scipy.signal, "
            f"got {type(system).__name__}"
        )
    from_scipy = not hasattr(system, "input_labels")
    # SciPy marks continuous time with None and python-control with 0; True is discrete with no period.
    if system.dt is None and not from_scipy:
        raise ValueError("the system has no time base; build it with dt=0 if continuous, or with its period")
    model: dict[str, Any] = {"dt": _tick_length(system.dt, dt), "continuous": not system.dt}
    A, B, C, D = (np.asarray(matrix) for matrix in _matrices(system, from_scipy))
    if D.any():
        raise ValueError(NO_FEEDTHROUGH)
    model |= {"A": A.tolist(), "B": B.tolist()}
    names = {key: getattr(system, f"{key[:-1]}_labels", None) for key in ("states", "inputs", "outputs")}
    if not np.array_equal(C, np.eye(len(A))):
        model["C"] = C.tolist()
    # python-control's own default names look like x[0].
    return model | {
        key: list(given) for key, given in names.items() if given and not given[0].endswith("[0]")
    }


def _tick_length(own: Any, given: float | None) -> float:
    if given is not None and (
        isinstance(given, bool) or not isinstance(given, numbers.Real) or not 0 < given < math.inf
    ):
        raise ValueError(f"dt must be a positive number of seconds, got {given!r}")
    if not own or own is True:
        if given is None:
            raise ValueError("the system has no sampling period; call model_from_system(system, dt=SECONDS)")
        return float(given)
    if given is not None and not math.isclose(given, own, rel_tol=1e-9):
        raise ValueError(
            f"the system is sampled every {own:g} s but dt is {given:g}; leave dt out or resample"
        )
    return float(own)


def _matrices(system: Any, from_scipy: bool) -> tuple[Any, Any, Any, Any]:
    if hasattr(system, "A"):
        return system.A, system.B, system.C, system.D
    if from_scipy:
        system = system.to_tf()
        return _realise([[row] for row in np.atleast_2d(system.num)], [[system.den]] * system.outputs)
    if not hasattr(system, "num"):
        raise ValueError(f"a {type(system).__name__} has no linear model; fit or linearise it first")
    return _realise(system.num, system.den)


def _realise(numerators: Any, denominators: Any) -> tuple[Any, Any, Any, Any]:
    """Controller form for each input, with one block of states for each distinct denominator.

    python-control needs Slycot for this when there are several inputs or outputs.
    """
    from scipy.linalg import block_diag, companion, matrix_balance

    outputs, inputs = len(numerators), len(numerators[0])
    blocks: dict[tuple[int, tuple[float, ...]], Any] = {}
    for i, j in np.ndindex(outputs, inputs):
        numerator = np.trim_zeros(np.asarray(numerators[i][j], dtype=float), "f")
        denominator = np.trim_zeros(np.asarray(denominators[i][j], dtype=float), "f")
        if not numerator.size:
            continue
        if len(numerator) >= len(denominator):
            raise ValueError(f"the transfer function is not strictly proper, and {NO_FEEDTHROUGH}")
        monic = tuple(denominator / denominator[0])
        C = blocks.setdefault((j, monic), np.zeros((outputs, len(monic) - 1)))
        C[i, -len(numerator) :] = numerator / denominator[0]
    if not blocks:
        raise ValueError("the transfer function is zero")
    companions = block_diag(*(companion(monic) for _, monic in blocks))
    B = np.vstack([np.outer(np.eye(len(monic) - 1)[0], np.eye(inputs)[j]) for j, monic in blocks])
    A, (size, _) = matrix_balance(companions, permute=False, separate=True)
    C = np.hstack(list(blocks.values())) * size
    unit = np.abs(C).max()  # states of the outputs' size suit the estimator's default noises
    system = A, B * unit / size[:, None], C / unit
    return *(_without_repeated_poles(*system) if len(blocks) > 1 else system), np.zeros((outputs, inputs))


def _without_repeated_poles(A: Any, B: Any, C: Any) -> tuple[Any, Any, Any]:
    """A pole that two blocks share can be hidden from the inputs or the outputs."""
    from mpc_service.config.linear_algebra import split_reachable  # that package imports this module

    a, b, c = A, B, C
    for dual in (False, True):
        kept = split_reachable(a.T, c.T)[0] if dual else split_reachable(a, b)[0]
        a, b, c = kept.T @ a @ kept, kept.T @ b, c @ kept
    if len(a) == len(A):
        return A, B, C
    # A rank test can take close poles for one, so the response must agree, down to very slow motions.
    distances = (np.linalg.norm(A, 2) or 1.0) * np.logspace(-6, 0, 7) * np.exp(1j)
    for point in np.concatenate([distances, 1 + distances]):
        whole = C @ np.linalg.solve(point * np.eye(len(A)) - A, B)
        error = c @ np.linalg.solve(point * np.eye(len(a)) - a, b) - whole
        scale = np.minimum.outer(np.abs(whole).max(axis=1), np.abs(whole).max(axis=0))
        if not (np.abs(error) <= 1e-7 * scale).all():
            return A, B, C
    return a, b, c
