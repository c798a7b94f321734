"""Operations on the kernel's sparse matrices that skip SciPy's overhead."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from mpc_service.solver import _native
from mpc_service.solver.problem import Ints, Matrix, Reals, ints


def by_rows(matrix: "sparse.csr_array | sparse.csc_array | Matrix") -> Matrix:
    if isinstance(matrix, Matrix):
        return matrix
    rows = sparse.csr_array(matrix).astype(np.float64)
    rows.sum_duplicates()
    return Matrix.of(rows)


def transposed(matrix: Matrix, lines: int) -> Matrix:
    """`lines` is the length of each line of `matrix`. The result's indices are sorted."""
    return Matrix(lines, *_native.transpose(matrix, lines))


def mirrored(columns: Matrix) -> Matrix:
    """The symmetric matrix that has this one's upper triangle."""
    return Matrix(columns.lines, *_native.mirror(columns))


def line_of_each_value(matrix: Matrix) -> Ints:
    return np.arange(matrix.lines, dtype=np.int32).repeat(matrix.start[1:] - matrix.start[:-1])


def scaled(matrix: Matrix, by_line: Reals, by_index: Reals) -> Matrix:
    factor = by_line.repeat(matrix.start[1:] - matrix.start[:-1]) * by_index.take(matrix.index)
    return replace(matrix, value=matrix.value * factor)


def to_scipy(rows: Matrix, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows.value, rows.index, rows.start), shape=(rows.lines, columns))


def cone_starts(rows: int, cone_sizes: Sequence[int]) -> Ints:
    return ints(np.cumsum([rows - sum(cone_sizes), *cone_sizes]))


def same_pattern(a: Matrix, b: Matrix) -> bool:
    return np.array_equal(a.start, b.start) and np.array_equal(a.index, b.index)


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    lengths = np.concatenate([[0], *(np.diff(block.start) for block in blocks)])
    index = np.concatenate([block.index for block in blocks])
    return Matrix(
        len(lengths) - 1, ints(np.cumsum(lengths)), index, np.concatenate([block.value for block in blocks])
    )
