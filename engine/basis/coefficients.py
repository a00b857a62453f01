"""The coefficients of an operator: constant, given on the mesh, or functions of x and y."""

from __future__ import annotations

from collections.abc import Callable
from typing import Union

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError

Coefficient = Union[ArrayLike, Callable[[Floats, Floats], ArrayLike]]


def at_points(name: str, given: Coefficient, shape: tuple[int, ...], points: Floats) -> Floats:
    """(n, *shape) values at (n, 2) points. An array holds one value, or one for each point."""
    kind = {(): "a number", (2,): "a vector [x, y]", (2, 2): "a 2 × 2 matrix"}[shape]
    wanted = (
        f"The {name} must be {kind} of finite numbers, or one for each of {len(points)} places."
    )
    found = given(points[:, 0], points[:, 1]) if callable(given) else given
    try:
        values = np.array(found, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if values.shape not in (shape, (len(points), *shape)) or not np.isfinite(values).all():
        raise InputError(wanted)
    return np.broadcast_to(values, (len(points), *shape))
