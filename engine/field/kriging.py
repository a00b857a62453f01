"""Maps from the complete records of stations: kriging of their means, and of each band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..geometry.mesh import MeshLocation
from ..selection.thresholds import SAY_OF_DATES, TAIL_FREEDOM
from .spectra import Bands, KernelMixture, matern_kernels


@dataclass(frozen=True, eq=False)
class Kriging:
    """From S stations to the N nodes. For the bands of a series, each array has a first axis."""

    weights: Floats  # (N, S); for bands, with one more row for each covariate's slope
    variances: Floats  # (N,)
    nuggets: Floats  # (S,)
    precision: Floats  # (S, S)


class StationKernels:
    """The covariances of fields on the mesh at all stations, of which each fit uses some.

    A coefficient that varies in time is one more field, whose shape is the covariate's. The (S, q)
    `covariates` are centred, and zero for those that change at a station.
    """

    def __init__(self, sites: MeshLocation, covariates: Floats) -> None:
        self._across, self._at_nodes = matern_kernels(sites.mesh, sites.matrix)
        self._among = np.array([sites.matrix @ kernel for kernel in self._across])
        self._covariates, variances = covariates, covariates.var(axis=0)
        self._to_slopes = (covariates / np.where(variances > 0, variances, np.inf)).T

    def among(self, used: Mask) -> Floats:
        """(K, S, S)"""
        return self._among[:, used][:, :, used]

    def tune(self, bands: Bands, anomalies: Floats, used: Mask) -> KernelMixture:
        """Weigh the kernels in each band."""
        of_slopes = np.einsum("ik,kj->kij", self._covariates[used], self._to_slopes[:, used])
        spectra = bands.spectra(anomalies)
        mixture = KernelMixture(np.concatenate([self.among(used), of_slopes + 1e-9]), spectra)
        for steps in 5, 1, 1, 1:
            mixture.update(spectra, bands.counts, steps)
        mixture.minimise_loo_error(spectra)
        mixture.free_the_level()
        return mixture

    def of_bands(self, mixture: KernelMixture, tuned_on: Mask, used: Mask) -> Kriging:
        """From some of the stations that the mixture was tuned on."""
        kept, mixed, fields = used[tuned_on], mixture.weights, len(self._among)
        precision = np.linalg.inv(mixture.covariances[:, kept][:, :, kept])
        weights, variances = self._to_nodes(mixed[:, :fields], precision, used)
        slopes = mixed[:, fields:-1, None] * self._to_slopes[:, used] @ precision
        nuggets = np.outer(mixed[:, -1], mixture.nuggets[kept])
        return Kriging(np.concatenate([weights, slopes], axis=1), variances, nuggets, precision)

    def of_means(
        self, means: Floats, anomalies: Floats, used: Mask, say: float = SAY_OF_DATES
    ) -> Kriging:
        """One mean each says little about the range, so the maps of all dates have a `say`.

        A station whose mean is far from its neighbours', as on a summit, counts less.
        """
        centred, departures = means - means.mean(), anomalies - anomalies.mean(axis=0)
        identity = np.eye(len(means))
        size = float(centred @ centred) + 1e-3 * float(np.mean(anomalies**2)) + 1e-100
        of_dates = departures @ departures.T + 1e-100 * identity
        spectrum = (1 - say) * np.outer(centred, centred) + size / len(means) * (
            1 + 1e-6 * identity
        )
        spectra = (spectrum + say * size / np.trace(of_dates) * of_dates)[None]
        mixture = KernelMixture(self.among(used), spectra)
        mixture.maximise_likelihood(spectra, 12)
        mixture.minimise_loo_error(spectra)
        mixture.free_the_level()
        nugget = mixture.weights[0, -1]
        for _ in range(2):  # as EM does for Student's distribution
            precision = np.linalg.inv(mixture.covariances[0])
            usual = 1 / np.diag(precision) - nugget * (mixture.nuggets - 1)
            squares = (precision @ centred / np.diag(precision)) ** 2 / usual + 1e-6
            excess = np.maximum(squares / squares.mean() - 1, 0) / (TAIL_FREEDOM + 1)
            mixture.nuggets = 1 + excess * usual / nugget
        mixture.weights *= squares.mean()
        precision, [mixed] = np.linalg.inv(mixture.covariances[0]), mixture.weights
        weights, variances = self._to_nodes(mixed[:-1], precision, used)
        return Kriging(weights, variances, np.full(len(means), mixed[-1]), precision)

    def _to_nodes(self, mixed: Floats, precision: Floats, used: Mask) -> tuple[Floats, Floats]:
        across = np.tensordot(mixed, self._across[:, :, used], 1)
        weights = across @ precision
        return weights, np.maximum(mixed @ self._at_nodes - np.sum(weights * across, axis=-1), 0)
