"""What the other dates say about an image: their detail, and their patterns.

Each date's observed pixels are regressed on the leading empirical orthogonal functions (EOFs) of
the other dates, and on its neighbours in time. No regressor holds the date's own values.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..geometry.lattice import STEPS, Lattice
from ..selection.thresholds import (
    NEIGHBOUR_PRIOR,
    PATTERN_RIDGES,
    PATTERNS,
    SLOPE_RIDGE,
    TELLING_SHARE,
)

GUESSES = 3 + len(PATTERN_RIDGES)
# Pixels, or links, that settle the regressions: of all dates, and the limits for each.
_SAMPLE_CELLS, _SAMPLE = 300_000, (1500, 20_000)


class Patterns:
    """Learned from (D, S) complete images: a `base`, and `detail` that was kriged into the gaps."""

    def __init__(self, lattice: Lattice, base: Floats, detail: Floats, seen: Mask) -> None:
        self._base, self._detail, self._seen = base, detail, seen
        self._share = seen.mean(axis=1)
        self._weight = (self._share / self._share.sum()).astype(np.float32)
        self._lasting = self._weight @ detail
        # The anomalies of all dates, and in the last row the mean that they depart from.
        self._maps = np.empty((len(base) + 1, base.shape[1]), np.float32)
        anomalies = np.add(base, detail, out=self._maps[:-1])
        anomalies -= anomalies.mean(axis=1, keepdims=True)
        # Their squares would leave single precision, as for molecules per square centimetre.
        self._unit = float(max(anomalies.max(), -anomalies.min())) or 1.0
        anomalies /= self._unit
        self._maps[-1] = self._weight @ anomalies
        anomalies -= self._maps[-1]

        most = int(np.clip(_SAMPLE_CELLS // len(base), *_SAMPLE))
        self._pixels = _sample(len(lattice), most)
        links = np.hstack([lattice.links(step) for step in STEPS[:2]])
        self._links = links[:, _sample(links.shape[1], most)]
        values = self._maps[:, self._pixels]
        # Restless pixels count less, lest a few decide.
        spread = self._weight @ values[:-1] ** 2
        self._root_weights = (spread / (spread.mean() or 1.0) + 0.2) ** -0.5
        weighted = values[:-1] * self._root_weights
        gram = (weighted @ weighted.T).astype(float) / len(self._pixels)
        self._size = np.sqrt(np.maximum(np.diag(gram), 1e-6 * gram.trace() / len(gram) + 1e-30))
        self._scale = np.sqrt(self._weight) / self._size
        vectors = np.linalg.eigh(gram * np.outer(self._scale, self._scale))[1]
        self._loadings = np.pad(vectors[:, -PATTERNS:].T * self._scale, ((0, 0), (0, 1)))
        slopes = self._maps[:, self._links[0]] - self._maps[:, self._links[1]]
        self._steepness = np.mean(slopes[:-1] ** 2) / (np.mean(weighted**2) or 1.0) or 1.0
        self._sampled = [(m, self._loadings.astype(np.float32) @ m) for m in (values, slopes)]
        self._eofs = self._loadings.astype(np.float32) @ self._maps

    def guesses(self, date: int) -> Floats:
        """(GUESSES, S) rival guesses at how a date departs from the base, in and out of its gaps.

        They are the other dates' mean detail, the further detail of the two dates beside it, and
        the regressions: of slopes, which fine patterns decide, and of values under each ridge.
        """
        own, detail = float(self._weight[date]), self._detail
        guesses = np.zeros((GUESSES, detail.shape[1]), np.float32)
        if own > 1 - 1e-6:
            return guesses
        lasting = guesses[0] = (self._lasting - own * detail[date]) / (1 - own)
        for other in date - 1, date + 1:
            if 0 <= other < len(detail):
                guesses[1] += (detail[other] - lasting) / 2
        guesses[2:] = lasting
        if self._share[date]:
            found = self._regressions(date, own / (1 - own)) - self._base[date] - lasting
            found += (detail[date] - lasting - found)[:, self._seen[date]].mean(1, keepdims=True)
            guesses[2:] += found / (1 + (TELLING_SHARE / self._share[date]) ** 2)
        return guesses

    def _regressions(self, date: int, pull: float) -> Floats:
        """The date draws the mean toward itself by `pull` times its anomaly, which is undone."""
        count, seen = len(self._base), self._seen[date]
        near = np.array([d for d in range(date - 2, date + 3) if d != date and 0 <= d < count])
        prior = NEIGHBOUR_PRIOR * max(1, count / 20) * np.exp(-np.abs(near - date) / 1.5)
        factors = np.r_[self._scale[near] * np.sqrt(prior), 1 / self._size.mean(), 1 + pull]
        others = self._loadings.sum(axis=1) - self._loadings[:, date]
        of_own = np.r_[
            pull * others - self._loadings[:, date], pull * factors[:-2], -pull * factors[-2], 0.0
        ]
        rows = [*near, count, date]

        def columns(maps: Floats, eofs: Floats) -> Floats:
            """The regressors, and last the date's departure from the mean of the others."""
            stacked = np.vstack([eofs, factors.astype(np.float32)[:, None] * maps[rows]])
            stacked += np.outer(of_own.astype(np.float32), maps[date])
            return stacked

        weights = self._root_weights * seen[self._pixels]
        values = columns(*self._sampled[0])
        values -= (values @ weights**2)[:, None] / (weights @ weights or 1.0)
        values *= weights
        slopes = columns(*self._sampled[1])
        slopes *= seen[self._links].all(axis=0)
        of_values = values @ values.T / len(self._pixels)
        of_slopes = slopes @ slopes.T / (max(self._links.shape[1], 1) * self._steepness)
        systems = [(of_slopes, SLOPE_RIDGE), *((of_values, ridge) for ridge in PATTERN_RIDGES)]
        identity = np.eye(len(values) - 1)
        beta = np.array(
            [np.linalg.solve(g[:-1, :-1] + r * identity, g[-1, :-1]) for g, r in systems]
        )

        of_eofs, of_rows = np.split(beta, [len(self._eofs)], axis=1)
        of_rows = np.column_stack([of_rows * factors[:-1], beta @ of_own[:-1] - pull])
        of_rows[:, -2] += 1
        found = of_eofs.astype(np.float32) @ self._eofs
        found += of_rows.astype(np.float32) @ self._maps[rows]
        return np.asarray(found * np.float32(self._unit))


def _sample(count: int, most: int) -> Ints:
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))
