"""The values that lie nearest to each value, in space and in time."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..observations import Layout
from .thresholds import NEIGHBOURS, TABLE_FILL

_STEPS = -2, -1, 1, 2  # visits to the same site


def dates_pooled(fill: float) -> int:
    """How many dates make a map, in a table of sites by dates that is so full."""
    return 1 if fill > TABLE_FILL else int(np.ceil(0.5 / fill))


def neighbours(layout: Layout) -> tuple[Ints, Ints]:
    """The rows of those at the nearest sites on its date, and of the visits before and after it.

    Both are (n, k), with -1 where there are fewer.
    """
    count = len(layout.site)
    period = layout.date // dates_pooled(layout.fill)
    apart = 2 * float(np.ptp(layout.sites, axis=0).sum()) + 1
    points = np.column_stack([layout.sites[layout.site], 2 * apart * period])
    found = cKDTree(points).query(points, NEIGHBOURS + 1, distance_upper_bound=apart)[1]
    others = np.where((found == count) | (found == np.arange(count)[:, None]), -1, found)

    order, visits = np.lexsort((layout.date, layout.site)), np.empty((count, len(_STEPS)), np.intp)
    padded = np.pad(order, max(_STEPS), constant_values=-1)
    for column, step in zip(visits.T, _STEPS):
        column[order] = padded[max(_STEPS) + step :][:count]
    visits[layout.site[visits] != layout.site[:, None]] = -1
    return others, visits


def gathered(values: Floats, rows: Ints) -> Floats:
    """With NaN for the row -1."""
    return np.asarray(np.append(values, np.nan)[rows])
