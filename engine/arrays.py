"""Names for the array types that signatures use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Texts = NDArray[np.str_]
Sparse = Any  # a scipy.sparse matrix; SciPy ships no types
Geometry = Any  # a shapely geometry
Arrays = Mapping[str, NDArray[Any]]  # as model.npz stores them
