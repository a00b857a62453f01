"""Stationary series at several stations, described by a covariance matrix in each frequency band.

Slow changes and quick ones go together over different distances, so each band has its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse
from scipy.optimize import minimize

from ..arrays import Array, Floats, Sparse
from ..feedback import raise_if_cancelled
from ..fem import elements
from ..fem.operator import stretched
from ..geometry.mesh import Mesh
from ..selection.thresholds import BAND_RATIO, LOO_EVIDENCE, RANGES, STRETCHED, WIDEST_BAND
from ..solve.modes import positive_factor

Matrices = Array  # (bands, rows, columns), real or complex

_FLOOR = 1e-6  # of the strongest band, lest noiseless data make a covariance singular


@dataclass(frozen=True, eq=False)
class Bands:
    """Hat functions over the frequencies of a periodic series of even length.

    They overlap, for a sharp edge would make an episode ring through the whole series.
    """

    position: Floats  # of each frequency, from 0 at the first band's peak to the last band's number

    @classmethod
    def for_length(cls, length: int) -> Bands:
        k = np.arange(0, length + 1, 2)
        scale = (np.log(k / 3 + 1) + k / WIDEST_BAND) / np.log(BAND_RATIO)
        return cls(scale / scale[-1] * max(1, round(scale[-1])))

    @cached_property
    def hats(self) -> list[tuple[slice, Floats]]:
        heights = (1 - np.abs(self.position - b) for b in range(round(self.position[-1]) + 1))
        spans = ((np.flatnonzero(each > 0), each) for each in heights)
        return [(slice(span[0], span[-1] + 1), each[span]) for span, each in spans]

    @cached_property
    def counts(self) -> Floats:
        """Of the independent values of one station in each band."""
        return np.array([2 * hat.sum() for _, hat in self.hats])

    def spectra(self, table: Floats) -> Matrices:
        """The cross-spectra of (S, M) series. Their imaginary parts show who leads and who lags."""
        waves = fft.rfft(table, norm="ortho")
        found = [(waves[:, k] * hat) @ waves[:, k].conj().T / hat.sum() for k, hat in self.hats]
        strongest = max(np.trace(each).real for each in found) / len(table)
        return np.asarray(found + (_FLOOR * strongest + 1e-30) * np.eye(len(table)))

    def filtered(self, matrices: Matrices, table: Floats) -> Floats:
        """(..., S, M) series, with each band multiplied by its (R, S) matrix."""
        waves = fft.rfft(table)
        out = np.zeros((*waves.shape[:-2], matrices.shape[1], waves.shape[-1]), waves.dtype)
        for matrix, (k, hat) in zip(matrices.astype(waves.dtype, copy=False), self.hats):
            out[..., k] += matrix @ (waves[..., k] * hat.astype(table.dtype))
        return np.asarray(fft.irfft(out))

    def noise(self, spectra: Matrices, count: int, rng: np.random.Generator) -> Floats:
        """(count, S, M) random series with these spectra."""
        out = np.zeros((count, spectra.shape[1], len(self.position)), complex)
        for root, (k, hat) in zip(np.linalg.cholesky(spectra), self.hats):
            white = rng.standard_normal((*out[..., k].shape, 2)).view(complex)[..., 0]
            out[..., k] += root @ (white * np.sqrt(hat / 2))
        return np.asarray(fft.irfft(out, norm="ortho"))

    def by_frequency(self, values: Floats) -> Floats:
        """(S, F) from the (bands, S) values at the peaks."""
        return np.array([np.interp(self.position, np.arange(len(v)), v) for v in values.T])

    def mean(self, values: Floats) -> Floats:
        """Over the frequencies, of values whose first axis is the band."""
        return np.asarray(np.average(values, axis=0, weights=self.counts))


def single(array: Array) -> Floats:
    return np.asarray(array, np.float32)


def matern_kernels(mesh: Mesh, space: Sparse) -> tuple[Floats, Floats]:
    """Covariances of fields that no shore is crossed by: a level, and Matérn fields of several
    ranges and directions.

    They are (K, N, S) between the nodes and the sites that `space` evaluates, and (K, N) at nodes.
    """
    mass = elements.lumped_mass(mesh)
    shapes: list[tuple[Floats, float]] = [(np.eye(2), share) for share in RANGES]
    shapes += [(stretched(45.0 * k, STRETCHED[1]), STRETCHED[0]) for k in range(4)]

    def roots() -> Iterator[Floats]:
        yield 1.0 * (mesh.parts[:, None] == np.arange(mesh.parts.max() + 1))
        for diffusion, share in shapes:
            raise_if_cancelled()
            decay = sparse.diags(8 / (share**2 * mesh.area) * mass)
            operator = positive_factor(elements.stiffness(mesh, diffusion) + decay)
            yield operator.solve(np.diag(np.sqrt(mass)))

    across, at_nodes = [], []
    for root in roots():
        at_sites = space @ root
        usual = np.mean(np.sum(at_sites**2, axis=1))
        across.append(root @ at_sites.T / usual)
        at_nodes.append(np.sum(root**2, axis=1) / usual)
    return np.array(across), np.array(at_nodes)


class KernelMixture:
    """In each band, Σ weight · kernel + a nugget, which is larger at some stations than at others.

    The nugget's weight comes last.
    """

    def __init__(self, kernels: Floats, spectra: Matrices) -> None:
        self.kernels = np.concatenate([kernels, np.eye(kernels.shape[1])[None]])
        usual = np.einsum("bii->b", spectra.real) / spectra.shape[1] / len(self.kernels)
        self.weights: Floats = np.outer(usual, np.ones(len(self.kernels)))

    @property
    def nuggets(self) -> Floats:
        return np.diag(self.kernels[-1]).copy()

    @nuggets.setter
    def nuggets(self, values: Floats) -> None:
        self.kernels[-1] = np.diag(values)

    @property
    def covariances(self) -> Floats:
        return np.asarray(np.tensordot(self.weights, self.kernels, 1))

    def free_the_level(self) -> None:
        """The first kernel's. Few stations cannot show that a level is shared, so it is assumed."""
        self.weights[:, 0] = 1e3 * self.weights.sum(axis=1)

    def maximise_likelihood(self, spectra: Matrices, steps: int) -> None:
        """Multiplicative steps up Whittle's likelihood."""
        flat = self.kernels.reshape(len(self.kernels), -1).T
        for _ in range(steps):
            raise_if_cancelled()
            precision = np.linalg.inv(self.covariances)
            seen = precision @ np.ascontiguousarray(spectra.real) @ precision
            ratio = np.divide(*(each.reshape(len(each), -1) @ flat for each in (seen, precision)))
            weights = self.weights * np.clip(ratio, 1e-2, 1e2) ** 0.8
            self.weights = np.maximum(weights, 1e-6 * weights.max(axis=1, keepdims=True))

    def update(self, spectra: Matrices, counts: Floats, steps: int) -> None:
        """Improve the weights, and then each station's nugget."""
        self.maximise_likelihood(spectra, steps)
        misfits = self._misfits(spectra)
        nuggets = self.nuggets * np.average(misfits, axis=0, weights=np.sqrt(counts)) ** 0.7
        self.nuggets = np.clip(nuggets / np.exp(np.log(nuggets).mean()), 1e-3, 1e3)

    def minimise_loo_error(self, spectra: Matrices) -> None:
        """Move the weights toward those that best predict each station from the others.

        The likelihood serves the quiet stations, but the error of a map is made at the loud ones.
        """
        flat = self.kernels.reshape(len(self.kernels), -1)

        def objective(z: Floats, start: Floats, spectrum: Floats) -> tuple[float, Floats]:
            raise_if_cancelled()
            precision = np.linalg.inv(np.tensordot(np.exp(z), self.kernels, 1))
            own, left = np.diag(precision), precision @ spectrum
            squares = np.sum(left * precision, axis=1) / own**2
            by_precision = 2 * left / own[:, None] ** 2 - np.diag(2 * squares / own)
            gradient = -np.exp(z) * (flat @ (precision @ by_precision @ precision).ravel())
            value = LOO_EVIDENCE * np.log(squares.sum()) + np.sum((z - start) ** 2) / 2
            return value, LOO_EVIDENCE * gradient / squares.sum() + z - start

        for weights, spectrum in zip(self.weights, np.ascontiguousarray(spectra.real)):
            start = np.log(weights + 0.01 * weights[1:].sum())
            bounds, options = [(z - 6, z + 6) for z in start], {"maxfun": 8, "gtol": 0.1}
            found = minimize(
                objective,
                start,
                (start, spectrum),
                "L-BFGS-B",
                True,
                bounds=bounds,
                options=options,
            )
            weights[:] = np.exp(found.x)
        # The errors do not depend on the weights' common factor, but their variances do.
        self.weights *= self._misfits(spectra).mean(axis=1, keepdims=True)

    def _misfits(self, spectra: Matrices) -> Floats:
        """(bands, S) squared leave-one-out errors over their variances."""
        precision = np.linalg.inv(self.covariances)
        squares = np.sum(precision @ np.ascontiguousarray(spectra.real) * precision, axis=2)
        return np.asarray(squares / np.einsum("bii->bi", precision))
