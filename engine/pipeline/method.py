"""What the pipeline needs to know of a method. `methods/` has one module for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from ..arrays import Arrays, Floats
from ..geometry.mesh import Mesh
from ..io.report.page import Section
from ..methods.fit import Fit
from ..options import Settings
from .grid import Predictor
from .maps import Layer, RasterWriter
from .options import DATA_OPTIONS, OutputOptions
from .pictures import Pictures
from .prepared import PreparedData

Candidate = Callable[[PreparedData], Predictor]
FitT = TypeVar("FitT", bound=Fit)


class Method(ABC, Generic[FitT]):
    name: str  # of the command, the Python call and the Processing algorithm
    title: str  # in plain words
    help: str
    own_options: tuple[type[Any], ...] = ()  # settings classes
    validation_options: tuple[type[Any], ...] = ()  # those that `validate` offers too
    flags_outliers = True  # whether a large residual from the main layer makes a value suspect

    @property
    def options(self) -> tuple[type[Any], ...]:
        """All the settings classes of a run, from which front ends make flags and parameters."""
        return (*DATA_OPTIONS, *self.own_options, OutputOptions)

    @abstractmethod
    def fit(self, prepared: PreparedData, settings: Settings) -> FitT: ...

    @abstractmethod
    def load(self, arrays: Arrays, mesh: Mesh) -> FitT:
        """The inverse of the fit's `to_arrays`."""

    def extended(self, fit: FitT, first: float, last: float) -> FitT:
        """With maps from `first` to `last`, where the user asks for dates beyond the data's."""
        return fit

    def layers(self, fit: FitT) -> Sequence[Layer]:
        """The first is the main one: it fills the gaps, and residuals are taken from it."""
        return Layer("estimate", "Estimate"), Layer("std_error", "Standard error", "uncertainty")

    def for_maps(self, fit: FitT) -> Predictor:
        """What evaluates the layers, if that is quicker without the other columns."""
        return fit.evaluate

    def withheld(self, fit: FitT) -> tuple[Floats, Floats] | None:
        """Values that were hidden from trial fits, and their estimates, for the report."""
        return getattr(fit, "withheld", None)

    def band(self, fit: FitT) -> tuple[str, str] | None:
        """The columns between which a series is shaded."""
        return "lower", "upper"

    def fan(self, fit: FitT) -> Mapping[str, str]:
        """Rising columns that the report draws in place of the band, by their labels."""
        return {}

    def limit(self, fit: FitT) -> float | None:
        """A value that charts mark with a line."""
        return None

    def write_extras(self, fit: FitT, writer: RasterWriter) -> None:
        """Write the files that only this method has."""

    def leading_sections(
        self, fit: FitT, prepared: PreparedData, pictures: Pictures
    ) -> Sequence[Section]:
        """Findings that come before the maps in the report."""
        return ()

    def sections(self, fit: FitT, prepared: PreparedData) -> Sequence[Section]:
        """The parts of the report that only this method has."""
        return ()

    def candidates(self, prepared: PreparedData, settings: Settings) -> Mapping[str, Candidate]:
        """The rows that the method adds to `validate`: how to fit the values that are left.

        Their fits evaluate to `estimate` and, if they can, `obs_lower` and `obs_upper`.
        """
        return {}
