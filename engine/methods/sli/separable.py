"""The separable metric (8): a kernel in space times a kernel in time, W = K_s ⊗ K_t.

Products of weights in space and in time, without forming their Kronecker product.

A stencil is a sparse matrix of the weights that points give to the sites, or to the dates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.search import runs
from .cells import Survey
from .field import Course
from .local import PULLS, SAMPLE, Local
from .neighbours import Cloud, Neighbours, Spots, as_matrix, closeness, inward, outward
from .spread import Spread
from .tuning import least, sample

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
class Separable(Local):
    space_bandwidth: float  # μ_s
    time_bandwidth: float  # μ_t

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Separable:
        field = cls(survey, kernel, 0.01, Spread(), 2.0, 2.0)
        if survey.variance == 0:
            return field
        rows = sample(len(survey), SAMPLE)
        sites, dates = field._around(rows)
        # (n, sites, dates) around each cell. The nearest of both is the cell itself.
        values, weights = (
            table[sites.index[:, :, None], dates.index[:, None, :]] for table in field._tables
        )
        values[:, 0, 0] = weights[:, 0, 0] = 0

        def sums(table: Floats, mu_s: float, mu_t: float) -> Floats:
            pairs = ((side(sites, kernel, mu_s), side(dates, kernel, mu_t)) for side in _SIDES)
            return np.asarray(sum((s[:, None] @ table @ t[..., None]).ravel() for s, t in pairs))

        def squares(mu_s: float, mu_t: float, pull: float) -> Floats:
            estimate = sums(values, mu_s, mu_t) / (pull + sums(weights, mu_s, mu_t))
            return (survey.value[rows] - estimate) ** 2 / survey.variance

        (mu_s, mu_t, pull), _ = least(
            lambda *guess: float(squares(*guess).mean()),
            [(mu_s, mu_t, 0.05) for mu_s in (0.4, 1.2, 3) for mu_t in (0.4, 0.8, 2)],
            [(0.1, 10), (0.1, 10), PULLS],
        )
        close = closeness(survey.sites, sites)[..., None] * closeness(survey.dates, dates)[:, None]
        spread = Spread.fitted(sums(weights * close, mu_s, mu_t), squares(mu_s, mu_t, pull))
        return replace(field, pull=pull, spread=spread, space_bandwidth=mu_s, time_bandwidth=mu_t)

    def at(self, spots: Spots) -> Course:
        survey, tables = self.survey, self._tables
        space = self._stencils(survey.sites, survey.sites.around(spots), self.space_bandwidth)

        def course(t: Floats) -> tuple[Floats, Floats]:
            time = self._stencils(survey.dates, survey.around(t), self.time_bandwidth)
            sums, weights = np.add(*(weighted_sums(tables, space[k], time[k], t) for k in (0, 1)))
            support = np.add(*(weighted_sums(tables[1:], space[k], time[k], t) for k in (2, 3)))
            return sums / (self.pull + weights), self.variance * self.spread(support[0])

        return course

    def weights(self, rows: Ints) -> Sparse:
        survey, blocks = self.survey, []
        for block in np.array_split(rows, 1 + len(rows) // 20_000):
            sites, dates = self._around(block)
            space = self._stencils(survey.sites, sites, self.space_bandwidth)[0]
            time = self._stencils(survey.dates, dates, self.time_bandwidth)[0]
            matrix = sparse.csr_matrix((len(block), len(survey)))
            for row, site, date, weight in products(space, time):
                cell = survey.cells(site, date)
                kept = cell >= 0
                matrix += sparse.csr_matrix((weight[kept], (row[kept], cell[kept])), matrix.shape)
            blocks.append(matrix)
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def _tables(self) -> list[Floats]:
        survey = self.survey
        return [survey.layout.table(v) for v in (survey.weight * survey.value, survey.weight)]

    def _around(self, rows: Ints) -> tuple[Neighbours, Neighbours]:
        survey = self.survey
        sites = survey.sites.around(survey.sites.spots[survey.site[rows]])
        return sites, survey.around(survey.times[survey.date[rows]])

    def _stencils(self, cloud: Cloud, near: Neighbours, bandwidth: float) -> list[Sparse]:
        """The outward and the inward weights, and then the support that each gives."""
        weights = [side(near, self.kernel, bandwidth) for side in _SIDES]
        weights += [side * closeness(cloud, near) for side in weights]
        return [as_matrix(near.index, side, len(cloud)) for side in weights]
