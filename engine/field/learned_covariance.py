"""Which stations go together, learned from their records, and the gaps that this fills.

Two valley floors or two roadsides are alike for other reasons than distance. The cross-spectra are
estimated by EM with periodic imputation, and shrunk toward what distance suggests.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.linalg import toeplitz
from scipy.ndimage import uniform_filter1d

from ..arrays import Floats, Sparse
from ..feedback import raise_if_cancelled
from ..selection.thresholds import DISTANCE_PRIOR, LAG_PRIOR, OTHER_BANDS_PRIOR, POOLING
from ..solve.system import conjugate_gradients
from .backfitting import backfit
from .spectra import Bands, KernelMixture, Matrices, single

_EM_STEPS = 4
_DRAWS, _DRAWN_CELLS = (6, 24), 5e5
_LONGEST_SPELL = 500  # dates in one dense block of the preconditioner
_TOLERANCE, _DRAW_TOLERANCE = 0.12, 0.2


@dataclass(frozen=True, eq=False)
class Completion:
    """A table of stations by dates, without gaps. All is (S, M) but the last."""

    values: Floats  # expected
    draw: Floats  # one way that it may have been
    variances: Floats
    common: Floats  # (M,) the variance of the mean over the stations


class LearnedCovariance:
    """Of a periodic table. `weights` run from 0 in a gap to 1 for a value of usual weight.

    `kernels` are (K, S, S). `regressors` are (M, k): a constant, and each station's cycles.
    """

    def __init__(self, table: Floats, weights: Floats, kernels: Floats, regressors: Floats) -> None:
        self._weights, self._regressors = weights, regressors
        self.iterations = 0  # the most of any solve
        self._bands, self._rng = Bands.for_length(table.shape[1]), np.random.default_rng(0)
        self._lasting, start = self.split(table)
        filled, draw, mixture = start, 0.0 * start, None
        for step in range(_EM_STEPS):
            spectra = self._bands.spectra(filled + draw)
            mixture = mixture or KernelMixture(kernels, spectra)
            mixture.update(spectra, self._bands.counts, 2 if step else 6)
            self._set_precision(np.linalg.inv(self._shrunk(spectra, mixture.covariances)))
            filled = self.filled(start, filled)
            if step < _EM_STEPS - 1:
                draw = self._draws(1)[0]
        self._filled = filled

    def split(self, table: Floats) -> tuple[Floats, Floats]:
        """Each station's mean and cycles, and the anomalies with their gaps roughly bridged."""
        weights, regressors = self._weights, self._regressors
        dates, seen = np.arange(table.shape[1]), weights > 0

        def bridged(values: Floats, known: Floats) -> Floats:
            return np.asarray(
                np.interp(dates, dates[known > 0], values[known > 0], period=len(dates))
            )

        found = backfit(lambda: [(weights, weights * table)], regressors, dates)
        level = bridged(found.level, found.date_weights)
        own = found.coefficients() @ regressors.T
        common = regressors @ np.linalg.lstsq(regressors, level, rcond=None)[0]
        departures = np.array(list(map(bridged, table - own - level, weights)))
        return own + common, level - common + np.where(seen, 1, 0.5) * departures

    def filled(self, anomalies: Floats, start: Floats | None = None) -> Floats:
        """With the expected values in the gaps."""
        start = anomalies if start is None else start
        right = self._holding * (anomalies - start) - self.whitened(start)
        return start + self._solved(right, _TOLERANCE)

    def whitened(self, anomalies: Floats) -> Floats:
        """Times the precision matrix."""
        return self._bands.filtered(self._precision, anomalies)

    @property
    def values(self) -> Floats:
        """The table with the expected values in its gaps."""
        return self._lasting + self._filled

    def completion(self, squared: bool = False) -> Completion:
        """With `squared`, that of the table's squares."""
        free, own = self._weights < 1, self._own + self._holding
        errors = self._draws(int(np.clip(_DRAWN_CELLS / free.size, *_DRAWS)))
        # Given all other cells the variance is known, so only the rest is left to chance.
        rest = errors - (self._bands.filtered(self._single, errors) + self._holding * errors) / own
        sampled = free * np.mean(rest**2, axis=0)
        near = uniform_filter1d(sampled, 3) / np.maximum(uniform_filter1d(1.0 * free, 3), 0.1)
        variances, values = free * (1 / own + near), self.values
        draw = values + errors[0]
        if squared:
            values, draw = np.maximum(values, 0), draw**2
            errors = 2 * values * errors
            values, variances = values**2 + variances, 4 * values**2 * variances + 2 * variances**2
        return Completion(values, draw, variances, np.mean(errors.mean(axis=1) ** 2, axis=0))

    def _set_precision(self, precision: Matrices) -> None:
        """And prepare to solve with its part for the cells that are not fully known."""
        bands, weights, free = self._bands, self._weights, self._weights < 1
        self._precision, self._single = precision, precision.astype(np.complex64)
        own = bands.by_frequency(np.einsum("bii->bi", precision).real)
        self._own = own.mean(axis=1, keepdims=True)
        # The precision with which a value of little weight holds its cell.
        self._holding = single(self._own * weights / np.where(free, 1 - weights, np.inf))
        self._inverse_spectra = single(1 / own)
        self._of_level = self._level_solver(precision.real.sum(axis=(1, 2)))

    def _level_solver(self, of_level: Floats) -> Sparse:
        """(M, M) the inverse of the common level's precision, in each spell without any value."""
        kernel = fft.irfft(self._bands.by_frequency(of_level[:, None])[0])
        empty = np.flatnonzero(~self._weights.any(axis=0))
        ends = (np.diff(empty) > 1) | (np.arange(1, len(empty)) % _LONGEST_SPELL == 0)
        lengths = [len(spell) for spell in np.split(empty, 1 + np.flatnonzero(ends))]
        inverses = {n: np.linalg.inv(toeplitz(kernel[:n])) for n in set(lengths)}
        pick = sparse.identity(len(kernel), format="csr")[empty]
        return (pick.T @ sparse.block_diag([inverses[n] for n in lengths]) @ pick).astype("f")

    def _solved(self, right: Floats, tolerance: float) -> Floats:
        """The preconditioner takes each station by itself, and the level where all are out."""
        lacking = single(np.sqrt(1 - self._weights))
        free = single(lacking > 0)

        def precondition(residual: Floats) -> Floats:
            alone = lacking * fft.irfft(fft.rfft(lacking * residual) * self._inverse_spectra)
            return np.asarray(alone + self._of_level @ residual.sum(axis=0))

        found = conjugate_gradients(
            lambda x: free * self._bands.filtered(self._single, x) + self._holding * x,
            precondition,
            single(free * right),
            None,
            tolerance,
        )
        self.iterations = max(self.iterations, found.iterations)
        return found.coefficients

    def _draws(self, count: int) -> Floats:
        """(count, S, M) errors of the filling."""
        right = self._bands.noise(self._precision, count, self._rng)
        if self._holding.any():
            right += np.sqrt(self._holding) * self._rng.standard_normal(right.shape)
        return np.array([self._solved(each, _DRAW_TOLERANCE) for each in right])

    def _shrunk(self, spectra: Matrices, by_distance: Floats) -> Matrices:
        """Each band's departure from the distance model, drawn to that of the other bands."""
        raise_if_cancelled()
        sizes, vectors = np.linalg.eigh(by_distance)
        root, inverse = (
            (vectors * sizes[:, None] ** p) @ vectors.swapaxes(1, 2) for p in (0.5, -0.5)
        )
        identity, counts = np.eye(spectra.shape[1]), self._bands.counts
        apart = np.abs(np.subtract.outer(*[np.arange(len(counts))] * 2))
        others = counts * POOLING**apart * (apart > 0)
        total = DISTANCE_PRIOR + others.sum(axis=1)
        prior = np.minimum(total, OTHER_BANDS_PRIOR)
        blend = (np.diag(counts) + (prior / total)[:, None] * others) / (counts + prior)[:, None]
        of_lags = counts.sum() / (counts.sum() + LAG_PRIOR)
        real, imaginary = (
            root
            @ np.tensordot(blend, inverse @ np.ascontiguousarray(part) @ inverse - usual, 1)
            @ root
            for part, usual in ((spectra.real, identity), (spectra.imag, 0.0))
        )
        return np.asarray(by_distance + real + 1j * of_lags * imaginary)
