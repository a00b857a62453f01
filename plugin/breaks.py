"""The class breaks of a colour scale: round numbers, which get evenly spaced colours."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import brentq

from ..engine.pipeline.statistics import BandStatistics

_INTERVALS = 9  # at most
_SKEWED = 0.25  # a median within this share of the range from one end crowds the colours there
_MEDIAN_COLOUR = 0.4  # where such a median is moved to
_MOST_GROWTH = 100.0  # the widest interval over the narrowest, roughly


@dataclass(frozen=True)
class Breaks:
    levels: tuple[float, ...]  # rising
    open_below: bool = False  # whether some values lie beyond the lowest level
    open_above: bool = False

    @classmethod
    def from_bands(cls, bands: Iterable[BandStatistics | None], role: str = "value") -> Breaks:
        """On no band do more than 2% of the values lie beyond either end."""
        known = [band for band in bands if band is not None]
        if role == "probability" or not known:
            return cls(_even(0.0, 1.0))
        least, most = min(b.minimum for b in known), max(b.maximum for b in known)
        low, high = min(b.low for b in known), max(b.high for b in known)
        if low == high:
            low, high = (least, most) if least < most else (low - 0.5, high + 0.5)
        median = float(np.median([band.median for band in known]))
        if role == "component":
            half = _even(0.0, max(-low, high), _INTERVALS // 2 + 1)
            levels = (*(-level for level in half[:0:-1]), *half)
        elif median - low < _SKEWED * (high - low):
            levels = _widening(low, median, high)
        elif high - median < _SKEWED * (high - low):
            levels = tuple(0.0 - level for level in _widening(-high, -median, -low)[::-1])
        else:
            levels = _even(low, high)
        return cls(levels).also_for(least, most)

    def also_for(self, least: float, most: float) -> Breaks:
        """The same levels, marked as open where these values pass them."""
        below, above = least < self.levels[0], most > self.levels[-1]
        return Breaks(self.levels, self.open_below or below, self.open_above or above)

    @property
    def labels(self) -> list[str]:
        labels = [f"{level:.10g}" for level in self.levels]
        labels[0] = "≤ " * self.open_below + labels[0]
        labels[-1] = "≥ " * self.open_above + labels[-1]
        return labels


def _even(low: float, high: float, most: int = _INTERVALS) -> tuple[float, ...]:
    power = math.floor(math.log10((high - low) / most))
    steps = (digit * 10.0**p for p in count(power) for digit in (1, 2, 2.5, 5))
    step = next(s for s in steps if math.ceil(high / s) - math.floor(low / s) <= most)
    multiples = range(math.floor(low / step), math.ceil(high / step) + 1)
    return tuple(round(k * step, 1 - power) for k in multiples)


def _widening(low: float, median: float, high: float) -> tuple[float, ...]:
    """Evenly spaced in log(1 + g u), where u runs from 0 at `low` to 1 at `high`."""
    share = (median - low) / (high - low)

    def excess(growth: float) -> float:
        return math.log1p(growth * share) / math.log1p(growth) - _MEDIAN_COLOUR

    growth = _MOST_GROWTH if excess(_MOST_GROWTH) <= 0 else brentq(excess, 1e-3, _MOST_GROWTH)

    def at(position: float) -> float:
        return low + (high - low) * math.expm1(position / _INTERVALS * math.log1p(growth)) / growth

    inner = (_roundest(at(k - 0.2), at(k + 0.2)) for k in range(1, _INTERVALS))
    return _roundest(at(-0.5), low), *inner, _roundest(high, at(_INTERVALS + 0.5))


def _roundest(low: float, high: float) -> float:
    """The number from `low` to `high` that is the shortest to write."""
    if low <= 0 <= high:
        return 0.0
    powers = count(math.ceil(math.log10(max(-low, high))), -1)
    steps = ((digit * 10.0**power, power) for power in powers for digit in (5, 1))
    multiples = (round(round((low + high) / 2 / step) * step, -power) for step, power in steps)
    return next(number for number in multiples if low <= number <= high)
