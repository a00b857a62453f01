"""A Gaussian Markov field on the pixels, and its kriging into the gaps.

Its precision is Q = L + a·L² + I/ρ², where L is the Laplacian of the lattice. Given the observed
pixels, the mean of the hidden ones solves Q_hh u_h = −Q_ho u_o.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from ..arrays import Floats, Mask
from ..geometry.lattice import STEPS, Lattice
from ..selection.thresholds import FINE_RANGES, FINE_STIFFNESSES, MOST_ANISOTROPY, RANGE_GAIN
from ..solve.multigrid import Multigrid, Operator

_AT_ONCE = 300_000  # pixels of all dates in one system
_LEAST_ANISOTROPY = 1.15  # less changes no fill
_LAGS = 1, 2, 4  # pixels, at which the anisotropy is measured


@dataclass(frozen=True)
class FinePrior:
    stiffness: float = 0.0  # a: none gives a membrane under tension, much gives a thin plate
    range: float = FINE_RANGES[0]  # ρ, in pixels
    conductances: tuple[float, ...] = (1.0, 1.0, 0.0, 0.0)  # along the lattice's `STEPS`

    @property
    def is_endless(self) -> bool:
        return self.range >= FINE_RANGES[0]


class FineField:
    """The prior on one lattice, but for its stiffness, which needs no solver of its own."""

    def __init__(self, lattice: Lattice, prior: FinePrior) -> None:
        self.lattice, self.range = lattice, prior.range
        self.laplacian = lattice.laplacian(prior.conductances)

    def gaps(self, seen: Mask) -> Iterator[tuple[slice, Kriging]]:
        """Those of (D, S) images, a few dates at a time."""
        count = max(1, _AT_ONCE // seen.shape[1])
        for first in range(0, len(seen), count):
            dates = slice(first, first + count)
            yield dates, Kriging(self, seen[dates])


class Kriging:
    """From the `seen` pixels of (D, S) images into their gaps. Each date is on its own."""

    def __init__(self, field: FineField, seen: Mask) -> None:
        lattice, self._seen, self._range = field.lattice, seen, field.range
        count = int(lattice.parts.max()) + 1
        group = lattice.parts + count * np.arange(len(seen), dtype=np.int32)[:, None]
        reached = np.bincount(group[seen], minlength=count * len(seen))[group] > 0
        self._unknown = unknown = np.flatnonzero(reached & ~seen)
        if not len(unknown):
            return
        pixel = unknown % len(lattice)
        rows = field.laplacian[pixel]
        self._degree = field.laplacian.diagonal()[pixel]
        # The columns are the unknowns and then their rim, both numbered through all dates.
        cell = rows.indices + np.repeat(unknown - pixel, np.diff(rows.indptr))
        on_rim = np.zeros(seen.size, bool)
        on_rim[cell] = True
        self._rim = np.flatnonzero(on_rim & seen.ravel())
        column = np.empty(seen.size, np.int32)
        column[np.r_[unknown, self._rim]] = np.arange(len(unknown) + len(self._rim))
        shape = len(unknown), len(unknown) + len(self._rim)
        rows = sparse.csr_matrix((rows.data, column[cell], rows.indptr), shape)
        self._rows, self._laplacian = rows.astype(np.float32), field.laplacian
        membrane = rows[:, : len(unknown)] + sparse.identity(len(unknown)) / field.range**2
        self._solver = Multigrid(
            membrane, np.vstack([group.flat[unknown], lattice.cells[:, pixel]])
        )

    def filled(self, values: Floats, stiffness: float = 0.0) -> Floats:
        """For (D, S) or (k, D, S) values, of which those in the gaps are ignored.

        A part of the lattice where nothing is seen gets zeros.
        """
        filled = np.where(self._seen, values, np.float32(0))
        if not len(self._unknown):
            return filled
        count, flat = len(self._unknown), filled.reshape(-1, self._seen.size)
        known = np.vstack([np.zeros((count, len(flat)), flat.dtype), flat[:, self._rim].T])
        if stiffness:
            bent = self._laplacian @ filled.reshape(-1, self._seen.shape[1]).T
            known += stiffness * bent.T.reshape(flat.shape)[:, np.r_[self._unknown, self._rim]].T
        right = -(self._rows @ known)
        size = np.abs(right).max(axis=0)
        if (some := size > 0).any():
            found = self._solver.solve(right[:, some] / size[some], self._stiffened(stiffness))
            flat[np.ix_(some, self._unknown)] = (found * size[some]).T
        return flat.reshape(filled.shape)

    def depth(self) -> Floats:
        """How deep each pixel lies in its gap, in pixels: zero if it is seen, and at most ρ.

        It is the root of the time in which a random walk reaches a seen pixel. Unlike the distance
        it is smooth, goes round barriers, and counts a lone pixel for less than a wide rim.
        """
        time = np.where(self._seen, np.float32(0), np.float32(self._range**2))
        if len(self._unknown):
            time.flat[self._unknown] = self._solver.solve(np.ones((len(self._unknown), 1)))
        return np.asarray(np.sqrt(np.maximum(time, 0)))

    def _stiffened(self, stiffness: float) -> tuple[Operator, Floats] | None:
        """Q_hh, and a bound on the sum of each row's sizes."""
        if not stiffness:
            return None
        rows, columns, decay = self._rows, self._rows.T, self._range**-2

        def apply(x: Floats) -> Floats:
            spread = columns @ x
            spread *= stiffness
            spread[: len(x)] += x
            return np.asarray(rows @ spread + decay * x)

        return apply, 2 * self._degree * (1 + 2 * stiffness * self._degree.max()) + decay


def best_prior(
    errors: Callable[[FinePrior], Callable[[float], float]], conductances: tuple[float, ...]
) -> FinePrior:
    """One setting after another. `errors(prior)` gives the squared error at any stiffness."""
    usual, options = FINE_STIFFNESSES[1], dict.fromkeys([FinePrior.conductances, conductances])
    error_of = {each: cache(errors(FinePrior(conductances=each))) for each in options}
    chosen = min(error_of, key=lambda each: error_of[each](usual))
    error, stiffness = error_of[chosen], min(FINE_STIFFNESSES[:3], key=error_of[chosen])
    if stiffness > usual:
        stiffness = min(FINE_STIFFNESSES[2:], key=error)
    best, least = FinePrior(stiffness, conductances=chosen), (1 - RANGE_GAIN) * error(stiffness)
    for shorter in (replace(best, range=each) for each in FINE_RANGES[1:]):
        if (found := errors(shorter)(stiffness)) < least:
            best, least = shorter, found
        elif found > error(stiffness):
            break
    return best


def anisotropy(lattice: Lattice, values: Floats) -> tuple[float, ...]:
    """The conductances that suit the variogram of (D, S) values, which are NaN in the gaps.

    log γ = α + β log |h| + c cos 2(θ − θ₀) is that of a field whose ranges differ by exp(2c/β).
    """
    rows, logs = [], []
    for step in STEPS:
        first, second = lattice.links(step)
        after = np.full(len(lattice) + 1, -1)
        after[first] = second
        for lag in _LAGS:
            first = np.flatnonzero(after >= 0)
            squares = (values[:, first] - values[:, after[first]]) ** 2
            if not np.nansum(squares) > 0:
                return FinePrior.conductances
            turn = 2 * np.arctan2(*step)
            rows.append([1.0, np.log(lag * np.hypot(*step)), np.cos(turn), np.sin(turn)])
            logs.append(np.log(np.nanmean(squares)))
            after = after[after]
    _, slope, cosine, sine = np.linalg.lstsq(np.array(rows), np.array(logs), rcond=None)[0]
    size = max(float(np.hypot(cosine, sine)), 1e-12)
    stretch = min(2 * size / max(slope, 0.5), np.log(MOST_ANISOTROPY))
    if stretch < np.log(_LEAST_ANISOTROPY):
        return FinePrior.conductances
    # The diffusion tensor, of determinant one, is [[mean + axial, shear], [shear, mean − axial]].
    axial, shear = -np.sinh(stretch) * np.array([cosine, sine]) / size
    straight = np.maximum(np.cosh(stretch) + np.array([axial, -axial]) - abs(shear), 0.05)
    return tuple(np.round([*straight, max(shear, 0.0), max(-shear, 0.0)], 2).tolist())
