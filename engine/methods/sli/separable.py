"""The separable metric (8): a kernel in space times a kernel in time, W = K_s ⊗ K_t.

The Kronecker product (10c) is never formed. A stencil is a sparse matrix of the weights that points
give to the sites, or to the dates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.search import runs
from .cells import CellData
from .interactions import (
    Evaluator,
    KernelField,
    LeftOut,
    Parameters,
)
from .neighbours import NeighbourIndex, Neighbours, PointSet, as_matrix, closeness, inward, outward
from .variance import VarianceModel

_PAIRS = 1_000_000  # formed at once
_SIDES = outward, inward


def products(space: Sparse, time: Sparse) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
    """The point, site, date and weight of every product of two weights in the same row."""
    dates = np.diff(time.indptr).astype(np.int64)
    total = int(np.diff(space.indptr) @ dates)
    for rows in np.array_split(np.arange(len(dates)), min(1 + total // _PAIRS, len(dates))):
        part = space[rows].tocoo()
        entry, k = runs(dates[rows[part.row]])
        point = rows[part.row[entry]]
        slot = time.indptr[point] + k
        yield point, part.col[entry], time.indices[slot], part.data[entry] * time.data[slot]


def weighted_sums(tables: list[Floats], space: Sparse, time: Sparse, t: Floats) -> Floats:
    """Σ_ij space_i table_ij time_j of each table: point by point, or as maps if t is a column."""
    if t.ndim == 2:
        dates = np.unique(time.indices)
        return np.array([(space @ (time[:, dates] @ table[:, dates].T).T).T for table in tables])
    sums = np.zeros((len(tables), len(t)))
    for point, site, date, weight in products(space, time):
        sums += [np.bincount(point, weight * table[site, date], len(t)) for table in tables]
    return sums


@dataclass(frozen=True, eq=False)
class Separable(KernelField):
    space_bandwidth: float  # μ_s
    time_bandwidth: float  # μ_t

    BANDWIDTHS = "space_bandwidth", "time_bandwidth"
    BOUNDS = 0.1, 10
    STARTS = tuple((mu_s, mu_t, 0.05) for mu_s in (0.4, 1.2, 3) for mu_t in (0.4, 0.8, 2))

    @classmethod
    def tuned(cls, cells: CellData, given: Parameters) -> Separable:
        field = cls(cells, given.kernel, 0.01, VarianceModel(), 2.0, 2.0)
        return field.with_least_error(given) if cells.variance else field

    def indexes(self) -> Sequence[NeighbourIndex]:
        return self.cells.sites, self.cells.dates

    def left_out(self, rows: Ints) -> LeftOut:
        around = sites, dates = self._around(rows)
        # (n, sites, dates) around each cell. The nearest of both is the cell itself.
        tables = [table[sites.index[:, :, None], dates.index[:, None, :]] for table in self._tables]
        for table in tables:
            table[:, 0, 0] = 0

        def sums(bandwidths: Sequence[float], close: bool) -> tuple[Floats, Floats]:
            total = np.zeros((2, len(rows)))
            for side in _SIDES:
                space, time = (
                    side(near, self.kernel, mu) * (closeness(index, near) if close else 1)
                    for index, near, mu in zip(self.indexes(), around, bandwidths)
                )
                total += [(space[:, None] @ table @ time[..., None]).ravel() for table in tables]
            return total[0], total[1]

        return sums

    def at(self, points: PointSet) -> Evaluator:
        cells, tables = self.cells, self._tables
        space = self._stencils(cells.sites, cells.sites.around(points), self.space_bandwidth)

        def evaluate(t: Floats) -> tuple[Floats, Floats]:
            time = self._stencils(cells.dates, cells.around(t), self.time_bandwidth)
            sums, weights = np.add(*(weighted_sums(tables, space[k], time[k], t) for k in (0, 1)))

            def support() -> Floats:
                return np.asarray(
                    sum(weighted_sums(tables[1:], space[k], time[k], t)[0] for k in (2, 3))
                )

            return sums / (self.ridge + weights), self.variance_at(weights, support)

        return evaluate

    def weights(self, rows: Ints) -> Sparse:
        cells, blocks = self.cells, []
        for block in np.array_split(rows, 1 + len(rows) // 20_000):
            sites, dates = self._around(block)
            space = self._stencils(cells.sites, sites, self.space_bandwidth)[0]
            time = self._stencils(cells.dates, dates, self.time_bandwidth)[0]
            matrix = sparse.csr_matrix((len(block), len(cells)))
            for row, site, date, weight in products(space, time):
                cell = cells.find(site, date)
                kept = cell >= 0
                matrix += sparse.csr_matrix((weight[kept], (row[kept], cell[kept])), matrix.shape)
            blocks.append(matrix)
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def _tables(self) -> list[Floats]:
        cells = self.cells
        return [cells.layout.table(v) for v in (cells.weight * cells.value, cells.weight)]

    def _around(self, rows: Ints) -> tuple[Neighbours, Neighbours]:
        cells = self.cells
        sites = cells.sites.around(cells.sites.points[cells.site[rows]])
        return sites, cells.around(cells.times[cells.date[rows]])

    def _stencils(self, index: NeighbourIndex, near: Neighbours, bandwidth: float) -> list[Sparse]:
        """The outward and the inward weights, and then the support that each gives."""
        weights = [side(near, self.kernel, bandwidth) for side in _SIDES]
        weights += [side * closeness(index, near) for side in weights]
        return [as_matrix(near.index, side, len(index)) for side in weights]
