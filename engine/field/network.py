"""The model of a network of stations with long, regular records, solved at the network's size.

The learned covariance fills the stations' gaps. Maps are kriged from the complete records, band by
band, under Matérn fields on the mesh whose weights best predict each station from the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..arrays import Floats, Mask
from ..observations import Layout
from ..selection.thresholds import (
    LARGEST_NETWORK,
    SHORTEST_RECORD,
    TABLE_FILL,
    TAIL_FREEDOM,
)
from .learned_covariance import Completion, LearnedCovariance
from .network_field import KrigingVariance, NetworkField, StationVariance
from .parts import Part, PartialFit, Variance
from .problem import Problem
from .site_effects import NewSiteVariance, Regressors
from .spectra import Bands, KernelMixture, matern_kernels, single

_MOST_NODES, _MOST_CELLS, _MOST_MAPPED = 3000, 4e6, 6e7  # dense arrays must fit into memory
_PADDING = 24  # dates without values between the end and the start, which the transform joins


def regular_times(layout: Layout, nodes: int) -> Floats | None:
    """The dates and those that are skipped, if the stations have long records at a steady step."""
    if len(layout.sites) > LARGEST_NETWORK or nodes > _MOST_NODES or len(layout.times) < 2:
        return None
    gaps = np.diff(layout.times)
    steps = np.maximum(np.round(gaps / np.median(gaps)), 1)
    count, sites = steps.sum() + 1, np.count_nonzero(np.bincount(layout.site))
    if np.mean(np.abs(gaps / np.median(gaps) - steps) < 0.25) < 0.9:
        return None
    if sites * count > _MOST_CELLS or nodes * count > _MOST_MAPPED:
        return None
    seen = layout.table() > 0
    if seen.any(axis=0).sum() < SHORTEST_RECORD or seen.sum() < TABLE_FILL * sites * count:
        return None
    return np.asarray(np.interp(np.arange(count), np.r_[0, np.cumsum(steps)], layout.times))


class Network(Part[NetworkField]):
    """It stands for site effects, AR(1) and mesh field. The knots must be `regular_times`."""

    def __init__(self, problem: Problem, year: float | None) -> None:
        data, self._sites, self._usual = problem.data, problem.sites, np.median(problem.weights)
        self._layout, self._times = data.layout, problem.model.time.knots
        count, step = len(self._times), problem.model.time.step
        self._length = 2 * fft.next_fast_len((count + min(_PADDING, count // 8)) // 2 + 1)
        self._bands = Bands.for_length(self._length)
        self._date = np.searchsorted(self._times, self._layout.times - step / 100)[
            self._layout.date
        ]
        padded = np.r_[self._times, self._times[-1] + step * np.arange(1, 1 + self._length - count)]
        self._regressors = Regressors.of_cycles(self._layout.times, year).values(padded)
        self._across, self._at_nodes = matern_kernels(problem.model.mesh, self._sites.matrix)
        self._kernels = np.array([self._sites.matrix @ kernel for kernel in self._across])

        site, self._centre = self._layout.site, np.average(data.covariates, 0, problem.weights)
        self._covariates = np.zeros((len(self._layout.sites), len(self._centre)))
        self._covariates[site] = data.covariates - self._centre
        changes = np.abs(self._covariates[site] + self._centre - data.covariates).max(axis=0)
        self._is_static = changes <= 1e-9 * np.ptp(data.covariates, axis=0)
        self._covariates *= self._is_static
        # A coefficient that varies in time is one more field, whose shape is the covariate's.
        self._slope_kernels = np.diag(1 / np.maximum(self._covariates.var(axis=0), 1e-300))
        self._slope_kernels *= self._is_static
        self._weights, self.on_roots = problem.weights, False
        self._completions: dict[int, Completion] = {}
        self._variances: dict[int, list[Variance]] = {}

    def regress(self, values: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """β by generalised least squares, and its covariance.

        A covariate counts by its changes at each station, and by the differences between stations.
        """
        columns, used = np.column_stack([covariates, values]), self._used(self._weights)
        beta = np.linalg.lstsq(covariates, values, rcond=None)[0]
        tables = [self._table(column, self._weights) for column in columns.T]
        weights, within = tables[0][1], np.zeros((len(tables),) * 2)
        for _ in range(1 if self._is_static.all() else 2):  # the spectra depend on β in their turn
            rest = np.tensordot(np.r_[-beta, 1], [table for table, _ in tables], 1)
            learned = LearnedCovariance(rest, weights, self._among(used), self._regressors[:, :1])
            lasting, anomalies = zip(*(learned.split(table) for table, _ in tables))
            filled = np.array([learned.filled(each) for each in anomalies])
            within = np.tensordot(filled, learned.whitened(filled), ((1, 2), (1, 2)))
            means = np.array(lasting)[:, :, 0].T
            for _ in range(2):
                net = np.r_[-beta, 1]
                precision = self._of_means(means @ net, np.tensordot(net, filled, 1), used, 0.1)[1]
                # The means' variance was measured about a fit that took some degrees of freedom.
                freedom = max(used.sum() - 1 - self._is_static.sum(), 0.1) / used.sum()
                information = within + freedom * means.T @ precision @ means
                covariance = np.linalg.pinv(information[:-1, :-1], hermitian=True)
                beta = covariance @ information[:-1, -1]
        return beta, covariance

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        """Whether to fill gaps in square roots, as suits skewed values, and the maps' kernels."""
        first = trials[0]
        values, measured = first.values, self._used(first.weights)
        known = first.withheld & measured[self._layout.site]
        cells = (np.cumsum(measured) - 1)[self._layout.site[known]], self._date[known]
        learned, _ = best = self._learned(values, first.weights, False)
        if np.mean((values - values.mean()) ** 3) > 0:
            roots, lowest = tried = self._learned(values, first.weights, True)
            estimates = learned.values[cells], np.maximum(roots.values[cells], 0) ** 2 + lowest
            plain, of_roots = (np.abs(values[known] - each).sum() for each in estimates)
            if of_roots < plain:
                self.on_roots, best = True, tried
        self._completions[id(first.weights)] = self._completion(*best)

        whole = self._completion(*self._learned(values, self._weights, self.on_roots))
        self._completions[id(self._weights)] = whole
        used, count = self._used(self._weights), len(self._times)
        spectra = self._bands.spectra(whole.draw - whole.draw[:, :count].mean(1, keepdims=True))
        shapes = self._covariates[used] @ np.sqrt(self._slope_kernels)
        kernels = np.concatenate(
            [self._among(used), np.einsum("ik,jk->kij", shapes, shapes) + 1e-9]
        )
        mixture = KernelMixture(kernels, spectra)
        for steps in 5, 1, 1, 1:
            mixture.update(spectra, self._bands.counts, steps)
        mixture.minimise_loo_error(spectra)
        mixture.free_the_level()
        self._mixture, self._rows = mixture, np.cumsum(used) - 1
        return True

    def fit(self, so_far: PartialFit) -> NetworkField:
        key, used, count = id(so_far.weights), self._used(so_far.weights), len(self._times)
        found = self._completions.pop(key, None)
        if found is None:
            found = self._completion(*self._learned(so_far.values, so_far.weights, self.on_roots))
        means = found.values[:, :count].mean(axis=1)
        anomalies = found.values - means[:, None]
        of_means, precision = self._of_means(means, anomalies, used)
        lasting, lasting_variance = self._kriging(of_means[:-1], precision, used)

        rows, fields = self._rows[used], len(self._across)
        kernels, mixed = self._mixture.kernels[:, rows][:, :, rows], self._mixture.weights
        precisions = np.linalg.inv(np.tensordot(mixed, kernels, 1))
        to_maps, variances = zip(
            *(self._kriging(w[:fields], p, used) for w, p in zip(mixed, precisions))
        )
        of_slopes = mixed[:, fields:-1, None] * (self._slope_kernels @ self._covariates[used].T)
        weights = np.concatenate([to_maps, of_slopes @ precisions], axis=1)

        # The nugget of the quickest changes is noise, as far as each band has room for it.
        by_band = np.outer(np.minimum(mixed[:, -1], mixed[-1, -1]), np.diag(kernels[-1]))
        to_noise, noises = by_band[:, :, None] * precisions, self._bands.mean(by_band)
        own = found.values - (found.variances == 0) * self._bands.filtered(to_noise, anomalies)
        self.leverages = 1 - self._bands.mean(np.einsum("bii->bi", to_noise))
        effect = NetworkField(
            self._times,
            self._bands.position,
            single(anomalies),
            single(weights),
            lasting @ means,
            np.empty(0),
            self._covariates,
            self._centre,
        )
        stations = effect.mapped(self._sites)
        stations[used] = own[:, :count]

        totals, at_all = np.zeros(stations.shape), np.zeros(len(used))
        at_all[used] = noises
        least = (noises * (1 + self.leverages))[:, None] + found.common
        totals[used] = np.maximum(found.variances, least)[:, :count]
        of_errors = np.mean(variances, axis=1) + mixed[:, -1]
        # A mean over time keeps the power at the lowest frequencies.
        memory = np.array(max(of_errors[:2].mean() / self._bands.mean(of_errors), 1) / 2)
        self._variances[key] = [
            NewSiteVariance(lasting_variance, float(of_means[-1])),
            StationVariance(self._times, single(totals), at_all, np.sqrt(memory)),
            KrigingVariance(
                self._times,
                single(self._bands.mean(np.array(variances))),
                single(self._bands.mean(np.array(to_maps) ** 2)),
                single(found.variances[:, :count]),
                single(found.common[:count]),
                self._bands.mean(mixed[:, -1]) * np.diag(kernels[-1]).mean(),
                memory,
            ),
        ]
        return replace(effect, stations=single(stations))

    def variances(self, effect: NetworkField, weights: Floats) -> list[Variance]:
        return self._variances[id(weights)]

    def edf(self, effect: NetworkField) -> float:
        used = self._used(self._weights)
        return float(self.leverages @ np.count_nonzero(self._layout.table()[used], axis=1))

    def describe(self, effect: NetworkField) -> list[str]:
        said = [
            "Gaps at a station are filled from the stations that have varied with it"
            + ", in square roots, which predicted withheld values better" * self.on_roots
            + "."
        ]
        if effect.varying.any():
            said.append("The effect of a covariate changes in time.")
        return said

    def _used(self, weights: Floats) -> Mask:
        return np.bincount(self._layout.site, weights, len(self._layout.sites)) > 0

    def _among(self, used: Mask) -> Floats:
        return self._kernels[:, used][:, :, used]

    def _table(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """For the stations with data: the mean in each cell, and its weight over the usual."""
        shape = len(self._layout.sites), self._length
        cell = self._layout.site.astype(np.intp) * self._length + self._date
        total, sums = (
            np.bincount(cell, v, np.prod(shape)).reshape(shape)[self._used(weights)]
            for v in (weights, weights * values)
        )
        return sums / (total + 1e-300), np.minimum(total / self._usual, 1)

    def _learned(
        self, values: Floats, weights: Floats, on_roots: bool
    ) -> tuple[LearnedCovariance, float]:
        """The second is what was taken from the values before their roots were."""
        lowest = float(values[weights > 0].min()) * on_roots
        table, relative = self._table(values - lowest, weights)
        table, kernels = np.sqrt(table) if on_roots else table, self._among(self._used(weights))
        return LearnedCovariance(table, relative, kernels, self._regressors), lowest

    def _completion(self, learned: LearnedCovariance, lowest: float) -> Completion:
        found = learned.completion(squared=self.on_roots)
        self.iterations = learned.iterations
        return replace(found, values=found.values + lowest, draw=found.draw + lowest)

    def _of_means(
        self, means: Floats, anomalies: Floats, used: Mask, say: float = 0.5
    ) -> tuple[Floats, Floats]:
        """The kernels' weights for the stations' means, and their precision matrix.

        One mean each says little about the range, so the maps of all dates have a `say`. A
        station whose mean is far from its neighbours', as on a summit, gets a larger nugget.
        """
        centred, departures = means - means.mean(), anomalies - anomalies.mean(axis=0)
        size = float(centred @ centred) + 1e-3 * float(np.mean(anomalies**2)) + 1e-100
        of_dates = departures @ departures.T + 1e-100 * np.eye(len(means))
        spectrum = (1 - say) * np.outer(centred, centred) + say * size * of_dates / np.trace(
            of_dates
        )
        spectra = (spectrum + size / len(means) * (1 + 1e-6 * np.eye(len(means))))[None]
        mixture = KernelMixture(self._among(used), spectra)
        mixture.maximise_likelihood(spectra, 12)
        mixture.minimise_loo_error(spectra)
        mixture.free_the_level()
        weights = mixture.weights[0]
        for _ in range(2):
            precision = np.linalg.inv(mixture.covariances[0])
            usual = 1 / np.diag(precision) - weights[-1] * (mixture.nuggets - 1)
            squares = (precision @ centred / np.diag(precision)) ** 2 / usual + 1e-6
            excess = np.maximum(squares / squares.mean() - 1, 0) / (TAIL_FREEDOM + 1)
            mixture.nuggets = 1 + excess * usual / weights[-1]
        scale = squares.mean()
        return scale * weights, np.linalg.inv(mixture.covariances[0]) / scale

    def _kriging(self, weights: Floats, precision: Floats, used: Mask) -> tuple[Floats, Floats]:
        """For a mixture of the fields: the (N, stations) weights, and the (N,) variance left."""
        across = np.tensordot(weights, self._across, 1)[:, used]
        found = across @ precision
        return found, np.maximum(weights @ self._at_nodes - np.sum(found * across, axis=1), 0)
