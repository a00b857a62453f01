"""The background of a whole series, found in a few passes over it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...feedback import raise_if_cancelled, set_progress
from ...fem.time import nearest_knots
from ...field.backfitting import DOUBT, SWEEPS, trusted
from ...field.matern import SiteMaps
from ...field.site_ar1 import MEMORY, Drift, DriftModel
from ...field.site_effects import DATES_FOR_GAIN, Background, BackgroundModel, Rhythms
from ...observations import Layout, Observations
from .series import ChunkedObservations

_SETTLED = 0.01  # a change of the strengths in one pass, as a share of their size
_STRETCH = 1000  # knots


@dataclass(frozen=True, eq=False)
class Evidence:
    """What some values say about each site's strengths: its least-squares equations."""

    grams: Floats  # (S, K, K)
    right: Floats  # (S, K)

    @classmethod
    def of(cls, layout: Layout, departures: Floats, weights: Floats, courses: Floats) -> Evidence:
        """`departures` are from the common level, and `courses` the (D, K) rhythms."""
        cells, size = (layout.site, layout.date), courses.shape[1]
        pairs = (courses[:, :, None] * courses[:, None, :]).reshape(len(courses), -1)
        grams = sparse.coo_matrix((weights, cells), layout.shape) @ pairs
        right = sparse.coo_matrix((weights * departures, cells), layout.shape) @ courses
        return cls(grams.reshape(-1, size, size), right)

    def plus(self, other: Evidence) -> Evidence:
        return Evidence(self.grams + other.grams, self.right + other.right)

    def solved(self, usual_weight: float) -> tuple[Floats, Floats]:
        """The (S, K) strengths, and how far each site is to be trusted."""
        count = np.maximum(self.grams[:, 0, 0] / usual_weight, 0)
        doubt = usual_weight * np.diag([1e-6] + [DOUBT] * (self.right.shape[1] - 1))
        strengths = np.linalg.solve(self.grams + doubt, self.right[:, :, None])[:, :, 0]
        trust = trusted(count)
        return strengths - trust @ strengths / trust.sum(), trust


@dataclass(frozen=True, eq=False)
class Survey:
    """The sites' strengths and the common level, found in turns as `BackgroundModel` does."""

    rhythms: Rhythms
    evidence: Evidence
    level: Floats  # (D,)
    date_weights: Floats  # (D,)

    @classmethod
    def of(cls, series: ChunkedObservations, knots: Floats, year: float | None) -> Survey:
        period = nearest_knots(knots, series.times)
        cycles = Rhythms.seen_in(series.times[series.at_date > 0], year)
        constant = Rhythms(cycles.names[:1], np.empty(0), np.empty(0), np.empty(0))
        first, offsets = _settled(series, period, constant, np.zeros((len(series.at_site), 1)))
        rhythms = cycles
        if len(knots) >= DATES_FOR_GAIN:
            total = np.bincount(period, first.date_weights)
            times, level = (
                np.bincount(period, first.date_weights * v)[total > 0] / total[total > 0]
                for v in (series.times, first.level)
            )
            rhythms = cycles.with_level(times, level)
        start = np.pad(offsets, ((0, 0), (0, len(rhythms.group) - 1)))
        return _settled(series, period, rhythms, start)[0]


class SeriesBackground(BackgroundModel):
    """For trial fits to a sample of the series. It lacks only the values that they withhold."""

    def __init__(
        self,
        series: ChunkedObservations,
        survey: Survey,
        sample: Observations,
        maps: SiteMaps,
        knots: Floats,
    ) -> None:
        super().__init__(sample.layout, maps, knots, None)
        self._survey, self._sample = survey, sample
        level = survey.level[np.searchsorted(series.times, sample.layout.times)]
        self._departures = sample.value - level[sample.layout.date]
        self._usual_weight = float(survey.date_weights.sum() / len(series))

    def _strengths(
        self, values: Floats, weights: Floats, rhythms: Rhythms | None
    ) -> tuple[Rhythms, list[Floats], Floats]:
        rhythms, layout = self._survey.rhythms, self._sample.layout
        change = weights - self._sample.weights
        withheld = Evidence.of(layout, self._departures, change, rhythms.values(layout.times))
        strengths, trust = self._survey.evidence.plus(withheld).solved(self._usual_weight)
        return rhythms, [strengths[:, rhythms.group == g] for g in range(len(rhythms.names))], trust


def whole_drift(
    found: Background, model: DriftModel, series: ChunkedObservations, knots: Floats
) -> tuple[Drift, Drift]:
    """The drifts through all the series and their variances, found a stretch at a time."""
    steady, margin, pieces = replace(found, drift=None), round(4 * MEMORY), []
    for first in range(0, len(knots), _STRETCH):
        raise_if_cancelled()
        start = max(first - margin, 0)
        some = knots[start : first + _STRETCH + margin]
        data = series.between(some[0], some[-1])
        rest = steady.rest(data.value, series.sites.matrix, data.layout)
        drift = model.fit(data.layout, some, rest, data.weights)
        variance = model.variance(data.layout, some, data.weights)
        pieces.append(
            np.stack([drift.values, variance.values])[..., first - start :][..., :_STRETCH]
        )
    drifts, variances = np.concatenate(pieces, axis=-1)
    return Drift(knots, drifts), Drift(knots, variances)


def _settled(
    series: ChunkedObservations, period: Ints, rhythms: Rhythms, strengths: Floats
) -> tuple[Survey, Floats]:
    for _ in range(SWEEPS):
        survey, earlier = _swept(series, period, rhythms, strengths), strengths
        strengths, trust = survey.evidence.solved(float(survey.date_weights.sum()) / len(series))
        change, size = (np.sum(trust @ s**2) for s in (strengths - earlier, strengths))
        if change <= _SETTLED**2 * size:
            break
    return survey, strengths


def _swept(
    series: ChunkedObservations, period: Ints, rhythms: Rhythms, strengths: Floats
) -> Survey:
    """One pass: the level that these strengths leave, and the evidence given that level."""
    courses, dates = rhythms.values(series.times), len(series.times)
    level, date_weights = np.zeros(dates), np.zeros(dates)
    evidence = Evidence(np.zeros((*strengths.shape, strengths.shape[1])), np.zeros_like(strengths))
    for data in series.blocks(period):
        set_progress(0.0)
        layout, weights = data.layout, np.ascontiguousarray(data.weights)
        table = sparse.coo_matrix((weights, (layout.date, layout.site)), layout.shape[::-1])
        totals = np.bincount(layout.date, weights, dates)
        rest = np.bincount(layout.date, weights * data.value, dates)
        rest -= np.sum((table @ strengths) * courses, axis=1)
        found = (np.bincount(period, rest) / (np.bincount(period, totals) + 1e-300))[period]
        evidence = evidence.plus(
            Evidence.of(layout, data.value - found[layout.date], weights, courses)
        )
        level += found
        date_weights += totals
    return Survey(rhythms, evidence, level, date_weights)
