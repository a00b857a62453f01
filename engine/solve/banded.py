"""Banded matrices: quick products, and a factorisation of those whose entries are dense blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import Floats, Sparse
from ..feedback import raise_if_cancelled

_STRIP = 32  # columns


class BandedMatrix:
    """A banded matrix as dense strips, which multiply several times faster than a sparse one."""

    def __init__(self, matrix: Sparse) -> None:
        matrix = sparse.csc_matrix(matrix)
        self._columns = matrix.shape[1]
        self._strips = []
        column = np.repeat(np.arange(self._columns), np.diff(matrix.indptr))
        for start in range(0, self._columns, _STRIP):
            stop = min(start + _STRIP, self._columns)
            entries = slice(matrix.indptr[start], matrix.indptr[stop])
            row = matrix.indices[entries]
            if len(row):
                strip = np.zeros((np.ptp(row) + 1, stop - start))
                strip[row - row.min(), column[entries] - start] = matrix.data[entries]
                self._strips.append((slice(row.min(), row.max() + 1), slice(start, stop), strip))

    def rmatmul(self, left: Floats) -> Floats:
        """left @ matrix"""
        product = np.zeros((len(left), self._columns))
        for rows, columns, strip in self._strips:
            np.matmul(left[:, rows], strip, out=product[:, columns])
        return product


def lower_bands(matrix: Sparse, count: int) -> Floats:
    """(M, count): entry [m, d] is matrix[m + d, m]."""
    return np.column_stack([np.pad(matrix.diagonal(-d), (0, d)) for d in range(count)])


def band_count(matrix: Sparse) -> int:
    """The number of diagonals on and below the main one that hold entries."""
    entries = matrix.tocoo()
    return 1 + int(np.abs(entries.row - entries.col).max(initial=0))


@dataclass(frozen=True, eq=False)
class BlockCholesky:
    """L D Lᵀ of a positive definite matrix of M × M blocks, each K × K, with few block diagonals.

    LAPACK's band routines could factor it too, but they cannot give the band of the inverse.
    """

    pivots: Floats  # (M, K, K) blocks of D⁻¹
    multipliers: Floats  # (M, bK, K) the b blocks of L below each diagonal one

    @classmethod
    def from_blocks(cls, blocks: Floats) -> BlockCholesky:
        """Factor in place. `blocks[m, d]`, of shape (M, b + 1, K, K), is block (m + d, m)."""
        count, bands, size, _ = blocks.shape
        columns = blocks.reshape(count, bands * size, size)
        for m in range(count):
            raise_if_cancelled()
            whitener = _inverse_cholesky(columns[m, :size])
            below = columns[m, size:] @ whitener.T
            for d in range(1, min(bands, count - m)):
                rest = below[(d - 1) * size :]
                columns[m + d, : len(rest)] -= rest @ rest[:size].T
            columns[m, :size] = whitener.T @ whitener
            columns[m, size:] = below @ whitener
        return cls(columns[:, :size], columns[:, size:])

    def solve(self, right: Floats) -> Floats:
        """Solve for a right-hand side of shape (M, K)."""
        count, reach, size = self.multipliers.shape
        x = np.zeros(count * size + reach, self.pivots.dtype)
        rows = x[: count * size].reshape(count, size)
        rows[:] = right
        ends = range(size, (count + 1) * size, size)
        steps = [(L, row, x[i : i + reach]) for L, row, i in zip(self.multipliers, rows, ends)]
        for multiplier, row, later in steps:
            later -= multiplier.dot(row)
        rows[:] = (self.pivots @ rows[:, :, None])[:, :, 0]
        for multiplier, row, later in reversed(steps):
            row -= later.dot(multiplier)
        return rows

    def inverse_band(self) -> Floats:
        """The blocks of the inverse where the matrix has its own (Takahashi's recurrence)."""
        count, reach, size = self.multipliers.shape
        band = np.empty((count, reach + size, size))
        window = np.zeros((reach + size, reach + size))  # the inverse on blocks m to m + b
        for m in reversed(range(count)):
            raise_if_cancelled()
            later = window[:reach, :reach].copy()
            below = -later @ self.multipliers[m]
            own = self.pivots[m] - self.multipliers[m].T @ below
            window = np.block([[(own + own.T) / 2, below.T], [below, later]])
            band[m] = window[:, :size]
        return band.reshape(count, -1, size, size)


@dataclass(frozen=True, eq=False)
class Float32Cholesky:
    """The Cholesky factor of such a matrix, for a preconditioner: quicker to make and to apply.

    It is in single precision, as its speed is that of the memory it reads.
    """

    band: Floats  # as LAPACK stores it
    size: int  # K

    @classmethod
    def from_blocks(cls, blocks: Floats) -> Float32Cholesky:
        count, bands, size, _ = blocks.shape
        columns = blocks.reshape(count, bands * size, size)
        band = np.zeros((count, size, bands * size))
        for k in range(size):
            band[:, k, : bands * size - k] = columns[:, k:, k]
        raise_if_cancelled()
        factor, failed = lapack.dpbtrf(band.reshape(count * size, -1).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return cls(in_single_precision(factor, 1e-20), size)

    def solve(self, right: Floats) -> Floats:
        """Solve for a right-hand side of shape (M, K)."""
        solution: Floats = lapack.spbtrs(self.band, right.ravel(), lower=True)[0]
        return solution.reshape(right.shape)


def _inverse_cholesky(pivot: Floats) -> Floats:
    lower, failed = lapack.dpotrf(pivot, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    inverse: Floats = lapack.dtrtri(lower, lower=True)[0]
    return inverse


def in_single_precision(array: Floats, negligible: float) -> Floats:
    """Without the tiny numbers that lead to subnormal ones, which are a hundred times slower."""
    single = array.astype(np.float32)
    single[np.abs(single) < negligible] = 0
    return single
