"""The fit to one window: the piece of work that goes to a thread or to another machine."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .... import __version__
from ...arrays import Array, Floats
from ...errors import InputError
from ...feedback import Feedback, listener, listening
from ...field.fitted import saved
from ...field.mesh_field import FieldCoefficients, MeshField
from ...field.parts import PartialFit, Saved
from ...field.problem import Problem
from ...field.scene import DetailSettings, Scene
from ...geometry.mesh import MeshLocation
from ...observations import Layout, Observations
from ..smoothing import Smoother
from ..smoothing.smoother import field_model
from .series import at_used_sites

Piece = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Window:
    smoother: Smoother
    lambdas: Floats  # the weights of the penalty terms, in the units of the data
    knots: Floats
    layout: Layout
    sites: MeshLocation
    departures: Floats  # of the values from all that is common to the windows
    weights: Floats | None
    detail: tuple[Scene, DetailSettings] | None = None  # of rasters, with the common effects
    version: str = __version__  # of the sender

    @classmethod
    def from_data(
        cls,
        smoother: Smoother,
        lambdas: Floats,
        knots: Floats,
        data: Observations,
        sites: MeshLocation,
    ) -> Window:
        """With no more than it needs, as it may be sent far."""
        data, sites = at_used_sites(data, sites)
        weights = None if (data.weights == 1).all() else data.weights
        return cls(smoother, lambdas, knots, data.layout, sites, data.value, weights)

    def solved(self) -> tuple[MeshField, FieldCoefficients]:
        data = Observations.on_layout(self.layout, self.departures, None, self.weights)
        model = field_model(self.smoother, self.layout, self.knots)
        problem, wald = Problem(model, data, self.sites), self.smoother.intervals == "wald"
        part = MeshField(problem, self.lambdas * model.scale_factors, wald=wald)
        values = data.value - problem.lifting
        found = part.fit(PartialFit(values, problem.weights, values))
        return part, found.plus(model.lifting)


def fit_window(window: Window, used: tuple[float, float]) -> Piece:
    """The field, its detail and variances at the times that are `used`, and the warnings."""
    if window.version != __version__:
        raise InputError(
            f"A worker has shorefield {__version__}, and this machine {window.version}. "
            "Install the same version on all."
        )
    with listening(heard := _Listener()):
        part, effect = window.solved()
        terms: list[Saved] = [effect, part.variance(part.problem.weights).between(*used)]
        if window.detail:
            scene, settings = window.detail
            refined = replace(scene, effects=(*scene.effects, effect)).refined(settings)
            terms += [term.between(*used) for term in refined]
    return {**saved(terms), "warnings": np.array(heard.warnings, dtype=str)}


class _Listener(Feedback):
    """Keeps the warnings, as a worker has nobody to tell them to."""

    def __init__(self) -> None:
        self._front_end = listener()
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def cancelled(self) -> bool:
        return self._front_end.cancelled()
