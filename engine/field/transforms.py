"""Scales on which skewed values are fitted, and the way back from each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..fem.operator import Equation
from ..selection.scores import Z95

INTERVALS = "std_error", "lower", "upper", "obs_lower", "obs_upper"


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

    def spread(self, centre: Floats, variance: Floats, noise: Floats) -> Floats:
        """The standard deviation of `mean(z, noise)`, where z has this centre and variance."""
        return np.sqrt(variance)

    def slope(self, values: Floats) -> Floats:
        """How far these values move with a unit on this scale."""
        return 1 + 0 * values


class _Log(Transform):
    name = "log"

    def forward(self, values: Floats) -> Floats:
        if (values <= 0).any():
            raise InputError(
                f"{np.sum(values <= 0):,} values are zero or less, and have no logarithm. Use "
                "--transform sqrt, which takes zeros, or --minimum 0 with no transform."
            )
        return np.log(values)

    def mean(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.asarray(np.exp(np.minimum(centre + variance / 2, 80)))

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

    def expected(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.clip(self.transform.mean(centre, variance), *self.bounds)

    def columns(self, centre: Floats, variance: Floats, noise: Floats) -> dict[str, Floats]:
        mean, reach = self.transform.mean, Z95 * np.sqrt(variance)
        wider = Z95 * np.sqrt(variance + noise)
        # Far from all data, the variance must not lift a back-transformed mean without limit.
        capped = np.minimum(variance, np.minimum(self.variance, 4 * Z95**2))
        values = {
            "estimate": mean(centre, capped + noise),
            "lower": mean(centre - reach, noise),
            "upper": mean(centre + reach, noise),
            "obs_lower": mean(centre - wider, 0.0),
            "obs_upper": mean(centre + wider, 0.0),
        }
        values = {name: np.clip(value, *self.bounds) for name, value in values.items()}
        values["std_error"] = self.transform.spread(centre, variance, noise)
        return {name: values[name] for name in ("estimate", *INTERVALS)}
