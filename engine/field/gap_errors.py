"""How the errors of filled pixels grow with their depth in a gap, and with their own unrest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..selection.calibration import calibrate
from ..selection.thresholds import DEPTH_CURVES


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
