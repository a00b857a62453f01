"""What a map holds, in a few numbers, so that colours and reports need not read it again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

_TAIL = 0.02
_SAMPLE = 20_000


@dataclass(frozen=True)
class BandStatistics:
    minimum: float
    low: float  # with 2% of the values below it
    median: float
    high: float  # and 2% above
    maximum: float
    mean: float

    @classmethod
    def from_values(cls, values: Floats) -> BandStatistics | None:
        """None for an empty map."""
        known = values[np.isfinite(values)]
        if not len(known):
            return None
        sample = np.sort(known[:: 1 + len(known) // _SAMPLE])
        tail = int(_TAIL * len(sample))
        ranked = known.min(), *sample[[tail, len(sample) // 2, -1 - tail]], known.max()
        low, lower, median, upper, high = map(float, ranked)
        return cls(low, lower, median, upper, high, float(known.mean(dtype=float)))
