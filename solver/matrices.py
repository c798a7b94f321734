"""Operations on the kernel's sparse matrices that skip SciPy's overhead."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from solver import _native
from solver.problem import Ints, Matrix, Reals, ints


def by_rows(matrix: "sparse.sparray | sparse.spmatrix | Matrix") -> Matrix:
    if isinstance(matrix, Matrix):
        return matrix
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    return Matrix.of(rows)


def transposed(matrix: Matrix, lines: int) -> Matrix:
    """`lines` is the length of each line of `matrix`. The result's indices are sorted."""
    return Matrix(lines, *_native.transpose(matrix, lines))


def line_of_each_value(matrix: Matrix) -> Ints:
    return np.arange(matrix.lines, dtype=np.int32).repeat(matrix.start[1:] - matrix.start[:-1])


def scaled(matrix: Matrix, by_line: Reals, by_index: Reals) -> Matrix:
    factor = by_line.repeat(matrix.start[1:] - matrix.start[:-1]) * by_index.take(matrix.index)
    return replace(matrix, value=matrix.value * factor)


def to_scipy(rows: Matrix, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows.value, rows.index, rows.start), shape=(rows.lines, columns))


def cone_starts(rows: int, cone_sizes: Sequence[int]) -> Ints:
    return ints(np.cumsum([rows - sum(cone_sizes), *cone_sizes]))
