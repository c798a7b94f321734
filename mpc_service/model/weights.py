"""Weights and covariances, judged so that units do not matter."""

import numpy as np

from mpc_service.model.state_space import Array, ConfigError

_RANK_TOLERANCE = 1e-11
_SYMMETRY_TOLERANCE = 1e-6
_DEFINITENESS_TOLERANCE = 1e-9


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """The matrix as `scaled * outer(scale, scale)`, with ones or zeros on the diagonal of `scaled`."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    return matrix / scale / scale[:, None], scale


def is_definite(weight: Array) -> bool:
    return bool(np.linalg.eigvalsh(unit_diagonal(weight)[0])[0] > _RANK_TOLERANCE)


def square_root(weight: Array, tolerance: float = _RANK_TOLERANCE) -> Array:
    """A matrix L of full column rank with L L' = weight."""
    diagonal = weight.diagonal()
    used = diagonal > 0
    if np.count_nonzero(weight) == np.count_nonzero(used):
        return np.diag(np.sqrt(diagonal))[:, used]
    scaled, scale = unit_diagonal(weight)
    values, vectors = np.linalg.eigh(scaled[np.ix_(used, used)])
    kept = values > tolerance
    root = np.zeros((len(weight), kept.sum()))
    root[used] = scale[used, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def symmetric_semidefinite(weight: Array, names: tuple[str, ...]) -> Array:
    diagonal = np.diag(weight)
    if (diagonal < 0).any():
        i = int(diagonal.argmin())
        raise ConfigError(
            f"must be positive semidefinite, but the entry for {names[i]} is {diagonal[i]:g}; "
            "make it 0 or more"
        )
    bound = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    for i, j in np.argwhere(np.abs(weight - weight.T) > _SYMMETRY_TOLERANCE * bound)[:1]:
        raise ConfigError(
            f"must be symmetric, but entry [{i}][{j}] is {weight[i, j]:.9g} and [{j}][{i}] is "
            f"{weight[j, i]:.9g}; make them equal"
        )
    weight = (weight + weight.T) / 2
    too_large = (np.abs(weight) > (1 + _SYMMETRY_TOLERANCE) * bound).any()
    if too_large or (
        weight.size and np.linalg.eigvalsh(unit_diagonal(weight)[0])[0] < -_DEFINITENESS_TOLERANCE
    ):
        raise ConfigError(
            "must be positive semidefinite, but it is indefinite; raise its diagonal or shrink the other "
            "entries, and write a singular matrix with all its digits"
        )
    return weight
