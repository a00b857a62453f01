"""Values that their neighbours in space and time contradict by far, such as a slipped decimal."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Floats, Ints, Mask
from ..observations import Observations
from .neighbours import gathered, neighbours
from .thresholds import BLUNDER, FEWEST_TO_SCREEN, LONE_WITNESS, USUAL_CONTRAST, VISITS

_FEWEST_NEIGHBOURS = 3
_SAMPLE = 50_000  # pixels of an image, for its usual contrast
_RING = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]


@dataclass(frozen=True, eq=False)
class Blunders:
    """A fit sees each as the weighted mean of itself and of what its neighbours suggest."""

    rows: Ints
    values: Floats
    expected: Floats
    weights: Floats  # from 0 to 1

    @classmethod
    def joined(cls, some: Sequence[Blunders]) -> Blunders:
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in some))))

    def subset(self, kept: Mask) -> Blunders:
        return Blunders(*(column[kept] for column in vars(self).values()))

    @property
    def tempered(self) -> Floats:
        return self.expected + self.weights * (self.values - self.expected)


def find_blunders(data: Observations) -> Blunders:
    """Values are compared net of their covariates and of their sites' medians."""
    anomalies = _anomalies(data)
    near = np.hstack(neighbours(data.layout))
    around = np.sort(gathered(anomalies, near), axis=1)
    usual = _usual(anomalies - _ranked(around, 0.5))
    found = _weighed(np.arange(len(data)), data.value, anomalies, around, usual)
    # A neighbour that is not in doubt itself vouches in full, as at the edge of a plume.
    trusted, own = anomalies.copy(), anomalies[found.rows, None]
    trusted[found.rows] = np.nan
    apart = np.abs(gathered(trusted, near[found.rows]) - own)
    vouching = apart < np.abs(found.values - found.expected)[:, None] / 2
    return found.subset(vouching.sum(axis=1) == 0)


def find_blunders_in_images(
    read: Callable[[int], Floats], count: int
) -> Iterator[tuple[int, Blunders]]:
    """For each image that has some, its number and those among its flattened pixels.

    A pixel is compared with the ring around it, and with itself in the images before and after.
    """
    for date in range(count):
        image = np.pad(read(date), 1, constant_values=np.nan)
        steps = np.diff(image[1:-1], axis=1)
        usual = _usual(steps.ravel()[:: 1 + steps.size // _SAMPLE])
        row, column = np.nonzero(np.fmin(abs(steps[:, 1:]), abs(steps[:, :-1])) > BLUNDER * usual)
        if not len(row):
            continue
        values = image[row + 1, column + 1].astype(float)
        ring = [image[row + 1 + down, column + 1 + right] for down, right in _RING]
        ring += [read(other)[row, column] for other in (date - 1, date + 1) if 0 <= other < count]
        pixels, around = row * (image.shape[1] - 2) + column, np.sort(np.transpose(ring), axis=1)
        if len((found := _weighed(pixels, values, values, around.astype(float), usual)).rows):
            yield date, found


def _weighed(rows: Ints, values: Floats, own: Floats, around: Floats, usual: float) -> Blunders:
    """`around` has the neighbours' anomalies in rising order, and then NaN.

    Beyond the limit the weight falls with the square of the excess, so the wildest count least.
    """
    count = np.isfinite(around).sum(axis=1)
    ranks = np.column_stack([0 * count, 0 * count + 1, count - 2, count - 1]).clip(0)
    lowest, low, high, highest = np.take_along_axis(around, ranks, axis=1).T
    limit = BLUNDER * (usual + high - low)
    above = own - np.minimum(highest, high + LONE_WITNESS * limit)
    below = np.maximum(lowest, low - LONE_WITNESS * limit) - own
    excess = np.maximum(above, below)
    wild = (excess > limit) & (count >= _FEWEST_NEIGHBOURS)
    expected = (values - own)[wild] + _ranked(around[wild], 0.5)
    return Blunders(rows[wild], values[wild], expected, (limit[wild] / excess[wild]) ** 2)


def _ranked(rising: Floats, share: float) -> Floats:
    rank = share * (np.isfinite(rising).sum(axis=1, keepdims=True) - 1).clip(0)
    ends = np.hstack([np.floor(rank), np.ceil(rank)]).astype(np.intp)
    return np.asarray(np.take_along_axis(rising, ends, axis=1).mean(axis=1))


def _usual(contrasts: Floats) -> float:
    """The size of a large but common one, or infinity if there are too few to tell."""
    sizes = np.sort(np.abs(contrasts[np.isfinite(contrasts) & (contrasts != 0)]))
    if len(sizes) < FEWEST_TO_SCREEN:
        return np.inf
    return float(sizes[min(int(USUAL_CONTRAST * len(sizes)), len(sizes) - 3)])


def _anomalies(data: Observations) -> Floats:
    """NaN at the sites of a network that have too few values for a median."""
    used, site, visits = np.unique(data.layout.site, return_inverse=True, return_counts=True)

    def centred(values: Floats) -> Floats:
        if visits.mean() < VISITS:
            return np.asarray(values - np.median(values))
        return np.asarray(
            values - np.array(ndimage.median(values, site, np.arange(len(used))))[site]
        )

    values = centred(data.value)
    if data.covariates.size:
        design = np.column_stack([np.ones(len(data)), *map(centred, data.covariates.T)])
        sizes = np.abs(values - design @ np.linalg.lstsq(design, values, rcond=None)[0])
        tame = sizes <= np.quantile(sizes, USUAL_CONTRAST)
        values = values - design @ np.linalg.lstsq(design[tame], values[tame], rcond=None)[0]
    return np.where((visits[site] >= VISITS) | (visits.mean() < VISITS), values, np.nan)
