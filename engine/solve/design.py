"""The matrix B that takes coefficients to observations, and the data's part BᵀWB of the system."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse
from ..feedback import raise_if_cancelled
from .banded import BandedMatrix, band_count

_CELLS_PER_VALUE = 12  # up to here, a table with many empty cells is quicker than a sparse B


class Design(ABC):
    """Observation i sees space[site[i]] @ c @ time[date[i]].

    The rows of `space` and `time` may be values at points or means over regions and periods.
    """

    def __init__(self, space: Sparse, time: Sparse, site: Ints, date: Ints) -> None:
        self.space, self.time = sparse.csr_matrix(space), sparse.csr_matrix(time)
        self.site, self.date = site, date
        self.shape: tuple[int, int] = space.shape[1], time.shape[1]

    def __len__(self) -> int:
        return len(self.site)

    @abstractmethod
    def matvec(self, c: Floats) -> Floats:
        """B c"""

    @abstractmethod
    def rmatvec(self, values: Floats) -> Floats:
        """Bᵀ values, in the shape of the coefficients."""

    @abstractmethod
    def gram(self, weights: Floats) -> Callable[[Floats], Floats]:
        """The function c → BᵀWB c."""

    @cached_property
    def bands(self) -> int:
        return band_count(abs(self.time).T @ abs(self.time))

    def marginals(self, weights: Floats) -> tuple[Sparse, Sparse]:
        """The matrices in time and in space whose product BᵀWB would be if gaps were even."""
        by_date = np.bincount(self.date, weights, self.time.shape[0]) / weights.sum()
        by_site = np.bincount(self.site, weights, self.space.shape[0]).astype(float)
        return _gram(self.time, by_date), _gram(self.space, by_site)

    def projected(self, weights: Floats, modes: Floats, bands: int) -> Floats:
        """BᵀWB on a few spatial modes, as the (M, bands, K, K) blocks of a `BlockCholesky`."""
        (nodes, splines), size = self.shape, modes.shape[1]
        shape = self.time.shape[0], self.space.shape[0]
        slices = sparse.csr_matrix((weights, (self.date, self.site)), shape=shape)
        slices.eliminate_zeros()
        blocks_of_dates = self._spline_pairs(bands)
        by_date = shape[0] < splines * bands  # sum over dates last if they are the fewer
        if not by_date:
            slices = blocks_of_dates @ slices
        at_sites = self.space @ modes if shape[1] <= 10 * nodes else None

        grams = np.empty((slices.shape[0], size, size))
        for gram, start, end in zip(grams, slices.indptr, slices.indptr[1:]):
            raise_if_cancelled()
            sites, weight = slices.indices[start:end], slices.data[start:end]
            if len(sites) > 3 * nodes:
                gram[:] = modes.T @ (_gram(self.space[sites], weight) @ modes)
            else:
                seen = self.space[sites] @ modes if at_sites is None else at_sites[sites]
                gram[:] = (seen.T * weight) @ seen
        blocks = blocks_of_dates @ grams.reshape(len(grams), -1) if by_date else grams
        return np.asarray(blocks).reshape(splines, bands, size, size)

    def _spline_pairs(self, bands: int) -> Sparse:
        """Row m·bands + d holds φ_m φ_(m+d) at each date."""
        splines, by_spline = self.shape[1], self.time.T.tocsr()
        pairs = [by_spline.multiply(sparse.eye(splines, k=d) @ by_spline) for d in range(bands)]
        order = np.arange(splines * bands).reshape(bands, splines).T.ravel()
        return sparse.vstack(pairs, format="csr")[order]


class _Frames(Design):
    """Observations that fill much of a table of sites × dates."""

    def __init__(self, space: Sparse, time: Sparse, site: Ints, date: Ints) -> None:
        super().__init__(space, time, site, date)
        self._cell = site.astype(np.intp) * time.shape[0] + date
        self._to_dates, self._from_dates = BandedMatrix(time.T), BandedMatrix(time)
        self._from_sites = self.space.T.tocsr()

    def matvec(self, c: Floats) -> Floats:
        return np.asarray(np.take(self._frames(c), self._cell))

    def rmatvec(self, values: Floats) -> Floats:
        return self._from_frames(self._table(values))

    def gram(self, weights: Floats) -> Callable[[Floats], Floats]:
        table = self._table(weights)

        def apply(c: Floats) -> Floats:
            frames = self._frames(c)
            frames *= table
            return self._from_frames(frames)

        return apply

    def _frames(self, c: Floats) -> Floats:
        if self.space.shape[0] < self.shape[0]:
            return self._to_dates.rmatmul(self.space @ c)
        return np.asarray(self.space @ self._to_dates.rmatmul(c))

    def _from_frames(self, frames: Floats) -> Floats:
        if self.space.shape[0] < self.shape[0]:
            return np.asarray(self._from_sites @ self._from_dates.rmatmul(frames))
        return self._from_dates.rmatmul(self._from_sites @ frames)

    def _table(self, values: Floats) -> Floats:
        shape = self.space.shape[0], self.time.shape[0]
        return np.asarray(np.bincount(self._cell, values, shape[0] * shape[1]), float).reshape(
            shape
        )


class _Rows(Design):
    """Observations that share few places or times."""

    def __init__(self, space: Sparse, time: Sparse, site: Ints, date: Ints) -> None:
        super().__init__(space, time, site, date)
        self._matrix = row_products(self.space[site], self.time[date])

    def matvec(self, c: Floats) -> Floats:
        return np.asarray(self._matrix @ c.ravel())

    def rmatvec(self, values: Floats) -> Floats:
        return np.asarray(self._matrix.T @ values).reshape(self.shape)

    def gram(self, weights: Floats) -> Callable[[Floats], Floats]:
        return lambda c: self.rmatvec(weights * self.matvec(c))


def design_of(space: Sparse, time: Sparse, site: Ints, date: Ints) -> Design:
    cells = space.shape[0] * time.shape[0]
    return (_Frames if cells <= _CELLS_PER_VALUE * len(site) else _Rows)(space, time, site, date)


def row_products(left: Sparse, right: Sparse) -> Sparse:
    """The matrix whose row i is the Kronecker product of the rows i of two CSR matrices."""
    spread = right[np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))]
    counts = np.diff(spread.indptr)
    columns = np.repeat(left.indices.astype(np.int64), counts) * right.shape[1] + spread.indices
    entries = np.repeat(left.data, counts) * spread.data
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_matrix((entries, columns, spread.indptr[left.indptr]), shape=shape)


def _gram(matrix: Sparse, weights: Floats) -> Sparse:
    return matrix.T @ (sparse.diags(weights) @ matrix)
