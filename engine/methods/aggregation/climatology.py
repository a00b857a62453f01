"""What is usual for the time of year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from .periods import Month, Period

_FEWEST_MONTHS = 22  # two years, give or take a month at each end


def is_seasonal(months: Sequence[Month]) -> bool:
    """Whether they are enough to tell a time of year from one year's weather."""
    return sum(month.whole for month in months) >= _FEWEST_MONTHS


class Climatology:
    """The mean of each calendar month over the years or, in a short series, the mean over all."""

    def __init__(self, months: Sequence[Month], places: int) -> None:
        self.seasonal = is_seasonal(months)
        self._years = Counter(month.number % 12 for month in months if month.whole)
        self._length = sum(month.length for month in months)
        self._means = np.zeros((12 if self.seasonal else 1, places))

    def add(self, month: Month, mean: Floats) -> None:
        if not self.seasonal:
            self._means[0] += month.length / self._length * mean
        elif month.whole:
            self._means[month.number % 12] += mean / self._years[month.number % 12]

    def usual(self, period: Period) -> Floats:
        """Once all months are added."""
        if not self.seasonal:
            return np.asarray(self._means[0])
        return np.asarray(period.shares @ [_weights(m) for m in period.months] @ self._means)


def _weights(month: Month) -> Floats:
    """Of the calendar months. A part of a month leans toward the month beside it."""
    lean = month.offset / 2
    return np.asarray(np.roll(np.r_[-lean, 1, lean, np.zeros(9)], month.number % 12 - 1))
