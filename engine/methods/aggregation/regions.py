"""Random errors of the means over regions, and of their areas above a threshold.

Errors are drawn for a few hundred patches of each region, whatever the number of its pixels.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ...arrays import Floats, Sparse
from .errors import MESH_FIELD, Errors, Key, MosaicDraws

_PATCHES = 300  # of the first region, and of all the others together
_FEWEST_PATCHES = 16  # of a region
_CERTAIN = 6.0  # standard deviations


class Patches:
    """Groups of neighbouring places. `areas` is (R, n): what each place adds to each region."""

    def __init__(self, points: Floats, areas: Sparse) -> None:
        rows, regions = [], []
        for region, members in enumerate(areas):
            wanted = max(_PATCHES // (areas.shape[0] - 1), _FEWEST_PATCHES) if region else _PATCHES
            own = points[members.indices]
            side = np.sqrt(members.data.sum() / wanted)
            cells = (own - own.min(axis=0)) // side
            patch = np.unique(cells @ [cells[:, 1].max() + 1, 1], return_inverse=True)[1]
            shape = patch.max() + 1, areas.shape[1]
            rows.append(sparse.csr_matrix((members.data, (patch, members.indices)), shape))
            regions.append(np.full(shape[0], region))
        members, region = sparse.vstack(rows, format="csr"), np.concatenate(regions)
        self.sizes = np.asarray(members.sum(axis=1)).ravel()
        self.from_places = sparse.diags(1 / self.sizes) @ members  # (m, n) means
        shares = self.sizes / np.bincount(region, self.sizes)[region]
        self.to_regions = sparse.csr_matrix((shares.astype("f4"), (region, np.arange(len(region)))))
        self.centres = self.from_places @ points

    def means(self, values: Floats) -> Floats:
        """(D, m) of (D, n)."""
        return np.asarray(self.from_places @ values.T).T


class RegionDraws:
    """`modes` are the mesh field's, as (m, K) means over the patches."""

    def __init__(self, patches: Patches, modes: Floats | None, draws: int) -> None:
        self._patches, self._modes, self._draws = patches, modes, draws
        self._mosaics: dict[Key, MosaicDraws] = {}

    def at(
        self, t: Floats, errors: Errors, amplitudes: Floats | None, scores: Floats | None
    ) -> tuple[Floats, Floats]:
        """(D, R, draws) errors of the means, and shares of the area above the threshold.

        `amplitudes` are the draws of the mesh field, and `scores` the (D, n) standard scores of the
        threshold. Without them the shares are zero.
        """
        patches = self._patches
        deviations = {key: patches.means(d) for key, d in errors.deviations.items() if d.any()}
        total = sum(each**2 for each in deviations.values()) + np.full((len(t), 1), 1e-300)
        for key in deviations:
            correlation = errors.correlations[key]
            if key != MESH_FIELD or amplitudes is None:
                # Errors of short reach partly cancel within a patch.
                deviations[key] *= np.minimum(correlation.reach / np.sqrt(patches.sizes), 1)
                if key not in self._mosaics:
                    seed = 1 + len(self._mosaics)
                    self._mosaics[key] = MosaicDraws(
                        patches.centres, correlation, self._draws, seed
                    )
        means, shares = np.zeros((2, len(t), patches.to_regions.shape[0], self._draws))
        if scores is not None:
            shared = sum(each**2 for each in deviations.values()) / total
            offset, gain = self._share_above(scores, shared)
            offset, gain = offset.astype("f4"), (gain / np.sqrt(total)).clip(max=1e30).astype("f4")
        for k, time in enumerate(t):
            error = np.zeros((len(patches.sizes), self._draws), np.float32)
            for key, deviation in deviations.items():
                if key in self._mosaics:
                    unit = self._mosaics[key].at(time)
                elif self._modes is not None and amplitudes is not None:
                    unit = self._modes @ amplitudes[k]
                    unit /= np.sqrt(np.einsum("md,md->m", unit, unit) / self._draws + 1e-30)[
                        :, None
                    ]
                error += deviation[k, :, None].astype("f4") * unit
            means[k] = patches.to_regions @ error
            if scores is not None:
                shares[k] = patches.to_regions @ _quick_ndtr(
                    offset[k, :, None] + gain[k, :, None] * error
                )
        return means, shares

    def _share_above(self, scores: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """a and b, such that Φ(a + b·e) of a patch lies above when its standardised error is e.

        That error has the variance `shared`. The rest, and the differences between the patch's
        places, blur the edge. On average this share is the mean of their chances.
        """
        scores = np.nan_to_num(scores).clip(-_CERTAIN, _CERTAIN)
        chance, mean, square = (self._patches.means(v) for v in (ndtr(scores), scores, scores**2))
        uneven = np.maximum(square - mean**2, 0)
        blur = np.sqrt(np.maximum(1 - shared + uneven, 1e-4))
        return ndtri(chance) * np.sqrt(1 + uneven) / blur, 1 / blur


def _quick_ndtr(x: Floats) -> Floats:
    """Φ within 0.0002, several times as fast as SciPy's."""
    x = x.clip(-_CERTAIN, _CERTAIN)
    return np.asarray(0.5 + 0.5 * np.tanh(x * (0.7978846 + 0.0356774 * x * x)))
