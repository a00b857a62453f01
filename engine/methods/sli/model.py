"""The sum of the parts: a trend, the sites' offsets, and a field of local interactions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...arrays import Arrays, Floats
from ...observations import Observations
from .cells import Survey
from .composite import Composite
from .field import Course, Field
from .geodesic import Water
from .neighbours import Spots
from .offsets import Offsets
from .product import Axis, Product
from .separable import Separable
from .trend import Trend

FIELDS: dict[str, type[Field]] = {
    "product": Product,
    "separable": Separable,
    "composite": Composite,
}
_VISITS = 4  # values per site, from which on a site has an offset of its own


@dataclass(frozen=True, eq=False)
class Model:
    metric: str
    trend: Trend
    offsets: Offsets | None
    field: Field

    @classmethod
    def tuned(
        cls,
        data: Observations,
        sites: Spots,
        water: Water | None,
        metric: str,
        kernel: str,
        year: float | None,
    ) -> Model:
        trend, survey = _detrended(data, sites, water, year)
        offsets = None
        if len(survey) >= _VISITS * len(survey.sites) > _VISITS:
            offsets = Offsets.tuned(survey, kernel, year)
            survey = offsets.removed_from(survey)
        return cls(metric, trend, offsets, FIELDS[metric].tuned(survey, kernel))

    def on(self, data: Observations, sites: Spots) -> Model:
        """The same interactions, with other data."""
        trend, survey = _detrended(data, sites, self.water, self.trend.year)
        offsets = self.offsets and self.offsets.on(survey)
        survey = offsets.removed_from(survey) if offsets else survey
        return Model(self.metric, trend, offsets, self.field.on(survey))

    @property
    def water(self) -> Water | None:
        return self.field.survey.sites.water

    @property
    def variance(self) -> float:
        """Of an estimate far from all data."""
        return self.field.variance + (self.offsets.variance if self.offsets else 0.0)

    def mean_at(self, spots: Spots, covariates: Floats | None) -> Course:
        """The trend and the offsets."""
        if self.offsets is None:
            return lambda t: (self.trend(t, covariates), np.zeros(()))
        survey = self.field.survey
        offsets = self.offsets.at(survey, survey.sites.around(spots))

        def course(t: Floats) -> tuple[Floats, Floats]:
            offset, variance = offsets(t)
            return self.trend(t, covariates) + offset, variance

        return course

    def at(self, spots: Spots, covariates: Floats | None) -> Course:
        """The estimate, and the share of the variance that it leaves."""
        mean_at, field_at = self.mean_at(spots, covariates), self.field.at(spots)

        def course(t: Floats) -> tuple[Floats, Floats]:
            (mean, mean_variance), (departure, variance) = mean_at(t), field_at(t)
            return mean + departure, (mean_variance + variance) / (self.variance or 1.0)

        return course

    def settings(self) -> dict[str, Any]:
        return {
            "metric": self.metric,
            "year": self.trend.year,
            "offsets": self.offsets and asdict(self.offsets.axis),
            "field": self.field.settings(),
        }

    def to_arrays(self) -> Arrays:
        return {
            "cycle": self.trend.cycle,
            "beta": self.trend.beta,
            **({"offsets": self.offsets.coefficients} if self.offsets else {}),
            **self.field.survey.to_arrays(),
            **self.field.to_arrays(),
        }

    @classmethod
    def restored(cls, settings: Mapping[str, Any], arrays: Arrays, water: Water | None) -> Model:
        metric, year, axis = settings["metric"], settings["year"], settings["offsets"]
        return cls(
            metric,
            Trend(year, arrays["cycle"], arrays["beta"]),
            axis and Offsets(year, Axis.restored(axis), arrays["offsets"]),
            FIELDS[metric].restored(Survey.from_arrays(arrays, water), settings["field"], arrays),
        )


def _detrended(
    data: Observations, sites: Spots, water: Water | None, year: float | None
) -> tuple[Trend, Survey]:
    trend = Trend.fitted(data, year)
    departures = data.value - trend(data.t, data.covariates)
    return trend, Survey.of(sites[data.layout.site], data.t, departures, data.weights, water)
