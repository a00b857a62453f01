"""The mean m_x of the field: a trend that all sites share, and each site's offset from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from ...arrays import Floats, Ints
from ...errors import InputError
from ...field.backfitting import backfit, cross_table
from ...field.covariates import check_covariates
from ...observations import Observations
from .cells import CellData
from .interactions import Evaluator
from .neighbours import Neighbours
from .product import KroneckerFactor

_BLOCKS = 16  # in space and in time; errors are taken to be independent only between blocks


def harmonics(t: Floats, year: float | None) -> Floats:
    """A constant and, given the length of a year, two annual harmonics, along a new last axis."""
    angles = [] if year is None else [2 * np.pi * k * t / year for k in (1, 2)]
    waves = [wave(angle) for angle in angles for wave in (np.cos, np.sin)]
    return np.stack([np.ones(t.shape), *waves], axis=-1)


def shows_seasons(times: Floats, year: float) -> bool:
    """Whether the dates go round the year about twice, and leave no season unseen."""
    phases = np.sort(times % year)
    unseen = np.diff(phases, append=phases[0] + year).max()
    return bool(len(times) >= 12 and np.ptp(times) > 1.75 * year and unseen < year / 4.5)


@dataclass(frozen=True, eq=False)
class Trend:
    """A constant, annual harmonics and the effect of covariates."""

    year: float | None
    cycle: Floats  # of the harmonics, the constant first
    beta: Floats  # of the covariates

    @classmethod
    def fitted(cls, data: Observations, year: float | None) -> Trend:
        design, centre, scale = _design(data, year)
        root, origin = np.sqrt(data.weights), np.median(data.value)
        solution = np.linalg.lstsq(design * root[:, None], (data.value - origin) * root, 1e-9)[0]
        cycle, beta = np.split(solution, [len(solution) - len(scale)])
        cycle[0] += origin - beta / scale @ centre
        return cls(year, cycle, beta / scale)

    def __call__(self, t: Floats, covariates: Floats | None) -> Floats:
        return harmonics(t, self.year) @ self.cycle + (
            0 if covariates is None else covariates @ self.beta
        )

    def coefficients(self, data: Observations) -> list[dict[str, float]]:
        """The covariates' effects, with errors that allow for correlation in space and in time."""
        if not len(self.beta):
            return []
        check_covariates(np.hstack([data.covariates, harmonics(data.t, self.year)[:, 1:]]))
        design, _, scale = _design(data, self.year)
        weighted = design * data.weights[:, None]
        gram = weighted.T @ design
        if len(data) <= len(gram):
            raise InputError("There are too few values for so many covariates. Leave some out.")
        scores = weighted * (data.value - self(data.t, data.covariates))[:, None]
        influence = np.linalg.solve(gram, scores.T)[-len(scale) :] / scale[:, None]
        groupings = [g for g in (_patches(data), _ranked(data.t, _BLOCKS)) if g.any()]
        jackknives = [_jackknife(design, weighted, scores, g) for g in groupings]
        variances = [
            np.sum(influence**2, axis=1),
            *(j[-len(scale) :] / scale**2 for j in jackknives),
        ]
        error = np.sqrt(np.max(variances, axis=0))
        freedom = min((g.max() for g in groupings), default=len(data) - len(gram))
        half = stdtrit(freedom, 0.975) * error
        p_value = 2 * stdtr(freedom, -np.abs(self.beta) / np.maximum(error, 1e-100))
        names = "estimate", "std_error", "lower", "upper", "p_value"
        table = np.column_stack([self.beta, error, self.beta - half, self.beta + half, p_value])
        return [dict(zip(names, row)) for row in table.tolist()]


def _design(data: Observations, year: float | None) -> tuple[Floats, Floats, Floats]:
    """The harmonics and the standardised covariates, with the centre and scale of those."""
    centre, varies = data.covariates.mean(axis=0), np.ptp(data.covariates, axis=0) > 0
    scale = np.where(varies, data.covariates.std(axis=0), np.inf)
    return np.hstack([harmonics(data.t, year), (data.covariates - centre) / scale]), centre, scale


def _jackknife(design: Floats, weighted: Floats, scores: Floats, block: Ints) -> Floats:
    """The variance of the coefficients, from how they move when each block is left out."""
    gram, moves = weighted.T @ design, []
    for rows in (block == label for label in range(block.max() + 1)):
        rest = gram - weighted[rows].T @ design[rows]
        moves.append(np.linalg.lstsq(rest, scores[rows].sum(axis=0), 1e-12)[0])
    variance: Floats = (len(moves) - 1) * np.var(moves, axis=0)
    return variance


def _patches(data: Observations) -> Ints:
    side = round(_BLOCKS**0.5)
    return np.unique(_ranked(data.x, side) * side + _ranked(data.y, side), return_inverse=True)[1]


def _ranked(values: Floats, count: int) -> Ints:
    """Labels of at most `count` runs, each with as many distinct values."""
    distinct, rank = np.unique(values, return_inverse=True)
    return rank * min(count, len(distinct)) // len(distinct)


@dataclass(frozen=True, eq=False)
class SiteOffsets:
    """What sets a site apart from the others at all times: a level, and its own seasons."""

    year: float | None
    axis: KroneckerFactor  # carries the offsets to other places
    coefficients: Floats  # (S, terms)

    @classmethod
    def tuned(cls, cells: CellData, kernel: str, year: float | None) -> SiteOffsets:
        coefficients = _coefficients(cells, year)
        seen = np.ones(coefficients.shape, dtype=bool)
        return cls(
            year, KroneckerFactor.tuned(kernel, cells.sites, coefficients, seen), coefficients
        )

    def on(self, cells: CellData) -> SiteOffsets:
        return SiteOffsets(self.year, self.axis, _coefficients(cells, self.year))

    @property
    def variance(self) -> float:
        squares = np.mean(self.coefficients**2, axis=0)
        return float(squares[0] + squares[1:].sum() / 2)

    def removed_from(self, cells: CellData) -> CellData:
        terms = harmonics(cells.times, self.year)[cells.date]
        return replace(cells, value=cells.value - (terms * self.coefficients[cells.site]).sum(1))

    def at(self, cells: CellData, near: Neighbours) -> Evaluator:
        stencil, share = self.axis.stencil(cells.sites, near)
        coefficients, variance = stencil @ self.coefficients, self.variance * share
        return lambda t: (np.einsum("...k,...k", harmonics(t, self.year), coefficients), variance)


def _coefficients(cells: CellData, year: float | None) -> Floats:
    """Site by site, net of each date's level, which gaps would leak into them."""
    terms, table = (
        harmonics(cells.times, year),
        cross_table(cells.layout, cells.value, cells.weight),
    )
    return backfit(lambda: [table], terms, np.arange(len(terms))).coefficients()
