"""Where a series is cut, and how far each window reaches beyond its cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...fem.time import MAX_KNOTS, time_basis
from ...observations import Layout
from .series import ChunkedObservations

_BYTES_AT_ONCE = 1.5e9
_SAMPLE_KNOTS = 32, 500  # more would no longer help the tuning
_FEWEST_IN_A_WINDOW = 80  # with fewer knots, the overlaps take much of the time
_SHORTEST_STRETCH = 16  # knots; in fewer, most gaps would touch an end
_MOST_STRETCHES = 5  # no multiple of the seasons, lest all fall into one
_SLACK = 1.5  # a series of up to so many samples is fitted whole


@dataclass(frozen=True, eq=False)
class Schedule:
    windows: list[Floats]  # the knots of each
    seams: Floats  # (windows − 1, 2) the times between which one window gives way to the next

    @classmethod
    def from_knots(
        cls, series: ChunkedObservations, knots: Floats, length: int, reach: int
    ) -> Schedule:
        """Cuts about `length` knots apart. A window's end disturbs it for `reach` knots."""
        half_seam = max(2, reach // 2)
        steps = len(knots) - 1
        count = max(1, min(round(steps / max(length, 1)), steps // (2 * half_seam + 1)))
        cuts = np.linspace(0, steps, count + 1).round().astype(int)
        starts, ends = (np.clip(cuts + side * half_seam, 0, steps) for side in (-1, 1))
        # Only values make the field forget, so a window reaches on through a time that has few.
        before = values_before(series, knots)
        needed = reach * before[-1] / max(np.count_nonzero(np.diff(before)), 1)
        firsts = np.minimum(starts - reach, np.searchsorted(before, before[starts] - needed) - 1)
        lasts = np.maximum(ends + reach, np.searchsorted(before, before[ends] + needed))
        windows = [knots[max(first, 0) : last + 1] for first, last in zip(firsts, lasts[1:])]
        return cls(windows, np.column_stack([knots[starts], knots[ends]])[1:-1])

    def used(self, window: int) -> tuple[float, float]:
        """The times at which a window has a say."""
        seams = np.vstack([[-np.inf] * 2, self.seams, [np.inf] * 2])
        return seams[window, 0], seams[window + 1, 1]


def values_before(series: ChunkedObservations, knots: Floats) -> Ints:
    """The number of values up to each knot."""
    return np.asarray(
        np.r_[0, np.cumsum(series.at_date)][np.searchsorted(series.times, knots, side="right")]
    )


def typical_stretch(series: ChunkedObservations, knots: Floats, length: int) -> Floats:
    """`length` knots in a row, with as many values as such a stretch has on average."""
    if length >= len(knots):
        return knots
    before = values_before(series, knots)
    counts = before[length - 1 :] - before[: len(knots) - length + 1]
    first = int(np.argmin(np.abs(counts - np.average(counts, weights=counts + 1e-9))))
    return knots[first : first + length]


def spread_stretches(series: ChunkedObservations, knots: Floats, length: int) -> list[Floats]:
    """About `length` knots in all, in typical stretches from across the series."""
    if length >= len(knots):
        return [knots]
    count = int(np.clip(length // _SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    parts = [part for part in np.array_split(knots, count) if np.ptp(values_before(series, part))]
    return [typical_stretch(series, part, length // len(parts)) for part in parts]


def knots_among(times: Floats, share: float = 1.0) -> Floats:
    """Knots on a share of the times, however many they are."""
    parts = -(-len(times) // (MAX_KNOTS - 1))
    ends = np.linspace(0, len(times) - 1, parts + 1).astype(int)
    none = np.empty(0, np.intp)
    knots = []
    for first, last in zip(ends, ends[1:]):
        layout = Layout(np.empty((0, 2)), times[first : last + 1], none, none)
        knots.append(time_basis(layout, max(2, round(share * (last - first)) + 1)).knots)
    return np.unique(np.concatenate(knots))


@dataclass(frozen=True)
class Size:
    nodes: int
    sites: int
    knots: int
    values: int
    pixels: int = 0  # of all images, at their own resolution

    def peak_bytes(self, knots: int) -> float:
        """Of a tuned fit to so many of the knots. docs/performance.md states the formula."""
        return 3e8 + 4e4 * self.nodes + knots * self._bytes_per_knot

    @property
    def sample_knots(self) -> int:
        """How many to tune on."""
        affordable = int(np.clip(_BYTES_AT_ONCE / self._bytes_per_knot, *_SAMPLE_KNOTS))
        return self.knots if self.knots <= _SLACK * affordable else affordable

    @property
    def window_knots(self) -> int:
        """A window has no trial fits, and so can afford more knots than the sample."""
        return max(self.sample_knots, min(_FEWEST_IN_A_WINDOW, self.knots // 2))

    @property
    def _bytes_per_knot(self) -> float:
        coarse_modes = min(self.nodes ** (2 / 3), max(self.sites, 60), 126)
        of_data = (600 * self.values + 25 * self.pixels) / self.knots
        return float(400 * coarse_modes**2 + 300 * self.nodes + of_data)
