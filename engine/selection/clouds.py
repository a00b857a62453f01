"""Pixels withheld from images, under clouds like their own.

Small patches would tune a fit for small gaps, and give too narrow error bars in large ones.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Mask
from .holdout import borrowed_gaps
from .thresholds import FEW_IMAGES, FEWEST_GAPS

_MOST_MOVES = 12
_MOST_HIDDEN = 0.4  # of one date's values


def cloud_shaped(
    seen: Mask, inside: Mask, folds: int, seed: int, singles: float, share: float
) -> tuple[str, list[Mask]]:
    """In words, and as (D, S) masks. The S pixels are those of a raster that are `inside`."""
    rng, dated = np.random.default_rng(seed), seen.any(axis=1)
    if dated.sum() > FEW_IMAGES and 1 - seen[dated][:, seen.any(axis=0)].mean() >= FEWEST_GAPS:
        shape = "the gaps of other dates"
        masks = [borrowed_gaps(seen.T, share, rng).T for _ in range(folds)]
    else:
        shape = "the images' own gaps, moved elsewhere"
        masks = [_moved_gaps(seen, inside, share, rng) for _ in range(folds)]
    for mask in masks:
        for hidden, observed in zip(mask, seen):
            if hidden.any():
                hidden |= observed & (rng.random(len(hidden), np.float32) < singles)
    return shape, masks


def _moved_gaps(seen: Mask, inside: Mask, share: float, rng: np.random.Generator) -> Mask:
    hidden, wanted = np.zeros_like(seen), share * seen.sum()
    dates = np.flatnonzero(seen.any(axis=1))
    donors = dates[~seen[dates].all(axis=1)]
    for date in rng.permutation(dates):
        gaps = np.zeros_like(inside)
        if len(donors):
            gaps[inside] = ~seen[rng.choice(donors)]
        else:
            gaps = _made_up_gaps(inside.shape, share, rng)
        count, covered = seen[date].sum(), hidden[date]
        for _ in range(_MOST_MOVES):
            # Half a turn keeps the direction in which the gaps are drawn out. A shift along one
            # axis keeps gaps at the edge, which have no far rim and are the hardest to fill.
            axis = rng.integers(2)
            gaps = np.roll(gaps[::-1, ::-1], rng.integers(inside.shape[axis]), axis)
            covered |= gaps[inside] & seen[date]
            if covered.sum() >= share * count:
                break
        rows = np.flatnonzero(covered)
        spared = np.roll(rows, rng.integers(max(len(rows), 1)))[int(_MOST_HIDDEN * count) :]
        covered[spared] = False
        wanted -= covered.sum()
        if wanted <= 0:
            break
    return hidden


def _made_up_gaps(shape: tuple[int, ...], share: float, rng: np.random.Generator) -> Mask:
    """For images that have none."""
    coarse = rng.random(np.minimum(shape, 12))
    cloud = ndimage.zoom(coarse, np.divide(shape, coarse.shape), np.float32, order=1)
    return np.asarray(cloud < np.quantile(cloud, share))
