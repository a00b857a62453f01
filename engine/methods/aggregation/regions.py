"""Random errors of the means over regions, and of their areas above a threshold.

Errors are drawn for a few hundred patches of each region, whatever the number of its pixels.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...arrays import Floats, Sparse
from ...field.parts import Correlation
from ...geometry.mesh import MeshLocation
from .errors import MESH_FIELD, Errors, Key
from .posterior import FieldDraws, Modes

_PATCHES = 300  # of the first region, and of all the others together
_FEWEST_PATCHES = 16  # of a region
_HELD = 0.2  # of its duration, a slow error is drawn once. That adds under 1% to a mean's variance
_CERTAIN = 6.0  # standard deviations


class Patches:
    """Groups of neighbouring places. `areas` is (R, n): what each place adds to each region."""

    def __init__(self, points: Floats, areas: Sparse) -> None:
        rows, regions = [], []
        for number, members in enumerate(areas):
            wanted = max(_PATCHES // (areas.shape[0] - 1), _FEWEST_PATCHES) if number else _PATCHES
            own = points[members.indices]
            side = np.sqrt(members.data.sum() / wanted)
            cells = (own - own.min(axis=0)) // side
            patch = np.unique(cells @ [cells[:, 1].max() + 1, 1], return_inverse=True)[1]
            shape = patch.max() + 1, areas.shape[1]
            rows.append(sparse.csr_matrix((members.data, (patch, members.indices)), shape))
            regions.append(np.full(shape[0], number))
        members, region = sparse.vstack(rows, format="csr"), np.concatenate(regions)
        self.sizes = np.asarray(members.sum(axis=1)).ravel()
        self.from_places = sparse.diags(1 / self.sizes) @ members  # (m, n) means
        shares = self.sizes / np.bincount(region, self.sizes)[region]
        self.to_regions = sparse.csr_matrix((shares.astype("f4"), (region, np.arange(len(region)))))
        self.centres = self.from_places @ points

    def means(self, values: Floats) -> Floats:
        """(D, m) of (D, n)."""
        return np.asarray(self.from_places @ values.T).T


class MosaicDraws:
    """Standard normal errors at m points, with a given correlation in time and space.

    Each draw lays a grid of squares, as wide as the reach, at random over the points. Those in one
    square share an Ornstein–Uhlenbeck series, so the correlation falls linearly along each axis.
    """

    def __init__(self, points: Floats, correlation: Correlation, draws: int, seed: int) -> None:
        self._rng, self._duration = np.random.default_rng(seed), max(correlation.duration, 1e-300)
        scaled = (points - points.min(axis=0)) / max(correlation.reach, 1e-5 * np.ptp(points) or 1)
        x, y = (scaled.T[:, :, None] + self._rng.random((2, 1, draws))).astype(np.int64)
        squares = (x * (y.max() + 1) + y) * draws + np.arange(draws)
        labels, square = np.unique(squares, return_inverse=True)
        self._square = square.reshape(squares.shape)
        self._values = self._rng.standard_normal(len(labels), np.float32)
        self._at_points: Floats = self._values[self._square]
        self._latest: float | None = None

    def at(self, t: float) -> Floats:
        """(m, draws). Times must not go back."""
        self._latest = t if self._latest is None else self._latest
        if t - self._latest > _HELD * self._duration:
            kept = np.exp((self._latest - t) / self._duration)
            self._values *= np.float32(kept)
            new = self._rng.standard_normal(len(self._values), np.float32)
            self._values += np.float32(np.sqrt(1 - kept**2)) * new
            self._latest, self._at_points = t, self._values[self._square]
        return self._at_points


class RegionDraws:
    """`places` are those that the patches group, and `modes` those of the mesh field."""

    def __init__(
        self, patches: Patches, modes: Modes | None, places: Sequence[MeshLocation], draws: int
    ) -> None:
        self._patches, self._draws = patches, draws
        self._mosaics: dict[Key, MosaicDraws] = {}
        from_nodes = patches.from_places @ sparse.vstack([each.matrix for each in places], "csr")
        self._from_nodes = from_nodes.astype(np.float32)
        self._modes = np.empty(0) if modes is None else self._from_nodes @ modes.maps

    def at(self, t: Floats, errors: Errors, of_field: FieldDraws | None) -> tuple[Floats, Floats]:
        """(D, R, draws) errors of the means, and shares above the threshold at its dates."""
        patches, dates = self._patches, errors.dates
        whole = {key: patches.means(each) for key, each in errors.deviations.items() if each.any()}
        drawn = np.zeros((len(t), len(patches.sizes), self._draws), np.float32)
        total, shared = np.full((2, *drawn.shape[:2]), 1e-60)
        for key, deviation in whole.items():
            total += deviation**2
            if key == MESH_FIELD and of_field is not None:
                for k in range(len(t)):
                    field = self._mesh_field(of_field, k, deviation[k])
                    drawn[k] += field
                    shared[k] += _mean_squares(field)
            else:
                kept = (deviation * self._kept(key, errors.correlations[key])).astype(np.float32)
                shared += kept**2
                for k, time in enumerate(t):
                    drawn[k] += kept[k, :, None] * self._mosaics[key].at(time)
        means, shares = np.zeros((2, len(t), patches.to_regions.shape[0], self._draws))
        means[:] = [patches.to_regions @ each for each in drawn]
        if dates.any():
            curves = self._curves(errors, total[dates], shared[dates])
            for k, offset, gain in zip(np.flatnonzero(dates), *curves):
                shares[k] = patches.to_regions @ _quick_ndtr(offset + gain * drawn[k])
        return means, shares

    def _mesh_field(self, drawn: FieldDraws, k: int, deviation: Floats) -> Floats:
        """(m, draws) at the time k, on the scale at which the draws have the fit's `deviation`."""
        field = self._modes @ drawn.amplitudes[k]
        if drawn.at_nodes is None:
            variance = _mean_squares(field)
        else:
            variance = self._from_nodes @ drawn.at_nodes[k] / self._draws
        return np.asarray((deviation / np.sqrt(variance + 1e-30)).astype("f4")[:, None] * field)

    def _kept(self, key: Key, correlation: Correlation) -> Floats:
        """The share of a deviation that a patch's mean keeps: errors of short reach cancel."""
        if key not in self._mosaics:
            seed = 1 + len(self._mosaics)
            self._mosaics[key] = MosaicDraws(self._patches.centres, correlation, self._draws, seed)
        return np.asarray(np.minimum(correlation.reach / np.sqrt(self._patches.sizes), 1))

    def _curves(self, errors: Errors, total: Floats, shared: Floats) -> Floats:
        """a and b, (dates, m, 1) each: the share Φ(a + b·e) of a patch lies above at its error e.

        That error has the variance `shared`, of the `total` at a place. The rest, and the patch's
        unevenness, blur the edge. On average, the share is the mean of its places' chances.
        """
        means, excess = self._patches.means, errors.estimate[errors.dates] - errors.threshold
        uneven = np.maximum(means(excess**2) - means(excess) ** 2, 0)
        blur = np.sqrt(np.maximum(total - shared + uneven, 1e-4 * total))
        offset = (
            ndtri(means(errors.chance[errors.dates]).clip(0, 1)) * np.sqrt(total + uneven) / blur
        )
        return np.array([offset, np.minimum(1 / blur, 1e30)], np.float32)[..., None]


def _mean_squares(draws: Floats) -> Floats:
    return np.asarray(np.einsum("md,md->m", draws, draws) / draws.shape[1])


def _quick_ndtr(x: Floats) -> Floats:
    """Φ within 0.0002, several times as fast as SciPy's."""
    x = x.clip(-_CERTAIN, _CERTAIN)
    return np.asarray(0.5 + 0.5 * np.tanh(x * (0.7978846 + 0.0356774 * x * x)))
