"""Matrices kept in CSV, .npy and .mat files beside a config."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mpc_service.config.schema import Array, ConfigError
from mpc_service.config.spelling import (
    check_entries,
    read_array,
    read_cells,
    read_number,
    shown,
    spelled_number,
    squeezed,
)
from mpc_service.config.text import decode, read_bytes

_FILE = re.compile(r"(.+\.(csv|tsv|txt|npy|mat))(?::(\w+))?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A)")


def names_a_file(value: str) -> bool:
    return _FILE.fullmatch(value.strip()) is not None


def read_matrix_file(value: str, folder: Path | None, key: str) -> Array:
    """`value` is FILE or FILE.mat:VARIABLE; a .mat file's variable defaults to the config's `key`."""
    match = _FILE.fullmatch(value.strip())
    if match is None or folder is None:
        raise ConfigError(
            "only a config loaded from a file may name a matrix file; write the numbers in place"
        )
    kind = match[2].lower()
    try:
        if match[3] and kind != "mat":
            raise ConfigError("only a .mat file has named variables")
        data = read_bytes(folder / match[1].replace("\\", "/"))
        if kind == "npy":
            return _read_npy(data)
        return squeezed(_read_mat(data, match[3], key) if kind == "mat" else _read_csv(decode(data)))
    except ConfigError as error:
        raise ConfigError(f"{shown(match[1])}: {error}") from None


def _read_npy(data: bytes) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    try:
        # The header states the shape, and NumPy would allocate whatever it claims.
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_header(file)
    except Exception:  # a damaged header fails in the tokenizer or anywhere after it
        raise ConfigError("is not a .npy file; write it with numpy.save") from None
    if dtype.kind not in "iuf":
        raise ConfigError(f"expected real numbers, got an array of {dtype.name}")
    check_entries(math.prod(shape))
    try:
        values = np.frombuffer(file.read(), dtype).reshape(shape, order="F" if fortran_order else "C")
    except ValueError:
        raise ConfigError("is damaged or cut short; write it again with numpy.save") from None
    return read_array(values)


def _read_mat(data: bytes, variable: str | None, key: str) -> Array:
    from scipy.io import loadmat, whosmat

    unreadable = ConfigError("is not a MATLAB file of version 7 or older; write it with save(..., '-v7')")
    file: Any = io.BytesIO(data)
    try:
        found = {name: (shape, kind) for name, shape, kind in whosmat(file)}
    except Exception:  # SciPy reports damage with many types of error
        raise unreadable from None
    name = variable or (next(iter(found)) if len(found) == 1 else key)
    if name not in found:
        choices = ", ".join(shown(name) for name in list(found)[:20]) or "nothing"
        raise ConfigError(f"has no variable {shown(name)}; it holds {choices}. Choose one as FILE.mat:NAME")
    shape, kind = found[name]
    if not re.fullmatch(r"double|single|sparse|u?int\d+", kind):
        raise ConfigError(f"{shown(name)} is of class {kind}; save a plain numeric matrix")
    check_entries(math.prod(shape))
    try:
        matrix: Any = loadmat(file, variable_names=[name])[name]
    except Exception:
        raise unreadable from None
    return read_array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _read_csv(text: str) -> Array:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if _has_data(line)]
    if not lines:
        raise ConfigError("holds no numbers")
    delimiter = next((mark for mark in ";\t,|" if mark in lines[-1][1]), " ")
    check_entries(len(lines))
    table = [(number, _cells(line, delimiter)) for number, line in lines]
    check_entries(sum(len(cells) for _, cells in table))
    table = _without_index(table)
    # Titles and column names hold no number. Anything else might be data, and is never skipped.
    while len(table) > 1 and all(_is_label(cell) for cell in table[0][1] if cell):
        del table[0]
    skip = int(all(len(cells) > 1 and (not cells[0] or _is_label(cells[0])) for _, cells in table))
    rows: list[Array] = []
    for number, cells in table:
        try:
            rows.append(_row(cells[skip:], delimiter))
            if len(rows[-1]) != len(rows[0]):
                raise ConfigError(
                    f"has {len(rows[-1])} entries but the first row has {len(rows[0])}; "
                    "make them equal, and look for a decimal comma"
                )
        except ConfigError as error:
            raise ConfigError(f"line {number}: {error}") from None
    return np.array(rows)


def _without_index(table: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """pandas and R number the rows or columns that have no names. The corner is empty, or left out."""
    head, body = table[0][1], table[1:]
    if not body:
        return table
    if len(head) == len(body[0][1]) - 1 and head == [f"V{k + 1}" for k in range(len(head))]:
        head = ["", *head]
    if head[0] or len(head) != len(body[0][1]):
        return table
    if _is_axis(head[1:]) and _is_axis([cells[0] for _, cells in body]):
        return [(number, cells[1:]) for number, cells in body]
    return table


def _is_axis(cells: list[str]) -> bool:
    """All names, or a count from 0 or 1. Anything else might be data."""
    counts = any(cells == [str(k) for k in range(first, first + len(cells))] for first in (0, 1))
    return counts or all(cell and _is_label(cell) for cell in cells)


def _has_data(line: str) -> bool:
    line = line.strip().strip(',;|\t "')
    is_comment = line.startswith(("#", "%", "sep=")) and not _SPREADSHEET_ERROR.match(line)
    return bool(line) and not is_comment


def _is_label(cell: str) -> bool:
    return cell[0].isalpha() and cell.lower() != "nan" and spelled_number(cell) is None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ConfigError(f"is not a CSV file: {error}") from None
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _row(cells: list[str], delimiter: str) -> Array:
    if "" in cells:
        raise ConfigError("has an empty cell; write 0, or inf for no limit")
    if delimiter == ",":
        return read_cells(cells)
    return np.array(
        [read_number(_with_decimal_point(cell) if delimiter in ";\t" else cell) for cell in cells]
    )


def _with_decimal_point(cell: str) -> str:
    """Between semicolons or tabs a comma is a decimal comma, unless it could separate thousands (1,234)."""
    if cell.count(",") == 1 and "." not in cell and not re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}", cell):
        return cell.replace(",", ".")
    return cell
