"""Reads SDPA's sparse format, in which SDPLIB comes: minimise c'x subject to sum of x_k F_k - F_0 >= 0."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

import solver
from benchmarks.cone_problems import ConeProgram


def read_sdpa(path: Path) -> ConeProgram:
    """A diagonal block, whose size is negative, becomes rows of A."""
    try:
        text = path.read_text("utf-8-sig", errors="replace")
        lines = [re.sub(r"[,(){}]", " ", line.partition("=")[0]).split() for line in text.splitlines()]
        lines = [line for line in lines if line and line[0][0] not in '"*']
        n, sizes = int(lines[0][0]), np.array(lines[2][: int(lines[1][0])], int)
        numbers = np.array([word for line in lines[3:] for word in line], float)
        return _program(numbers[:n], sizes, numbers[n:].reshape(-1, 5))
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not UTF-8 text in SDPA's sparse format: {error}") from error


def _program(q: np.ndarray, sizes: np.ndarray, entries: np.ndarray) -> ConeProgram:
    matrix, block, one, other = (entries[:, :4].astype(int) - [0, 1, 1, 1]).T
    column, row, size = np.minimum(one, other), np.maximum(one, other), sizes[block]
    if ((block < 0) | (column < 0) | (row >= abs(size)) | ((size < 0) & (row != column))).any():
        raise ValueError("an entry lies outside its block")
    lengths = np.where(sizes < 0, -sizes, sizes * (sizes + 1) // 2)
    diagonal_first = np.argsort(sizes > 0, kind="stable")
    start = np.empty_like(lengths)
    start[diagonal_first] = np.cumsum(lengths[diagonal_first]) - lengths[diagonal_first]
    place = start[block] + row + np.where(size < 0, 0, column * (2 * size - column - 1) // 2)
    value = entries[:, 4] * np.where(row == column, 1, np.sqrt(2))
    whole = sparse.csr_array((value, (place, matrix)), shape=(lengths.sum(), len(q) + 1))
    F, g, m = whole[:, 1:], -whole[:, [0]].toarray().ravel(), lengths[sizes < 0].sum()
    rows = [
        slice(first, first + length)
        for first, length in zip(start[sizes > 0], lengths[sizes > 0], strict=True)
    ]
    return ConeProgram(
        q, F[:m], -g[:m], np.full(m, np.inf), [solver.SemidefiniteCone(F[own], g[own]) for own in rows]
    )
