"""Products of weights in space and in time, without forming their Kronecker product.

A stencil is a sparse matrix of the weights that points give to the sites, or to the dates.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints, Sparse
from ...geometry.search import runs

_PAIRS = 1_000_000  # formed at once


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
