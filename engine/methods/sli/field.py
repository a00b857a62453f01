"""The shape that the models of the departures from the trend share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from ...arrays import Arrays, Floats
from .cells import Survey
from .neighbours import Spots

# The estimate and its variance at n fixed places, for t of shape (n,) or, as D maps, (D, 1).
Course = Callable[[Floats], tuple[Floats, Floats]]


class Field(Protocol):
    @property
    def survey(self) -> Survey: ...

    @property
    def variance(self) -> float:
        """Of an estimate far from all data."""

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Field: ...

    @classmethod
    def restored(cls, survey: Survey, settings: Mapping[str, Any], arrays: Arrays) -> Field: ...

    def on(self, survey: Survey) -> Field:
        """The same parameters, with other data."""

    def at(self, spots: Spots) -> Course: ...

    def settings(self) -> dict[str, Any]: ...

    def to_arrays(self) -> Arrays:
        """What `restored` needs besides the survey and the settings."""
