"""Smoothed-aggregation multigrid, for unknowns that are pixels. Its cost is linear in them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse
from ..feedback import raise_if_cancelled
from .modes import positive_factor
from .system import conjugate_gradients

_BLOCK = 3  # pixels along the side of an aggregate
_DIRECT = 1000  # unknowns that are factored
# Of a Jacobi step, over the sum of a row's sizes: that which smooths an aggregate, and an error.
_DAMPING, _RELAXATION = 1.45, 1.6
_TOLERANCE = 4e-3  # in the energy norm
_MOST_ITERATIONS = 60

Operator = Callable[[Floats], Floats]


class Multigrid:
    """The coarse levels of a positive definite matrix, in single precision.

    `cells` is (3, n): each unknown's group, row and column. Groups share no aggregate.
    """

    def __init__(self, matrix: Sparse, cells: Ints) -> None:
        self._levels: list[tuple[Operator, Floats, Sparse]] = []
        while matrix.shape[0] > _DIRECT and cells[1:].max() >= _BLOCK:
            raise_if_cancelled()
            block, cells = _aggregated(cells)
            sizes = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
            aggregates = sparse.csr_matrix((np.ones(len(block)), block, np.arange(len(block) + 1)))
            step = matrix @ aggregates
            step.data *= np.repeat(_DAMPING / sizes, np.diff(step.indptr))
            prolong = aggregates - step
            self._levels.append((_single(matrix).dot, _jacobi(sizes), _single(prolong)))
            matrix = prolong.T.tocsr() @ (matrix @ prolong)
        # Smoothing can make the aggregates of a tiny gap depend on one another.
        self._factor = positive_factor(matrix + sparse.diags(1e-10 * matrix.diagonal()))

    def solve(self, right: Floats, stiffer: tuple[Operator, Floats] | None = None) -> Floats:
        """For (n, k) right-hand sides of about one size.

        A `stiffer` operator, with the sums of its rows' sizes, replaces the matrix. It should
        differ only for rough fields.
        """
        levels = self._levels
        if stiffer is None and not levels:
            return self._cycle(levels, right)
        if stiffer and levels:
            levels = [(stiffer[0], _jacobi(stiffer[1]), levels[0][2]), *levels[1:]]
        return conjugate_gradients(
            stiffer[0] if stiffer else levels[0][0],
            lambda residual: self._cycle(levels, residual),
            np.ascontiguousarray(right, np.float32),
            None,
            _TOLERANCE,
            most=_MOST_ITERATIONS,
        ).coefficients

    def _cycle(self, levels: list[tuple[Operator, Floats, Sparse]], right: Floats) -> Floats:
        if not levels:
            return np.asarray(self._factor.solve(right.astype(float)), np.float32)
        apply, jacobi, prolong = levels[0]
        x = jacobi * right
        x += prolong @ self._cycle(levels[1:], prolong.T @ (right - apply(x)))
        x += jacobi * (right - apply(x))
        return x


def _aggregated(cells: Ints) -> tuple[Ints, Ints]:
    """The block that each cell is in, and the blocks as cells."""
    group, row, column = cells[0].astype(np.int64), cells[1] // _BLOCK, cells[2] // _BLOCK
    key = (group * (row.max() + 1) + row) * (column.max() + 1) + column
    _, first, block = np.unique(key, return_index=True, return_inverse=True)
    return block, np.array([group[first], row[first], column[first]])


def _jacobi(sizes: Floats) -> Floats:
    return (_RELAXATION / sizes).astype(np.float32)[:, None]


def _single(matrix: Sparse) -> Sparse:
    entries = matrix.data.astype(np.float32), matrix.indices, matrix.indptr
    return sparse.csr_matrix(entries, matrix.shape)
