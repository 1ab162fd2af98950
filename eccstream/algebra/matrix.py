"""Gaussian elimination over a finite field, and what follows from it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eccstream.algebra.field import GF, Elements, as_field
from eccstream.errors import UsageError


def as_matrix(values: ArrayLike, field: GF, name: str = "matrix") -> Elements:
    """A checked copy."""
    matrix = field.array(values, name)
    if matrix.ndim != 2:
        raise UsageError(f"{name} must have rows and columns, not the shape {matrix.shape}")
    return matrix


def row_reduce(
    matrix: ArrayLike, field: GF | int = 2, columns: Iterable[int] | None = None
) -> tuple[Elements, list[int]]:
    """The reduced row echelon form, and the pivot column of each of its leading rows.

    Pivots are sought only in `columns`, in their order, if that is given.
    """
    field = as_field(field)
    rows: NDArray[Any] = as_matrix(matrix, field).astype(np.uint8 if field.q <= 256 else np.uint16)
    pivots: list[int] = []
    for column in range(rows.shape[1]) if columns is None else columns:
        top = len(pivots)
        if top == len(rows):
            break
        found = top + int(rows[top:, column].argmax())
        if not rows[found, column]:
            continue
        pivot = rows[found].copy()
        rows[found] = rows[top]
        others = rows[:, column].nonzero()[0]
        if field.q == 2:
            rows[others] ^= pivot
        else:
            pivot[:] = field.div(pivot, pivot[column])
            rows[others] = field.sub(rows[others], field.mul(rows[others, column, None], pivot))
        rows[top] = pivot
        pivots.append(column)
    return rows.astype(np.int64), pivots


def rank(matrix: ArrayLike, field: GF | int = 2) -> int:
    """The number of independent rows."""
    return len(row_reduce(matrix, field)[1])


def null_space(matrix: ArrayLike, field: GF | int = 2) -> Elements:
    """A basis, as rows, of the vectors v with matrix . v = 0."""
    field = as_field(field)
    reduced, pivots = row_reduce(matrix, field)
    free = complement(pivots, reduced.shape[1])
    return with_identity(field.neg(reduced[: len(pivots), free].T), free)


def inverse(matrix: ArrayLike, field: GF | int = 2) -> Elements:
    """The inverse of a square matrix. Raises UsageError if it is singular."""
    square = as_matrix(matrix, as_field(field))
    size = len(square)
    if square.shape != (size, size):
        raise UsageError(f"matrix must be square, not of shape {square.shape}")
    reduced, pivots = row_reduce(np.hstack([square, np.eye(size, dtype=np.int64)]), field, range(size))
    if len(pivots) < size:
        raise UsageError(f"matrix must have full rank {size}, and has rank {len(pivots)}")
    return reduced[:, size:]


def complement(positions: ArrayLike, n: int) -> Elements:
    """The other positions below n, in order."""
    free = np.ones(n, np.bool_)
    free[np.asarray(positions, np.int64)] = False
    return np.flatnonzero(free)


def with_identity(rest: Elements, positions: Elements) -> Elements:
    """The matrix with the identity in the columns at `positions`, and `rest` in the others."""
    matrix = np.zeros((len(rest), sum(rest.shape)), np.int64)
    matrix[np.arange(len(rest)), positions] = 1
    matrix[:, complement(positions, matrix.shape[1])] = rest
    return matrix
