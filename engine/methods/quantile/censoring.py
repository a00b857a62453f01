"""Values that pile up at a limit, as on dry days or at an instrument's detection limit."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...field.transforms import Transform
from ...selection.distribution import is_point_mass


def censored(
    values: Floats, transform: Transform, given: tuple[float | None, float | None], detect: bool
) -> tuple[Floats, tuple[float, float], list[str]]:
    """The values to fit, the bounds of the maps, and what was assumed.

    With `detect`, a point mass is moved beyond its limit, and the maps are cut off there. That
    changes no true quantile, but a smooth field nearby now gives the limit exactly. The larger the
    mass, the further it moves.
    """
    fitted = transform.forward(values)
    moved, limits, said = fitted.copy(), [], []
    sides = (values.argmin(), -np.inf, "below"), (values.argmax(), np.inf, "above")
    for bound, (extreme, limit, side) in zip(given, sides):
        tied = values == values[extreme]
        if detect and is_point_mass(tied):
            limit = values[extreme]
            if not tied.all() and bound in (None, limit):
                moved[tied] += np.median(fitted[extreme] - fitted[~tied]) * tied.mean()
            if bound is None:
                said.append(
                    f"{tied.mean():.0%} of the values are {limit:g}. No map goes {side} it."
                )
        limits.append(float(limit if bound is None else bound))
    return moved, (limits[0], limits[1]), said
