"""The shape that the fits of all methods share."""

from __future__ import annotations

from typing import Any, Protocol

from ..arrays import Arrays, Floats
from ..places import Places


class Fit(Protocol):
    """What the pipeline needs of a fit. Its class also has `from_arrays(arrays, mesh)`."""

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        """The columns that `predict` appends, by name. NaN where nothing can be said."""

    def summary(self) -> dict[str, Any]:
        """What was chosen and how well it did, as plain numbers, texts, lists and dicts."""

    def to_arrays(self) -> Arrays:
        """All that `evaluate` and `summary` need, but for the mesh. No object arrays."""
