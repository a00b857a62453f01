"""Interactions on a table of sites by dates, with the precision matrix J = J_space ⊗ J_time.

A site borrows from its neighbours how they changed, not only what they are. The gaps in the table
are predicted jointly, once. They belong to the data, so no estimate depends on what is asked for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats, Mask, Sparse
from ..fit import Arrays
from .axis import Axis
from .field import Course
from .neighbours import Spots
from .precision import conjugate_gradients
from .stencils import weighted_sums
from .survey import Survey

_AXES = "space", "time", "level"
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Product:
    """A level for each date, plus anomalies: a level can jump while the pattern persists."""

    survey: Survey
    space: Axis
    time: Axis
    level: Axis
    anomalies: Floats  # (S, D), gaps filled
    doubt: Floats  # (S, D), the share of the anomalies' variance that is left; 0 where observed

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Product:
        levels, table, seen = _split(survey)
        space = Axis.tuned(kernel, survey.sites, table, seen)
        time = Axis.tuned(kernel, survey.dates, table.T, seen.T)
        level = Axis.tuned(kernel, survey.dates, levels[:, None], np.ones((len(levels), 1), bool))
        return cls._filled(survey, space, time, level)

    @classmethod
    def restored(cls, survey: Survey, settings: Mapping[str, Any], arrays: Arrays) -> Product:
        space, time, level = (Axis.restored(settings[name]) for name in _AXES)
        return cls(survey, space, time, level, arrays["anomalies"], arrays["doubt"])

    def on(self, survey: Survey) -> Product:
        return self._filled(survey, self.space, self.time, self.level)

    @property
    def variance(self) -> float:
        return sum(self._variances)

    def at(self, spots: Spots) -> Course:
        survey, (level_variance, variance) = self.survey, self._variances
        space, space_share = self.space.stencil(survey.sites, survey.sites.around(spots))

        def course(t: Floats) -> tuple[Floats, Floats]:
            near = survey.around(t)
            time, time_share = self.time.stencil(survey.dates, near)
            level, level_share = self.level.stencil(survey.dates, near)
            anomaly, doubt = weighted_sums([self.anomalies, self.doubt], space, time, t)
            known = (1 - space_share) * (1 - time_share.reshape(t.shape)) * (1 - doubt)
            return (
                (level @ self._levels).reshape(t.shape) + anomaly,
                level_variance * level_share.reshape(t.shape) + variance * (1 - known),
            )

        return course

    def settings(self) -> dict[str, Any]:
        return {name: asdict(getattr(self, name)) for name in _AXES}

    def to_arrays(self) -> Arrays:
        return {"anomalies": self.anomalies, "doubt": self.doubt}

    @classmethod
    def _filled(cls, survey: Survey, space: Axis, time: Axis, level: Axis) -> Product:
        _, table, seen = _split(survey)
        in_space, in_time = space.couplings(survey.sites), time.couplings(survey.dates)
        table[~seen] = _gaps(space.precision(in_space), time.precision(in_time), table, ~seen)
        # Were a gap a block of sites by dates, its variance would be such a product exactly.
        doubt = space.spread(in_space @ seen) * time.spread(in_time @ seen.T).T
        return cls(survey, space, time, level, table, np.where(seen, 0, doubt))

    @cached_property
    def _levels(self) -> Floats:
        return _levels(self.survey)

    @cached_property
    def _variances(self) -> tuple[float, float]:
        anomalies = self.survey.value - self._levels[self.survey.date]
        return float(np.mean(self._levels**2)), float(np.mean(anomalies**2))


def _levels(survey: Survey) -> Floats:
    sums = np.bincount(survey.date, survey.weight * survey.value)
    return sums / np.bincount(survey.date, survey.weight)


def _split(survey: Survey) -> tuple[Floats, Floats, Mask]:
    """The dates' levels, the table of anomalies with zeros in its gaps, and where it has values."""
    levels, layout = _levels(survey), survey.layout
    return levels, layout.table(survey.value - levels[survey.date]), layout.table() > 0


def _gaps(space: Sparse, time: Sparse, table: Floats, missing: Mask) -> Floats:
    """−J_GG⁻¹ J_GS x, (20), where the prediction set G is the gaps."""
    gaps, padded = np.flatnonzero(missing), np.zeros(table.shape)
    transposed = np.ravel_multi_index(np.nonzero(missing)[::-1], table.shape[::-1])

    def at_gaps(values: Floats) -> Floats:
        image: Floats = (time @ (space @ values).T).ravel()[transposed]
        return image

    def within_gaps(values: Floats) -> Floats:
        padded.ravel()[gaps] = values
        return at_gaps(padded)

    diagonal = np.outer(space.diagonal(), time.diagonal())[missing]
    return conjugate_gradients(within_gaps, diagonal, -at_gaps(table), _TOLERANCE)
