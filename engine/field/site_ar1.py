"""How a station strays from its neighbours for weeks on end, as with a fouled sensor or roadworks.

Left to the field, such spells would dent the map around each station.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..arrays import Floats, Ints, Mask
from ..fem.time import nearest_knots
from ..observations import Layout
from ..solve.system import conjugate_gradients

MEMORY = 40.0  # in steps: a drift fades by the factor e in this time
_STIFFNESSES = 4.0 ** np.arange(-1, 6)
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
    noise: float = 1.0  # the variance that the `precision` is relative to

    @property
    def leverage(self) -> float:
        """About how much of a cell's value goes into the drift at its own knot."""
        return float((1 + 4 * self.stiffness) ** -0.5)

    def tuned(self, trials: Sequence[DriftTrial]) -> DriftModel | None:
        """With the stiffness that best predicts the withheld values; None if no drift helps."""
        models = [replace(self, stiffness=stiffness) for stiffness in _STIFFNESSES]
        errors = [model.error(trials) for model in models]
        if not min(errors) < _WORTHWHILE * self.error(trials):
            return None
        best, cells = models[int(np.argmin(errors))], trials[0].cells
        drift, filled = best._solved(cells)
        seen, pull = cells.weights > 0, self.precision @ (filled - drift)
        freedom = max(int(seen.sum() - seen.any(axis=0).sum()), 1)
        return replace(best, noise=abs(float(cells.departures[seen] @ pull[seen])) / freedom)

    def error(self, trials: Sequence[DriftTrial]) -> float:
        return sum(trial.squares(self._solved(trial.cells)[1]) for trial in trials)

    def fit(self, layout: Layout, knots: Floats, values: Floats, weights: Floats) -> Drift:
        return Drift(knots, self._solved(_Cells.of(layout, knots, values, weights))[0])

    def variance(self, layout: Layout, knots: Floats, weights: Floats) -> Drift:
        """Of the drifts, each as if its neighbours' were known. It swells in an outage."""
        cells = _Cells.of(layout, knots, 0 * weights, weights)
        diagonal, beside = self._prior(knots)
        diagonal = diagonal + np.diag(self.precision)[:, None] * cells.weights
        # A tridiagonal inverse's diagonal follows from the pivots from both ends.
        forward, backward = (
            _factor(diagonal[:, ::way], beside[::way])[1].reshape(diagonal.shape)[:, ::way] ** 2
            for way in (1, -1)
        )
        return Drift(knots, self.noise / (forward + backward - diagonal))

    def _prior(self, knots: Floats) -> tuple[Floats, Floats]:
        """The bands of the precision of one drift, an Ornstein–Uhlenbeck process."""
        scale = self.stiffness * np.diag(self.precision).mean() * 2 / MEMORY
        kept = np.exp(-np.diff(knots) / self.step / MEMORY)
        of_change = scale / (1 - kept**2)
        return np.r_[scale, of_change] + np.r_[kept**2 * of_change, 0], -kept * of_change

    def _solved(self, cells: _Cells) -> tuple[Floats, Floats]:
        """The (S, M) drifts, and the cells with their gaps filled.

        The fillings are unknowns beside the drifts, so one precision matrix serves all knots.
        A cell of little weight is partly a gap: its filling is held back by that weight.
        """
        own, weights = np.diag(self.precision)[:, None], cells.weights
        seen, missing = weights > 0, np.sqrt(1 - weights)
        diagonal, beside = self._prior(cells.knots)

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

        factor, of_filling = _factor(own * seen + diagonal, beside), own * (1 - weights) + weights

        def precondition(residual: Floats) -> Floats:
            drift = cho_solve_banded((factor, False), residual[0].ravel(), check_finite=False)
            return np.stack([drift.reshape(seen.shape), residual[1] / of_filling])

        right = spread(seen * cells.departures)
        drift, filling = conjugate_gradients(
            apply, precondition, right, None, _TOLERANCE
        ).coefficients
        misfit = seen * (cells.departures - drift) - missing * filling
        return drift, cells.level + drift + misfit


class DriftTrial:
    """Values with some withheld. Those at sites that have others left are scored."""

    def __init__(
        self, layout: Layout, knots: Floats, values: Floats, weights: Floats, withheld: Mask
    ) -> None:
        self.cells = _Cells.of(layout, knots, values, weights * ~withheld)
        rows = withheld & (self.cells.weights.sum(axis=1) > 0)[layout.site]
        self._at = layout.site[rows], nearest_knots(knots, layout.times)[layout.date[rows]]
        self._values, self._weights = values[rows], weights[rows]

    def squares(self, filled: Floats) -> float:
        return float(self._weights @ (self._values - filled[self._at]) ** 2)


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
        relative = np.minimum(total / (np.median(weights[weights > 0]) if weights.any() else 1), 1)
        return cls(knots, level, sums / (total + 1e-300) - level, relative)


def _factor(diagonals: Floats, beside: Floats) -> Floats:
    """The Cholesky factor of the sites' tridiagonal matrices, laid end to end."""
    bands = [np.tile(np.r_[0.0, beside], len(diagonals)), diagonals.ravel()]
    return np.asarray(cholesky_banded(bands))
