"""Names for the array types that signatures use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray  # noqa: TID251

    Array = NDArray[Any]
    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.integer[Any]]
    Mask = NDArray[np.bool_]
    Texts = NDArray[np.str_]
else:  # NumPy before 1.22 cannot evaluate those
    Array = Floats = Ints = Mask = Texts = np.ndarray

Sparse = Any  # a scipy.sparse matrix; SciPy ships no types
Geometry = Any  # a shapely geometry
Arrays = Mapping[str, Array]  # as model.npz stores them


def compact(values: Floats) -> Floats:
    """For storage: a large table of fitted numbers in single precision, if that can hold them."""
    if values.size < 20_000 or not 1e-25 < np.abs(values).max() < 1e25:
        return values
    return values.astype(np.float32)
