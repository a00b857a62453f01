"""What the pipeline needs to know of a method. `methods/` has one module for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from ..arrays import Arrays, Floats
from ..geometry.mesh import Mesh
from ..io.report.page import Section
from ..methods.fit import Fit
from ..places import Places
from .options import STUDY_OPTIONS, OutputOptions
from .settings import Settings
from .study import Study

if TYPE_CHECKING:
    from .outputs import Easel
    from .pictures import Pictures

FitT = TypeVar("FitT", bound=Fit)


class Predictor(Protocol):
    """The part of `Fit` that maps and scores need."""

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]: ...


@dataclass(frozen=True)
class Layer:
    """A column of `Fit.evaluate` that becomes the raster `column`.tif and a field of mesh.nc."""

    column: str
    title: str
    role: str = "value"  # see `OutputFile`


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
        return (*STUDY_OPTIONS, *self.own_options, OutputOptions)

    @abstractmethod
    def fit(self, study: Study, settings: Settings) -> FitT: ...

    @abstractmethod
    def load(self, arrays: Arrays, mesh: Mesh) -> FitT:
        """The inverse of the fit's `to_arrays`."""

    @abstractmethod
    def layers(self, fit: FitT) -> Sequence[Layer]:
        """The first is the main one: it fills the gaps, and residuals are taken from it."""

    def for_maps(self, fit: FitT) -> Predictor:
        """What evaluates the layers, if that is quicker without the other columns."""
        return fit

    def withheld(self, fit: FitT) -> tuple[Floats, Floats] | None:
        """Values that were hidden from trial fits, and their estimates, for the report."""
        return None

    def band(self, fit: FitT) -> tuple[str, str] | None:
        """The columns between which a series is shaded."""
        return "lower", "upper"

    def fan(self, fit: FitT) -> Mapping[str, str]:
        """Rising columns that the report draws in place of the band, by their labels."""
        return {}

    def write_extras(self, fit: FitT, study: Study, easel: Easel) -> None:
        """Write the files that only this method has."""

    def leading_sections(self, fit: FitT, study: Study, pictures: Pictures) -> Sequence[Section]:
        """Findings that come before the maps in the report."""
        return ()

    def sections(self, fit: FitT, study: Study) -> Sequence[Section]:
        """The parts of the report that only this method has."""
        return ()

    def contenders(
        self, study: Study, settings: Settings
    ) -> Mapping[str, Callable[[Study], Predictor]]:
        """The rows that the method adds to `validate`: how to fit the values that are left.

        Their fits evaluate to `estimate` and, if they can, `obs_lower` and `obs_upper`.
        """
        return {}
