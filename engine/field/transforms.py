"""Scales on which skewed values are fitted, and the way back from each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats
from ..errors import InputError
from ..fem.operator import Equation
from ..selection.thresholds import FEW_ZEROS

UNBOUNDED = -np.inf, np.inf
CONFIDENCE = 0.95


class Transform:
    """The values as they are."""

    name = "none"

    def check(self, equation: Equation) -> None:
        if self.name != "none" and not equation.is_homogeneous:
            raise InputError("Sources and boundary values do not go with --transform. Omit one.")

    def forward(self, values: Floats) -> Floats:
        return values

    def mean(self, centre: Floats, variance: Floats | float) -> Floats:
        """In the values' units, of what is normal on this scale. A variance of zero inverts."""
        return centre

    def centre(self, mean: float, variance: Floats | float) -> Floats | float:
        """The inverse of `mean`, or minus infinity for a mean that is too low for any centre."""
        return mean

    def spread(self, centre: Floats, variance: Floats, noise: Floats) -> Floats:
        """The standard deviation of `mean(z, noise)`, where z has this centre and variance."""
        return np.sqrt(variance)

    def slope(self, values: Floats) -> Floats:
        """How far these values move with a unit on this scale."""
        return 1 + 0 * values


class _Log(Transform):
    name = "log"

    def forward(self, values: Floats) -> Floats:
        """A few zeros count as half of the lowest values."""
        positive = values[values > 0]
        if (values < 0).any() or len(positive) < (1 - FEW_ZEROS) * len(values):
            raise InputError(
                f"{np.sum(values <= 0):,} values are zero or less, and have no logarithm. Use "
                "--transform sqrt, which takes any number of zeros, or no transform."
            )
        if len(positive) < len(values):
            values = np.where(values > 0, values, np.quantile(positive, 0.01) / 2)
        return np.log(values)

    def mean(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.asarray(np.exp(np.minimum(centre + variance / 2, 80)))

    def centre(self, mean: float, variance: Floats | float) -> Floats | float:
        return math.log(mean) - variance / 2 if mean > 0 else -np.inf

    def spread(self, centre: Floats, variance: Floats, noise: Floats) -> Floats:
        return self.mean(centre, variance + noise) * np.sqrt(np.expm1(np.minimum(variance, 10)))

    def slope(self, values: Floats) -> Floats:
        return values


class _Root(Transform):
    name = "sqrt"

    def forward(self, values: Floats) -> Floats:
        if (values < 0).any():
            raise InputError(
                f"{np.sum(values < 0):,} values are negative, and have no square root. Leave out "
                "--transform, or name them with --nodata if they mark missing values."
            )
        return np.sqrt(values)

    def mean(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.asarray(np.maximum(centre, 0) ** 2 + variance)

    def centre(self, mean: float, variance: Floats | float) -> Floats | float:
        return np.where(mean >= variance, np.sqrt(np.maximum(mean - variance, 0)), -np.inf)

    def spread(self, centre: Floats, variance: Floats, noise: Floats) -> Floats:
        return np.asarray(np.sqrt(4 * np.maximum(centre, 0) ** 2 * variance + 2 * variance**2))

    def slope(self, values: Floats) -> Floats:
        return 2 * np.sqrt(values)


TRANSFORMS = {transform.name: transform for transform in (Transform(), _Log(), _Root())}


@dataclass(frozen=True, eq=False)
class BackTransform:
    """How fitted values become the user's."""

    transform: Transform
    bounds: tuple[float, float]
    variance: float  # of the transformed values
    confidence: float = CONFIDENCE  # of the intervals

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds on the scale of the fit."""
        low, high = (float(self.transform.centre(bound, 0.0)) for bound in self.bounds)
        return low, high

    def expected(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.clip(self.transform.mean(centre, variance), *self.bounds)

    def to_arrays(self) -> dict[str, Any]:
        return {
            "transform": self.transform.name,
            "bounds": self.bounds,
            "value_variance": self.variance,
            "confidence": self.confidence,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> BackTransform:
        low, high = arrays["bounds"].tolist()
        variance, confidence = arrays["value_variance"], arrays.get("confidence", CONFIDENCE)
        transform = TRANSFORMS[str(arrays["transform"])]
        return cls(transform, (low, high), float(variance), float(confidence))


UNCHANGED = BackTransform(TRANSFORMS["none"], UNBOUNDED, 0.0)


def checked_bounds(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    """With infinities for the limits that are None."""
    low, high = (limit if given is None else given for given, limit in zip(bounds, UNBOUNDED))
    if not low < high:
        raise InputError("The lower bound must be less than the upper one.")
    return low, high


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        hint = f" For {confidence:g}%, write {confidence / 100:g}." * (1 < confidence < 100)
        raise InputError(f"The confidence must lie between 0 and 1, and be neither.{hint}")
