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
from ..selection.thresholds import CLEAR_GAIN, FINE_RANGES, FINE_STIFFNESSES, MOST_ANISOTROPY
from ..solve.multigrid import Multigrid

ENDLESS = 1000.0  # pixels: a range that only keeps the precision definite
_AT_ONCE = 300_000  # pixels of all dates in one system
_TOLERANCE = 7e-3  # of a membrane; in a stiff field the rim holds more of the energy
_ROUGH = 4e-2
_WORTH = 0.995  # of the error: a stiffer or a directed field takes longer to solve
_LEAST_ANISOTROPY = 1.15  # less changes no fill
_LAGS = 1, 2, 4  # pixels, at which the anisotropy is measured


@dataclass(frozen=True)
class FinePrior:
    stiffness: float = 0.0  # a: none gives a membrane under tension, much gives a thin plate
    range: float = ENDLESS  # ρ, in pixels
    conductances: tuple[float, ...] = (1.0, 1.0, 0.0, 0.0)  # along the lattice's `STEPS`

    @property
    def is_endless(self) -> bool:
        return self.range >= ENDLESS


class FineField:
    """The prior on one lattice."""

    def __init__(self, lattice: Lattice, prior: FinePrior) -> None:
        self.lattice, self.prior = lattice, prior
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
        lattice, self._seen, self._prior = field.lattice, seen, field.prior
        count = int(lattice.parts.max()) + 1
        group = lattice.parts + count * np.arange(len(seen), dtype=np.int32)[:, None]
        reached = np.bincount(group[seen], minlength=count * len(seen))[group] > 0
        self._unknown = unknown = np.flatnonzero(reached & ~seen)
        if not len(unknown):
            return
        pixel = unknown % len(lattice)
        rows = field.laplacian[pixel]
        # The columns are the unknowns and then their rim, both numbered through all dates.
        cell = rows.indices + np.repeat(unknown - pixel, np.diff(rows.indptr))
        on_rim = np.zeros(seen.size, bool)
        on_rim[cell] = True
        self._rim = np.flatnonzero(on_rim & seen.ravel())
        column = np.empty(seen.size, np.int32)
        column[np.r_[unknown, self._rim]] = np.arange(len(unknown) + len(self._rim))
        shape = len(unknown), len(unknown) + len(self._rim)
        rows = sparse.csr_matrix((rows.data, column[cell], rows.indptr), shape)
        self._rows, self._laplacian = rows, field.laplacian
        stiffness, decay = field.prior.stiffness, field.prior.range**-2
        self._solver = Multigrid(
            rows[:, : len(unknown)] + decay * sparse.identity(len(unknown)),
            np.vstack([group.ravel()[unknown], lattice.cells[:, pixel]]),
            stiffness**0.5 * rows.T.tocsr() if stiffness else None,
        )

    def filled(self, values: Floats) -> Floats:
        """For (D, S) or (k, D, S) values, of which those in the gaps are ignored.

        A part of the lattice where nothing is seen gets zeros.
        """
        filled = np.where(self._seen, values, np.float32(0))
        if not len(self._unknown):
            return filled
        count, flat = len(self._unknown), filled.reshape(-1, self._seen.size)
        known = np.vstack([np.zeros((count, len(flat)), flat.dtype), flat[:, self._rim].T])
        if stiffness := self._prior.stiffness:
            bent = self._laplacian @ filled.reshape(-1, self._seen.shape[1]).T
            known += stiffness * bent.T.reshape(flat.shape)[:, np.r_[self._unknown, self._rim]].T
        right = -(self._rows @ known)
        size = np.abs(right).max(axis=0)
        if (some := size > 0).any():
            found = self._solver.solve(right[:, some] / size[some], _TOLERANCE / (1 + stiffness))
            flat[np.ix_(some, self._unknown)] = (found * size[some]).T
        return flat.reshape(filled.shape)

    def depth(self) -> Floats:
        """How deep each pixel lies in its gap, in pixels: zero if seen, the lattice's side at most.

        It is the root of the time in which a random walk reaches a seen pixel. Unlike the distance
        it is smooth, goes round barriers, and counts a lone pixel for less than a wide rim.
        """
        time = np.where(self._seen, np.float32(0), np.float32(self._seen.shape[1]))
        if len(self._unknown):
            time.flat[self._unknown] = self._solver.solve(np.ones((len(self._unknown), 1)), _ROUGH)[
                :, 0
            ]
        return np.asarray(np.sqrt(np.clip(time, 0, self._seen.shape[1])))


def best_prior(
    error: Callable[[FinePrior], float], conductances: tuple[float, ...], depth: float
) -> FinePrior:
    """Change one setting after another while the squared `error` falls. Gaps are `depth` deep."""
    error, best = cache(error), FinePrior(FINE_STIFFNESSES[1])
    if error(directed := replace(best, conductances=conductances)) < _WORTH * error(best):
        best = directed
    membrane, stiff = (replace(best, stiffness=each) for each in FINE_STIFFNESSES[::2])
    if error(best) >= _WORTH * error(membrane):
        best = membrane
    elif error(stiff) < _WORTH * error(best):
        best = stiff
    shorter = [best]
    for reach in (round(factor * depth) + 1.0 for factor in FINE_RANGES):
        if error(tried := replace(best, range=reach)) >= error(shorter[-1]):
            break
        shorter.append(tried)
    return shorter[-1] if error(shorter[-1]) < (1 - CLEAR_GAIN) * error(best) else best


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
            squares = (values[:, first] - values[:, after[first]]).astype(float) ** 2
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
