"""What sets a site apart from the others at all times: a level, and its own seasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Floats
from .cells import Survey
from .field import Course
from .neighbours import Neighbours
from .product import Axis
from .trend import harmonics


@dataclass(frozen=True, eq=False)
class Offsets:
    year: float | None
    axis: Axis  # carries the offsets to other places
    coefficients: Floats  # (S, terms)

    @classmethod
    def tuned(cls, survey: Survey, kernel: str, year: float | None) -> Offsets:
        coefficients = _coefficients(survey, year)
        seen = np.ones(coefficients.shape, dtype=bool)
        return cls(year, Axis.tuned(kernel, survey.sites, coefficients, seen), coefficients)

    def on(self, survey: Survey) -> Offsets:
        return Offsets(self.year, self.axis, _coefficients(survey, self.year))

    @property
    def variance(self) -> float:
        squares = np.mean(self.coefficients**2, axis=0)
        return float(squares[0] + squares[1:].sum() / 2)

    def removed_from(self, survey: Survey) -> Survey:
        terms = harmonics(survey.times, self.year)[survey.date]
        return survey.with_values(survey.value - (terms * self.coefficients[survey.site]).sum(1))

    def at(self, survey: Survey, near: Neighbours) -> Course:
        stencil, share = self.axis.stencil(survey.sites, near)
        coefficients, variance = stencil @ self.coefficients, self.variance * share
        return lambda t: (np.einsum("...k,...k", harmonics(t, self.year), coefficients), variance)


def _coefficients(survey: Survey, year: float | None) -> Floats:
    """Ridge regressions, site by site, net of each date's level, which gaps would leak into them.

    Each term is shrunk by the ratio of the noise to its variance between the sites.
    """
    terms = harmonics(survey.times, year)
    count = terms.shape[1]
    weights = sparse.csr_matrix((survey.weight, (survey.site, survey.date)))
    gram = weights @ (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
    gram = gram.reshape(-1, count, count)
    # A date with one value cannot tell its level from the site's, so levels are shrunk a little.
    by_date = np.bincount(survey.date, survey.weight) + 0.5
    fitted, ridge = np.zeros(len(survey)), np.ones(count)
    for _ in range(8):
        level = np.bincount(survey.date, survey.weight * (survey.value - fitted)) / by_date
        net = survey.value - level[survey.date]
        sums = sparse.csr_matrix((survey.weight * net, (survey.site, survey.date))) @ terms
        inverse = np.linalg.inv(gram + np.diag(ridge))
        coefficients: Floats = np.einsum("sij,sj->si", inverse, sums)
        fitted = np.einsum("nk,nk->n", terms[survey.date], coefficients[survey.site])
        noise = np.mean(survey.weight * (net - fitted) ** 2)
        between = np.mean(coefficients**2 + noise * np.einsum("sii->si", inverse), axis=0)
        ridge = np.clip(noise / np.maximum(between, 1e-100), 0.01, 1e6)
    return coefficients
