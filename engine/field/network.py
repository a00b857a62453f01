"""The model of a network of stations with long, regular records, solved at the network's size.

The learned covariance fills the stations' gaps. Maps are kriged from the complete records, band by
band, under Matérn fields on the mesh whose weights best predict each station from the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import fft

from ..arrays import Floats, Mask
from ..fem.time import nearest_knots
from ..observations import Layout
from ..selection.thresholds import (
    LARGEST_NETWORK,
    SHORTEST_RECORD,
    TABLE_FILL,
)
from .kriging import Kriging, StationKernels
from .learned_covariance import Completion, LearnedCovariance
from .network_field import KrigingVariance, NetworkField, StationVariance, on_scales
from .parts import Part, PartialFit, Variance
from .problem import Problem
from .site_effects import NewSiteVariance, Regressors
from .spectra import Bands, single

_MOST_NODES, _MOST_CELLS, _MOST_MAPPED = 3000, 4e6, 6e7  # dense arrays must fit into memory
_SAY_IN_BETA = 0.1  # of the dates' maps: a coefficient's error must rest on the means themselves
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

    on_roots = False  # whether gaps are filled in square roots
    iterations = 0  # the most of any solve

    def __init__(self, problem: Problem, year: float | None) -> None:
        data, time = problem.data, problem.model.time
        self._layout, self._sites, self._weights = data.layout, problem.sites, problem.weights
        self._times, count = time.knots, len(time.knots)
        self._date = nearest_knots(time.knots, data.layout.times)[data.layout.date]
        length = 2 * fft.next_fast_len((count + min(_PADDING, count // 8)) // 2 + 1)
        padded = np.r_[time.knots, time.knots[-1] + time.step * np.arange(1, 1 + length - count)]
        self._bands = Bands.for_length(length)
        self._regressors = Regressors.of_cycles(data.layout.times, year).values(padded)

        self._centre = np.average(data.covariates, 0, problem.weights)
        at_sites = np.zeros((len(data.layout.sites), len(self._centre)))
        at_sites[data.layout.site] = centred = data.covariates - self._centre
        changes = np.abs(at_sites[data.layout.site] - centred).max(axis=0)
        self._is_steady = changes <= 1e-9 * np.ptp(centred, axis=0)
        self._covariates = at_sites * self._is_steady
        self._kernels = StationKernels(problem.sites, self._covariates)
        # Both by the identity of a fit's weights.
        self._completions: dict[int, Completion] = {}
        self._variances: dict[int, list[Variance]] = {}

    def regress(self, values: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """β by generalised least squares, and its covariance.

        A covariate counts by its changes at each station, and by the differences between stations.
        """
        used, constant = self._used(self._weights), self._regressors[:, :1]
        tables, weights = zip(*(self._table(c, self._weights) for c in (*covariates.T, values)))
        # The means' variance is measured about a fit that takes some degrees of freedom.
        freedom = max(used.sum() - 1 - self._is_steady.sum(), 0.1) / used.sum()
        net = np.r_[-np.linalg.lstsq(covariates, values, rcond=None)[0], 1]
        for _ in range(1 if self._is_steady.all() else 2):  # the spectra depend on β in their turn
            rest = np.tensordot(net, tables, 1)
            learned = LearnedCovariance(rest, weights[0], self._kernels.among(used), constant)
            lasting, anomalies = zip(*map(learned.split, tables))
            means, filled = (
                np.array(lasting)[..., 0],
                np.array(list(map(learned.filled, anomalies))),
            )
            within = np.tensordot(filled, learned.whitened(filled), ((1, 2), (1, 2)))
            for _ in range(2):  # and so does the means' covariance
                rest = np.tensordot(net, filled, 1)
                between = self._kernels.of_means(net @ means, rest, used, _SAY_IN_BETA).precision
                information = within + freedom * means @ between @ means.T
                covariance = np.linalg.pinv(information[:-1, :-1], hermitian=True)
                net = np.r_[-covariance @ information[:-1, -1], 1]
        return -net[:-1], covariance

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        """Whether to fill gaps in square roots, as suits skewed values, and the maps' kernels."""
        first, site = trials[0], self._layout.site
        values, measured = first.values, self._used(first.weights)
        known = first.withheld & measured[site]
        cells = (np.cumsum(measured) - 1)[site[known]], self._date[known]
        plain, _ = best = self._learned(values, first.weights, False)
        if np.mean((values - values.mean()) ** 3) > 0:
            roots, lowest = tried = self._learned(values, first.weights, True)
            estimates = np.maximum(roots.values[cells], 0) ** 2 + lowest, plain.values[cells]
            if np.less(*(np.abs(values[known] - each).sum() for each in estimates)):
                self.on_roots, best = True, tried
        self._completions[id(first.weights)] = self._completion(*best)

        whole = self._completion(*self._learned(values, self._weights, self.on_roots))
        self._completions[id(self._weights)] = whole
        # Expected values are too smooth: a station with long gaps would seem easy to predict.
        scales = on_scales(whole.draw, float(whole.values.min()))
        self._mixtures = [
            self._kernels.tune(self._bands, self._centred(each)[1], self._used(self._weights))
            for each in islice(scales, 2 if self.on_roots and not self._centre.size else 1)
        ]
        return True

    def fit(self, so_far: PartialFit) -> NetworkField:
        key, used, bands = id(so_far.weights), self._used(so_far.weights), self._bands
        found = self._completions.pop(key, None)
        if found is None:
            found = self._completion(*self._learned(so_far.values, so_far.weights, self.on_roots))
        records, scales = single(found.values), []
        for mixture, scale in zip(self._mixtures, on_scales(records)):
            means, anomalies = self._centred(scale.astype(float))
            of_means = self._kernels.of_means(means, anomalies, used)
            of_bands = self._kernels.of_bands(mixture, self._used(self._weights), used)
            scales.append((anomalies, of_means, of_bands, of_means.weights @ means))
        anomalies, of_means, of_bands, _ = scales[0]
        effect = NetworkField(
            self._times,
            bands.position,
            records,
            single(np.array([each[2].weights for each in scales])),
            np.array([each[3] for each in scales]),
            np.empty(0),
            self._covariates,
            self._centre,
        )

        # The nugget of the quickest changes is noise, as far as each band has room for it.
        noises = np.minimum(of_bands.nuggets, of_bands.nuggets[-1])
        to_noise = noises[:, :, None] * of_bands.precision
        self._leverages = 1 - bands.mean(np.einsum("bii->bi", to_noise))
        own = found.values - (found.variances == 0) * bands.filtered(to_noise, anomalies)
        stations = effect.mapped(self._sites)
        stations[used] = own[:, : len(self._times)]
        self._variances[key] = [
            NewSiteVariance(of_means.variances, float(of_means.nuggets.mean())),
            *self._variances_in_time(found, of_bands, bands.mean(noises), used),
        ]
        return replace(effect, stations=single(stations))

    def variances(self, effect: NetworkField, weights: Floats) -> list[Variance]:
        return self._variances[id(weights)]

    def edf(self, effect: NetworkField) -> float:
        cells = np.count_nonzero(self._layout.table(), axis=1)
        return float(self._leverages @ cells[cells > 0])

    def describe(self, effect: NetworkField) -> list[str]:
        scale = ", in square roots, which predicted withheld values better" * self.on_roots
        said = [f"Gaps at a station are filled from the stations that have varied with it{scale}."]
        return said + ["The effect of a covariate changes in time."] * bool(effect.varying.any())

    def _used(self, weights: Floats) -> Mask:
        return np.bincount(self._layout.site, weights, len(self._layout.sites)) > 0

    def _centred(self, table: Floats) -> tuple[Floats, Floats]:
        means = table[:, : len(self._times)].mean(axis=1)
        return means, table - means[:, None]

    def _table(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """For the stations with data: the mean in each cell, and its weight over the usual."""
        shape = len(self._layout.sites), len(self._regressors)
        cell = np.ravel_multi_index((self._layout.site, self._date), shape)
        total, sums = (
            np.bincount(cell, v, np.prod(shape)).reshape(shape)[self._used(weights)]
            for v in (weights, weights * values)
        )
        return sums / (total + 1e-300), np.minimum(total / np.median(self._weights), 1)

    def _learned(
        self, values: Floats, weights: Floats, on_roots: bool
    ) -> tuple[LearnedCovariance, float]:
        """The second is what was taken from the values before their roots were."""
        lowest = float(values[weights > 0].min()) * on_roots
        table, relative = self._table(values - lowest, weights)
        table = np.sqrt(table) if on_roots else table
        kernels = self._kernels.among(self._used(weights))
        return LearnedCovariance(table, relative, kernels, self._regressors), lowest

    def _completion(self, learned: LearnedCovariance, lowest: float) -> Completion:
        found = learned.completion(squared=self.on_roots)
        self.iterations = max(self.iterations, learned.iterations)
        return replace(found, values=found.values + lowest, draw=found.draw + lowest)

    def _variances_in_time(
        self, found: Completion, of_bands: Kriging, noises: Floats, used: Mask
    ) -> list[Variance]:
        bands, count, nodes = self._bands, len(self._times), of_bands.variances.shape[1]
        totals, at_stations = np.zeros((len(used), count)), np.zeros(len(used))
        where_seen = (noises * (1 + self._leverages))[:, None] + found.common
        totals[used], at_stations[used] = np.maximum(found.variances, where_seen)[:, :count], noises
        # A mean over time keeps the errors' power at low frequencies. The lowest band has lost some
        # to the stations' means, and the nugget's noise would hide how long the rest lasts.
        nuggets = of_bands.nuggets.mean(axis=1)
        powers = of_bands.variances.mean(axis=1) + np.outer([0, 1], nuggets)
        memory = np.array(max(1, *(power[:3].max() / bands.mean(power) for power in powers)) / 2)
        between = KrigingVariance(
            self._times,
            single(bands.mean(of_bands.variances)),
            single(bands.mean(of_bands.weights[:, :nodes] ** 2)),
            single(found.variances[:, :count]),
            single(found.common[:count]),
            bands.mean(nuggets),
            noises.mean() / bands.mean(nuggets),
            memory,
        )
        return [StationVariance(self._times, single(totals), at_stations, np.sqrt(memory)), between]
