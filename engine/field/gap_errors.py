"""How the errors of filled pixels grow with their depth in a gap, and with their own unrest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..selection.calibration import calibrate
from ..selection.thresholds import DEPTH_CURVES

_SAMPLE = 1_000_000  # pixels of all dates


@dataclass(frozen=True)
class GapErrors:
    """variance = Σ (c + c′ · unrest) · curve(depth). The first curve is constant: the noise."""

    factors: tuple[float, ...] = (0.0,) * (2 + 2 * DEPTH_CURVES)  # all c, and then all c′
    deep: float = 4.0  # pixels: the last curve rises over this depth, and the second over one

    @classmethod
    def from_errors(cls, errors: Floats, depth: Floats, unrest: Floats) -> GapErrors:
        deep = max(float(np.quantile(depth, 0.9)), cls.deep)
        curves = np.column_stack([np.ones(len(depth)), *cls(deep=deep)._curves(depth)])
        columns = np.hstack([curves, curves * unrest[:, None]])
        factors = np.full(columns.shape[1], np.mean(errors**2) / columns.sum(axis=1).mean())
        if np.count_nonzero(errors) > 0.1 * len(errors):
            factors = calibrate(errors, columns, factors)
        return cls(tuple(factors.tolist()), deep)

    def noise(self, unrest: Floats) -> Floats:
        return self._sizes(unrest)[0]

    def variance(self, depth: Floats, unrest: Floats) -> Floats:
        """Without the noise."""
        return np.asarray(sum(map(np.multiply, self._sizes(unrest)[1:], self._curves(depth))))

    def _sizes(self, unrest: Floats) -> list[Floats]:
        return [usual + own * unrest for usual, own in np.reshape(self.factors, (2, -1)).T.tolist()]

    def _curves(self, depth: Floats) -> list[Floats]:
        squares, scales = depth**2, np.geomspace(1, self.deep, DEPTH_CURVES).tolist()
        # The last grows on, as that of a membrane does: real gaps may be deeper than any withheld.
        return [
            *(squares / (squares + s**2) for s in scales[:-1]),
            np.log1p(squares / self.deep**2),
        ]


def unseen_date_variance(values: Floats, noise: float) -> float:
    """That of a date about the mean of the two beside it, from (D, S) values with NaN in the gaps.

    With the mean squared changes m₁ and m₂ over one date and over two, it is m₁ − m₂ / 4.
    """
    sample = values[:, :: 1 + values.size // _SAMPLE].astype(float)
    sample, changes = sample[~np.isnan(sample).all(axis=1)], []
    for lag in 1, 2:
        squares = (sample[lag:] - sample[:-lag]) ** 2
        if not np.isnan(squares).all():
            changes.append(float(np.nanmean(squares)))
    if len(changes) < 2:
        return sum(changes) / 2
    return max(changes[0] - changes[1] / 4 - 1.5 * noise, 0.0)
