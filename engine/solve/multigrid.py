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
_ITERATIONS = 60  # at most; five are usual

Operator = Callable[[Floats], Floats]


class Multigrid:
    """Solves (matrix + rootᵀ root) x = b in single precision. The matrix is positive definite.

    `cells` is (3, n): each unknown's group, row and column. Groups share no aggregate. The product
    with `root` is not formed on the finest level, where it would cost more than all solves.
    """

    def __init__(self, matrix: Sparse, cells: Ints, root: Sparse | None = None) -> None:
        self._levels: list[tuple[Operator, Floats, Sparse]] = []
        while matrix.shape[0] > _DIRECT and cells[1:].max() >= _BLOCK:
            raise_if_cancelled()
            block, cells = _aggregated(cells)
            sizes = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
            aggregates = sparse.csr_matrix((np.ones(len(block)), block, np.arange(len(block) + 1)))
            step = matrix @ aggregates
            step.data *= np.repeat(_DAMPING / sizes, np.diff(step.indptr))
            prolong, apply = aggregates - step, _operator(matrix, root)
            matrix = prolong.T.tocsr() @ (matrix @ prolong)
            if root is not None:
                absolute, coarse = abs(root), root @ prolong
                sizes = sizes + absolute.T @ (absolute @ np.ones(len(block)))
                matrix, root = matrix + coarse.T.tocsr() @ coarse, None
            jacobi = (_RELAXATION / sizes).astype(np.float32)[:, None]
            self._levels.append((apply, jacobi, _single(prolong)))
        if root is not None:
            matrix = matrix + root.T @ root
        # Smoothing can make the aggregates of a tiny gap depend on one another.
        self._factor = positive_factor(matrix + sparse.diags(1e-10 * matrix.diagonal()))

    def solve(self, right: Floats, tolerance: float) -> Floats:
        """For (n, k) right-hand sides of about one size. The `tolerance` is in the energy norm."""
        if not self._levels:
            return self._cycle(right)
        apply, right = self._levels[0][0], np.ascontiguousarray(right, np.float32)
        found = conjugate_gradients(apply, self._cycle, right, None, tolerance, None, _ITERATIONS)
        return found.coefficients

    def _cycle(self, right: Floats, level: int = 0) -> Floats:
        if level == len(self._levels):
            return np.asarray(self._factor.solve(right.astype(float)), np.float32)
        apply, jacobi, prolong = self._levels[level]
        x = jacobi * right
        x += prolong @ self._cycle(prolong.T @ (right - apply(x)), level + 1)
        x += jacobi * (right - apply(x))
        return x


def _operator(matrix: Sparse, root: Sparse | None) -> Operator:
    first, second = _single(matrix), None if root is None else _single(root)

    def apply(x: Floats) -> Floats:
        product = first @ x
        if second is not None:
            product += second.T @ (second @ x)
        return np.asarray(product)

    return apply


def _aggregated(cells: Ints) -> tuple[Ints, Ints]:
    """The block that each cell is in, and the blocks as cells."""
    group, row, column = cells[0].astype(np.int64), cells[1] // _BLOCK, cells[2] // _BLOCK
    key = (group * (row.max() + 1) + row) * (column.max() + 1) + column
    _, first, block = np.unique(key, return_index=True, return_inverse=True)
    return block, np.array([group[first], row[first], column[first]])


def _single(matrix: Sparse) -> Sparse:
    entries = matrix.data.astype(np.float32), matrix.indices, matrix.indptr
    return sparse.csr_matrix(entries, matrix.shape)
