"""The data matrix: a row for each unit, and a column, or cell, for each site and phase."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Mask, Sparse
from ...observations import Layout


@dataclass(frozen=True, eq=False)
class Table:
    """Only the cells that some unit has are kept, so units need not share sites or dates."""

    cells: Layout  # one entry for each cell; its times are phases
    unit: Ints  # (n,) of each observation
    cell: Ints
    values: Floats
    weights: Floats

    @classmethod
    def of(
        cls, layout: Layout, unit: Ints, phase: Floats, values: Floats, weights: Floats
    ) -> Table:
        phases, step = np.unique(phase, return_inverse=True)
        keys, cell = np.unique(layout.site * np.int64(len(phases)) + step, return_inverse=True)
        cells = Layout(layout.sites, phases, keys // len(phases), keys % len(phases))
        return cls(cells, unit, cell, values, weights)

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.unit.max()) + 1, len(self.cells.site)

    @property
    def varies(self) -> bool:
        """Whether the units differ, as far as cells with several values can tell."""
        sample = np.empty(self.shape[1])
        sample[self.cell] = self.values
        shared = len(self.values) >= 1.5 * len(sample)
        return bool((self.values != (sample[self.cell] if shared else sample[0])).any())

    def matrix(self, entries: Floats) -> Sparse:
        """One entry for each observation, summed by unit and cell."""
        return sparse.csr_matrix((entries, (self.unit, self.cell)), self.shape)

    def by_cell(self, entries: Floats, rows: Mask | slice = slice(None)) -> Floats:
        return np.asarray(np.bincount(self.cell[rows], entries[rows], len(self.cells.site)), float)

    def end_to_end(self) -> Layout:
        """The observations with one unit after another in time, where gaps have their own shape."""
        cells = self.cells
        slot = self.unit * np.int64(len(cells.times)) + cells.date[self.cell]
        slots, date = np.unique(slot, return_inverse=True)
        return Layout(cells.sites, slots.astype(float), cells.site[self.cell], date)
