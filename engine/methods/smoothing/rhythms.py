"""The courses in time that each place may follow with a strength of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...observations import YEAR

OFFSET, GAIN = "offset", "response to the common level"
# Name, length in days, and how many of them the data must span.
_CYCLES = (("daily cycle", 1.0, 5), ("weekly cycle", 7.0, 8), ("yearly cycle", YEAR, 2.5))
_HARMONICS = 2


@dataclass(frozen=True, eq=False)
class Rhythms:
    """A constant, two harmonics of each period, and the course of the common level, in groups.

    Each has a mean square of about one.
    """

    names: tuple[str, ...]  # of the groups
    periods: Floats
    times: Floats
    level: Floats  # at those times; empty if it is left out

    @classmethod
    def seen_in(cls, times: Floats, year: float | None) -> Rhythms:
        """The constant, and the cycles that the times sample in all their phases."""
        names, periods, step = [OFFSET], [], np.median(np.diff(times))
        for name, days, repeats in _CYCLES if year else ():
            period = days * (year or 0) / YEAR
            waves = np.column_stack([np.ones(len(times)), _waves(times, period)])
            distinct = np.linalg.eigvalsh(waves.T @ waves / len(times)).min() > 0.3
            if distinct and np.ptp(times) >= repeats * period and 4 * step <= period:
                names.append(name)
                periods.append(period)
        return cls(tuple(names), np.array(periods), np.empty(0), np.empty(0))

    def with_level(self, times: Floats, level: Floats) -> Rhythms:
        """Add what the others leave of the common level: some places swing more than the rest."""
        others = self.values(times)
        rest = level - others @ np.linalg.lstsq(others, level, rcond=None)[0]
        spread = rest.std()
        scaled = rest / spread if spread > 1e-9 * np.abs(level).max() else 0 * rest
        return Rhythms((*self.names, GAIN), self.periods, times, scaled)

    def without_level(self) -> Rhythms:
        names = tuple(name for name in self.names if name != GAIN)
        return Rhythms(names, self.periods, np.empty(0), np.empty(0))

    @property
    def group(self) -> Ints:
        """Of each rhythm."""
        sizes = [1] + [2 * _HARMONICS] * len(self.periods) + [1] * bool(len(self.level))
        return np.repeat(np.arange(len(sizes)), sizes)

    def values(self, t: Floats) -> Floats:
        """(n, K)"""
        columns = [np.ones(len(t)), *(_waves(t, period) for period in self.periods)]
        if len(self.level):
            columns.append(np.interp(t, self.times, self.level))
        return np.column_stack(columns)


def _waves(t: Floats, period: float) -> Floats:
    phase = 2 * np.pi / period * np.outer(t, np.arange(1, _HARMONICS + 1))
    return np.asarray(np.sqrt(2) * np.hstack([np.sin(phase), np.cos(phase)]))
