"""What is known of the values before any fit: their bounds and their scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import note
from ..field.transforms import CONFIDENCE, check_confidence
from ..options import option
from .grid import Predictor
from .prepared import PreparedData

_PLACES, _DATES = 500, 200  # at which the fit is tried for the bound
_NO_VALUES = "std_error", "exceedance"


@dataclass(frozen=True)
class BoundOptions:
    minimum: float | str | None = option(
        None,
        "number|none",
        "Lowest possible value",
        "No estimate or interval goes below this. By default it is 0 where no value is negative, "
        "and 'none' lifts that.",
    )
    maximum: float | None = option(
        None, "number", "Highest possible value", "No estimate or interval goes above this."
    )

    def __post_init__(self) -> None:
        low, high = self.given
        if low is not None and high is not None and low >= high:
            raise InputError("--minimum must be less than --maximum.")

    @property
    def given(self) -> tuple[float | None, float | None]:
        return -np.inf if isinstance(self.minimum, str) else self.minimum, self.maximum

    def of(self, prepared: PreparedData, model: str) -> tuple[float, float]:
        """The bounds of a fit. A published estimator gets none unasked."""
        low, high = self.given
        high = np.inf if high is None else high
        if low is None:
            blocks = prepared.series.blocks()
            signed = model == "classic" or high <= 0 or any(d.value.min() < 0 for d in blocks)
            low = -np.inf if signed else 0.0
        return low, high


@dataclass(frozen=True)
class ScaleOptions:
    transform: str = option(
        "default",
        "choice",
        "Transform",
        "Fit the logarithm or the square root of the values. The maps are in the original units. "
        "'auto' takes the scale that predicts withheld values best. 'default' is 'auto' for "
        "quantile maps, and otherwise 'none'.",
        choices=("none", "log", "sqrt", "auto", "default"),
    )


@dataclass(frozen=True)
class IntervalOptions:
    confidence: float = option(
        CONFIDENCE,
        "number",
        "Level of the intervals",
        "The share of the values that the intervals hold.",
    )

    def __post_init__(self) -> None:
        check_confidence(self.confidence)


def note_bound(
    predict: Predictor, prepared: PreparedData, times: Floats, options: BoundOptions
) -> None:
    """Say so if a bound that the user did not give has cut something off."""
    if options.minimum is not None or prepared.data.value.min() < 0:
        return
    nodes = prepared.region.mesh.nodes
    places = prepared.region.places(*nodes[:: 1 + len(nodes) // _PLACES].T)
    columns = predict(places, times[:: 1 + len(times) // _DATES, None])
    values = np.array([column for name, column in columns.items() if name not in _NO_VALUES])
    if (values == 0).any() and not (values < 0).any():
        note(
            "No value is negative, so estimates and intervals that would fall below 0 end there. "
            "--minimum none lifts that bound."
        )
