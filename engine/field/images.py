"""Rasters at their own resolution, beside the observations that stand for them on the mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..geometry.lattice import Lattice, PixelIndex
from ..observations import Layout
from ..places import Places
from ..selection.clouds import cloud_shaped
from ..selection.holdout import HoldOut, gap_shaped
from ..selection.thresholds import FEW_IMAGES, ONE_FOLD, SINGLES, WITHHELD


@dataclass(frozen=True, eq=False)
class Images:
    """The sites of the observations are pixels: all that have values, or else a sample of them."""

    lattice: Lattice
    index: PixelIndex
    places: Places  # the S pixels, located
    pixel: Ints  # of each site
    times: Floats
    read: Callable[[int], Floats] | None = None  # a date's (S,) values, if the sites are a sample

    @cached_property
    def values(self) -> Floats | None:
        """(D, S), NaN in the gaps. None if the observations hold them all."""
        if self.read is None:
            return None
        values = np.empty((len(self.times), len(self.places)), np.float32)
        for date, row in enumerate(values):
            row[:] = self.read(date)
        return values

    @property
    def is_sampled(self) -> bool:
        return self.read is not None

    @cached_property
    def site(self) -> Ints:
        """Of each pixel, or -1."""
        site = np.full(len(self.places), -1, np.int32)
        site[self.pixel] = np.arange(len(self.pixel))
        return site

    def at_times(self, times: Floats) -> Images:
        dates, read = np.searchsorted(self.times, times), self.read
        return replace(self, times=times, read=read and (lambda date: read(int(dates[date]))))

    def holdout(
        self, layout: Layout, folds: int, seed: int, singles: float = 0.0, share: float = WITHHELD
    ) -> HoldOut:
        """As `gap_shaped` does. Of a sample, it is that of the whole images."""
        cell = layout.date, self.pixel[layout.site]
        if self.is_sampled:
            shape, masks = self._clouds
        elif np.count_nonzero(np.bincount(layout.date)) > FEW_IMAGES:
            return gap_shaped(layout, folds, seed, singles, share)
        else:
            seen = np.zeros((len(self.times), len(self.places)), bool)
            seen[cell] = True
            shape, masks = cloud_shaped(seen, self.lattice.inside, folds, seed, singles, share)
        return HoldOut(shape, tuple(mask[cell] for mask in masks if mask[cell].any()))

    def hidden_with(self, withheld: tuple[Ints, Ints]) -> Mask:
        """(D, S) all pixels of the fold of a sample that withholds these dates and pixels."""
        return max(self._clouds[1], key=lambda mask: int(mask[withheld].sum()))

    @cached_property
    def _clouds(self) -> tuple[str, list[Mask]]:
        assert self.values is not None
        folds = int(np.clip(ONE_FOLD // self.values.size, 1, 3))
        seen = ~np.isnan(self.values)
        share = WITHHELD / 2 if self.values.size > 4 * ONE_FOLD else WITHHELD
        return cloud_shaped(seen, self.lattice.inside, folds, 0, SINGLES, share)
