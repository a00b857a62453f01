"""What a map holds, in a few numbers, so that colours and reports need not read it again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

_TAIL = 0.02
_SAMPLE = 1000, 20_000  # values of a band that are ranked, at the least and at the most
_RANKED = 5_000_000  # of a whole raster, within those limits


@dataclass(frozen=True)
class BandStatistics:
    minimum: float
    low: float  # with 2% of the values below it
    median: float
    high: float  # and 2% above
    maximum: float
    mean: float

    @classmethod
    def from_bands(cls, values: Floats, count: int) -> list[BandStatistics | None]:
        """Of each row, which is one of the `count` bands of a raster. None for an empty one."""
        known = np.isfinite(values)
        sizes, sums = np.full(len(values), values.shape[1]), values.sum(axis=1)
        if not known.all():
            sizes, sums = known.sum(axis=1), np.where(known, values, 0).sum(axis=1)
            values = np.where(known, values, np.nan)
        means, wanted = sums / np.maximum(sizes, 1), np.clip(_RANKED // count, *_SAMPLE)
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        stride = 1 + sizes[sizes > 0].min(initial=values.shape[1]) // wanted
        sample, length = np.sort(values[:, ::stride], axis=1), known[:, ::stride].sum(axis=1)
        tail = (_TAIL * length).astype(int)
        ranks = np.column_stack([tail, length // 2, length - 1 - tail])
        ranked = np.take_along_axis(sample, ranks, axis=1)  # NaN if the sample has missed all
        ranked = np.where(np.isnan(ranked), np.column_stack([low, means, high]), ranked)
        rows = np.column_stack([low, ranked, high, means]).tolist()
        return [cls(*row) if size else None for row, size in zip(rows, sizes)]
