"""How a station strays from its neighbours for weeks on end, as with a fouled sensor or roadworks.

Left to the field, such spells would dent the map around each station.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ...arrays import Floats, Ints, Mask
from ...basis.knots import nearest_knots
from ...observations import Layout
from ...solve.system import conjugate_gradients

MEMORY = 40.0  # in steps: a drift fades by the factor e in this time
_STIFFNESSES = 3.0 ** np.arange(1, 7)
_RIGID = 1e9
_WORTHWHILE = 0.98  # of the squared error without a drift
_TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class Drift:
    times: Floats  # (M,)
    values: Floats  # (S, M), linear between the times

    def at(self, site: Ints, t: Floats) -> Floats:
        """Zero where the `site` is -1. `t` is (n,) or (D, 1)."""
        position = np.interp(t, self.times, np.arange(len(self.times)))
        earlier = np.minimum(position.astype(np.intp), len(self.times) - 2)
        before, after = self.values[site, earlier], self.values[site, earlier + 1]
        return np.where(site >= 0, before + (position - earlier) * (after - before), 0.0)


@dataclass(frozen=True, eq=False)
class DriftModel:
    """A value is its site's autoregressive drift, plus a noisy map that is new at every knot."""

    precision: Floats  # (S, S) of that map at the sites. It ignores their common level
    step: float  # the usual time between two knots
    stiffness: float = _RIGID  # the noise's variance over that of one step of the drift

    @property
    def leverage(self) -> float:
        """About how much of a cell's value goes into the drift at its own knot."""
        return float((1 + 4 * self.stiffness) ** -0.5)

    def tuned(
        self, layout: Layout, knots: Floats, values: Floats, weights: Floats, folds: Sequence[Mask]
    ) -> DriftModel | None:
        """With the stiffness that best predicts the folds; None if a drift does not help."""
        knot = nearest_knots(knots, layout.times)[layout.date]
        trials = [(_Cells.of(layout, knots, values, weights * ~fold), fold) for fold in folds]

        def error(model: DriftModel) -> float:
            total = 0.0
            for cells, fold in trials:
                rows = fold & (cells.weights.sum(axis=1) > 0)[layout.site]
                filled = model._solved(cells)[1][layout.site[rows], knot[rows]]
                total += float(weights[rows] @ (values[rows] - filled) ** 2)
            return total

        errors = {
            model: error(model) for model in (replace(self, stiffness=s) for s in _STIFFNESSES)
        }
        best = min(errors, key=errors.__getitem__)
        return best if errors[best] < _WORTHWHILE * error(self) else None

    def fit(self, layout: Layout, knots: Floats, values: Floats, weights: Floats) -> Drift:
        return Drift(knots, self._solved(_Cells.of(layout, knots, values, weights))[0])

    def _solved(self, cells: _Cells) -> tuple[Floats, Floats]:
        """The (S, M) drifts, and the cells with their gaps filled.

        The fillings are unknowns beside the drifts, so one precision matrix serves all knots.
        A cell of little weight is partly a gap: its filling is held back by that weight.
        """
        own, weights = np.diag(self.precision)[:, None], cells.weights
        seen, missing = weights > 0, np.sqrt(1 - weights)
        stiffness = self.stiffness * own.mean()
        diagonal, beside = (stiffness * band for band in _chain(cells.knots / self.step))

        def spread(misfit: Floats) -> Floats:
            pull = self.precision @ misfit
            return np.stack([seen * pull, missing * pull])

        def apply(unknowns: Floats) -> Floats:
            drift, filling = unknowns
            product = spread(seen * drift + missing * filling)
            product[0] += diagonal * drift
            product[0, :, 1:] += beside * drift[:, :-1]
            product[0, :, :-1] += beside * drift[:, 1:]
            product[1] += weights * filling
            return product

        bands = [np.tile(np.r_[0.0, beside], len(own)), (own * seen + diagonal).ravel()]
        factor, of_filling = cholesky_banded(bands), own * (1 - weights) + weights

        def precondition(residual: Floats) -> Floats:
            drift = cho_solve_banded((factor, False), residual[0].ravel(), check_finite=False)
            return np.stack([drift.reshape(seen.shape), residual[1] / of_filling])

        right = spread(seen * cells.departures)
        drift, filling = conjugate_gradients(
            apply, precondition, right, None, _TOLERANCE
        ).coefficients
        misfit = seen * (cells.departures - drift) - missing * filling
        return drift, cells.level + drift + misfit


@dataclass(frozen=True, eq=False)
class _Cells:
    """The mean of the values at each site and knot."""

    knots: Floats
    level: Floats  # (M,)
    departures: Floats  # (S, M) from it
    weights: Floats  # (S, M) from 0 in a gap to 1 for a value of usual weight

    @classmethod
    def of(cls, layout: Layout, knots: Floats, values: Floats, weights: Floats) -> _Cells:
        shape = len(layout.sites), len(knots)
        cell = np.ravel_multi_index(
            (layout.site, nearest_knots(knots, layout.times)[layout.date]), shape
        )
        total, sums = (
            np.bincount(cell, v, np.prod(shape)).reshape(shape) for v in (weights, weights * values)
        )
        level = sums.sum(axis=0) / (total.sum(axis=0) + 1e-300)
        relative = np.minimum(total / np.median(weights[weights > 0]), 1)
        return cls(knots, level, sums / (total + 1e-300) - level, relative)


def _chain(times: Floats) -> tuple[Floats, Floats]:
    """The bands of the precision of an Ornstein–Uhlenbeck process that moves by about 1 a step."""
    kept = np.exp(-np.diff(times) / MEMORY)
    of_change = 2 / MEMORY / (1 - kept**2)
    return np.r_[2 / MEMORY, of_change] + np.r_[kept**2 * of_change, 0], -kept * of_change
