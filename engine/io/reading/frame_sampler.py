"""A dated series of rasters as a function of place and time, with its gaps filled."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

from ...arrays import Floats, Mask
from ...feedback import raise_if_cancelled
from ...geometry.crs import Crs
from ..datasets import Frames
from ..gis import Gis
from .bands import bilinear, nearest, pixel_positions

_SCALES = 16, 4, 1  # pixels, over which a gap borrows from its rim
_FAINT = 0.05  # so small a share of pixels nearby counts as much as the next wider scale


class FrameSampler:
    """Bilinear in space and linear in time. The first and the last frame hold for one more step.

    A gap gets each pixel's mean over time, plus the departures around it on that date. Frames
    without any value are skipped, and pixels that never have one stay empty.
    """

    def __init__(self, frames: Frames, gis: Gis) -> None:
        self._frames, self._gis = frames, gis
        sums, counts, numbers = np.zeros(frames.grid.shape), np.zeros(frames.grid.shape), []
        for number in range(len(frames.times)):
            raise_if_cancelled()
            values = frames.read(number)
            if (seen := ~np.isnan(values)).any():
                sums[seen] += values[seen]
                counts += seen
                numbers.append(number)
        self._means = sums / np.where(counts > 0, counts, np.nan)
        self._numbers, self._step = numbers, float(np.median(np.diff(frames.times)))
        self._filled = lru_cache(maxsize=2)(self._read_filled)

    def sample(self, x: Floats, y: Floats, t: Floats, crs: Crs | None) -> tuple[Floats, Mask]:
        """The values, and which of them come from a gap. `t` is (n,) or (D, 1)."""
        row, column = pixel_positions(self._frames.grid, x, y, crs, self._gis)
        shape, times = np.broadcast_shapes(t.shape, x.shape), self._frames.times
        values, in_gap = np.zeros(shape), np.zeros(shape, bool)
        when = t.ravel()
        covered = (when >= times[0] - self._step) & (when <= times[-1] + self._step)
        values[~covered] = np.nan
        if not self._numbers:
            return values + np.nan, in_gap
        position = np.interp(when[covered], times[self._numbers], np.arange(len(self._numbers)))
        order = np.argsort(position)
        rows, position = np.flatnonzero(covered)[order], position[order]
        for frame in np.unique([np.floor(position), np.ceil(position)]).astype(int).tolist():
            raise_if_cancelled()
            first, last = np.searchsorted(position, [frame - 1 + 1e-9, frame + 1 - 1e-9])
            some, share = rows[first:last], 1 - np.abs(position[first:last] - frame)
            filled, gaps = self._filled(frame)
            at = (row, column) if t.ndim == 2 else (row[some], column[some])
            share = share[:, None] if t.ndim == 2 else share
            values[some] += share * bilinear(filled, *at)
            in_gap[some] |= (share >= 0.5) & (nearest(gaps, *at) > 0)
        skipped = ~np.isin(np.round(np.interp(t, times, np.arange(len(times)))), self._numbers)
        return values, (in_gap | skipped) & ~np.isnan(values)

    def _read_filled(self, frame: int) -> tuple[Floats, Floats]:
        departures = self._frames.read(self._numbers[frame]) - self._means
        seen = ~np.isnan(departures)
        gaps = ~seen & ~np.isnan(self._means)
        if gaps.any():
            known, around = np.where(seen, departures, 0.0), departures[seen].mean()
            for scale in _SCALES:
                weights = gaussian_filter(seen.astype(float), scale)
                around = (gaussian_filter(known, scale) + _FAINT * around) / (weights + _FAINT)
            departures = np.where(seen, departures, around)
        return self._means + departures, gaps.astype(float)
