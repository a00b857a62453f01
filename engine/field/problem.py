"""Observations on a mesh with a model of their field: where every mesh-based method starts."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..areal import ArealObservations
from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import warn
from ..fem.models import SPACE, TIME, FieldModel
from ..geometry.mesh import Mesh, MeshLocation
from ..observations import Observations
from ..selection.holdout import HoldOut, gap_shaped
from ..selection.thresholds import LARGEST_NETWORK, SINGLES, WITHHELD
from ..solve.design import Design, design_of
from ..solve.modes import Eigenbasis
from ..solve.reduction import GalerkinProjection
from ..solve.system import System, coarse_size, whole_cost
from .images import Images

_MANY_VALUES, _MANY_DATES = 100_000, 100
_AFFORDABLE = 4e9  # operations, roughly
_IMAGE_MODES = 40
_QUICK_MODES = 50  # a few iterations cost less than a whole factorisation at every θ


@dataclass(frozen=True, eq=False)
class Problem:
    model: FieldModel
    data: Observations  # all present, and all on the mesh
    sites: MeshLocation  # of `data.layout.sites`
    images: Images | None = None  # if the sites are pixels

    @cached_property
    def weights(self) -> Floats:
        return np.ascontiguousarray(self.data.weights)

    @cached_property
    def design(self) -> Design:
        return self.model.design(self.data.layout, self.sites)

    @cached_property
    def lifting(self) -> Floats:
        """The model's lifting at the observations. The field is fitted to what it leaves."""
        if self.model.equation.is_homogeneous:
            return np.zeros(len(self.data))
        design = self.design
        whole = design_of(self.sites.matrix, design.time, design.site, design.date)
        return whole.matvec(self.model.lifting)

    @cached_property
    def modes(self) -> Eigenbasis:
        return self.model.modes(self.design, self.data.weights)

    def system(self, weights: Floats) -> System:
        """With these weights of the observations. A weight of zero withholds one."""
        return System(self.design, weights, self.model.terms, self.modes, self._coarse)

    def exact_system(self, weights: Floats) -> System:
        """One with exact variances, if a second or so can buy them."""
        coarse = self.design.shape[0] if whole_cost(self.design) <= _AFFORDABLE else self._coarse
        return System(self.design, weights, self.model.terms, self.modes, coarse)

    def quick_system(self, weights: Floats) -> System:
        """One that gives nearly the same values at the sites, but perhaps no maps."""
        (nodes, splines), coarse = self.design.shape, self._coarse
        # A single map stays whole. It has so few gaps that rough solves would sway the tuning.
        if coarse >= nodes and splines > 1:
            coarse = min(coarse, _QUICK_MODES)
        if self._reduction is None:
            return System(self.design, weights, self.model.terms, self.modes, coarse)
        return self._reduction.system(weights, coarse)

    def on_nodes(self, coefficients: Floats) -> Floats:
        """Those of a `quick_system` as (N, M) coefficients on the mesh."""
        if len(coefficients) == self.design.shape[0]:
            return coefficients
        return self.modes.smoothest(len(coefficients)) @ coefficients

    @property
    def is_sampled(self) -> bool:
        """Whether the sites stand for many more pixels, and so can have no effects of their own."""
        return self.images is not None and self.images.is_sampled

    @property
    def is_reducible(self) -> bool:
        """Whether the sites are so few that `quick_system` is a smaller one."""
        return self._reduction is not None

    @property
    def _coarse(self) -> int:
        """The modes that are solved exactly. Images see the others so evenly that few will do."""
        (nodes, splines), coarse = self.design.shape, coarse_size(self.design)
        return (
            min(coarse, _IMAGE_MODES) if self.images and splines > 1 and coarse < nodes else coarse
        )

    @cached_property
    def _reduction(self) -> GalerkinProjection | None:
        count = max(2 * len(self.sites.triangle), 40)
        if count > self.modes.count or 3 * count > self.design.shape[0]:
            return None
        return GalerkinProjection(self.design, self.model.terms, self.modes, count)

    def with_model(self, model: FieldModel) -> Problem:
        """For a model that differs only in time, and so has the same modes."""
        problem = replace(self, model=model)
        problem.__dict__.update(modes=self.modes, weights=self.weights)
        return problem

    def with_values(self, values: Floats) -> Problem:
        """Keeps all that is cached, none of which depends on the values."""
        problem = copy(self)
        problem.__dict__["data"] = self.data.with_values(values)
        return problem

    def located(self, rows: Mask | Ints) -> MeshLocation:
        """Where some observations lie."""
        return self.sites.subset(self.data.layout.site[rows])

    def informed(self, rows: Mask | slice = slice(None)) -> Mask:
        """The nodes on the parts of the mesh that hold some of these observations."""
        return _informed(self.sites, self.data.layout.site[rows])

    def holdout(self, pooled: bool = False) -> HoldOut:
        """As many folds as are cheap. A fold never takes all the data of a part of the mesh.

        In a long series of maps, gaps on different dates hardly affect each other. There, one
        `pooled` fold tries as many dates as two, for half the solves.
        """
        layout, size = self.data.layout, len(self.data) + np.prod(self.design.shape)
        folds, share = 6 if size < 2e4 else 4 if size < 8e4 else 2, WITHHELD
        sites, dates = layout.shape
        long = len(self.data) >= _MANY_VALUES and dates >= _MANY_DATES and sites > LARGEST_NETWORK
        if pooled and long:
            folds, share = 1, folds * share
        draw = gap_shaped if self.images is None else self.images.holdout
        drawn = draw(layout, folds, 0, SINGLES, share)
        node = self.model.mesh.triangles[self.sites.triangle, 0][layout.site]
        masks = (mask & self.informed(~mask)[node] for mask in drawn.folds)
        return HoldOut(drawn.shape, tuple(mask for mask in masks if mask.any()))


def lambdas_by_name(model: FieldModel, lambdas: Floats) -> dict[str, Any]:
    """The weights in the units of the data. `lambdas` has a last axis for the terms."""
    names = {SPACE: "space", TIME: "time"}
    return {
        "lambda_" + names.get(term.name, term.name.replace(" ", "_")): weight.tolist()
        for term, weight in zip(model.terms, lambdas.T)
    }


def on_mesh(
    data: Observations, mesh: Mesh, sites: MeshLocation | None
) -> tuple[Observations, MeshLocation]:
    """The observations that have a value and lie on the mesh, and the places of their sites."""
    if isinstance(data, ArealObservations):
        data, sites = data.on(mesh)
        warn_of_outside(sites.found[data.layout.site])
    data = data.observed()
    if sites is not None:  # the caller has placed them, and reported on it
        inside = sites.found[data.layout.site]
        return data if inside.all() else data.subset(inside), sites
    sites = mesh.locate(*data.layout.sites.T)
    inside = sites.found[data.layout.site]
    warn_of_outside(inside)
    data = data if inside.all() else data.subset(inside)
    if empty := len(np.unique(mesh.parts[~_informed(sites, data.layout.site)])):
        warn(f"Parts of the mesh that have no data stay empty: {empty}. A bridge can join them.")
    return data, sites


def _informed(sites: MeshLocation, site: Ints) -> Mask:
    mesh, used = sites.mesh, np.bincount(site, minlength=len(sites.triangle)) > 0
    return np.isin(mesh.parts, mesh.parts[mesh.triangles[sites.triangle[used], 0]])


def warn_of_outside(inside: Mask) -> None:
    if not inside.any():
        raise InputError("No value lies on the mesh. Check that both have the same coordinates.")
    if not inside.all():
        warn(f"Values outside the mesh are left out: {np.sum(~inside):,} of {len(inside):,}.")
