"""The cost of one solve with each kind of physics, against a plain one, on Lake Victoria."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from cases import Case
from shapely.geometry import LineString, box

from shorefield.engine import ArealObservations, FixedValue, Operator, Smoother
from shorefield.engine.fem import models
from shorefield.engine.fem.operator import stretched
from shorefield.engine.fem.time import cyclic_basis, time_basis
from shorefield.engine.field.problem import Problem, on_mesh
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.observations import YEAR, Observations
from shorefield.engine.pipeline.cycles import in_one_cycle
from shorefield.engine.pipeline.prepared import PreparedData

DAY = 86_400
PARCEL = 10_000.0  # metres


def variants(prepared: PreparedData) -> Iterator[tuple[str, Smoother, Observations]]:
    mesh, data, outline = prepared.region.mesh, prepared.data, prepared.region.domain.outline
    west, south, east, north = outline.bounds
    yield "plain", Smoother(mesh), data
    yield "anisotropy 45,3", Smoother(mesh, operator=Operator(stretched(45, 3))), data
    for speed in 0.001, 0.01, 0.1:
        flow = Operator(speed * DAY * mesh.spacing / 20 * np.eye(2), [speed * DAY, 0])
        yield f"current of {speed} m/s", Smoother(mesh, operator=flow), data
        yield f"parabolic, {speed} m/s", Smoother(mesh, "parabolic", operator=flow), data
    yield "parabolic", Smoother(mesh, "parabolic", operator=Operator(2 * DAY * np.eye(2))), data
    shore = outline.boundary.intersection(box(west, south, (3 * west + east) / 4, north))
    yield (
        "fixed boundary",
        Smoother(mesh, operator=Operator(boundaries=[FixedValue(shore, 25)])),
        data,
    )
    middle = (west + east) / 2
    halves = Domain(outline.difference(box(middle - PARCEL, south, middle + PARCEL, north)))
    heights = south + (north - south) * np.array([0.4, 0.55, 0.7])
    bridges = [LineString([(middle - 2 * PARCEL, y), (middle + 2 * PARCEL, y)]) for y in heights]
    mesh_of_halves = build_mesh(halves, len(mesh.nodes), bridges=bridges)
    beside = data.subset(mesh_of_halves.locate(*data.layout.sites.T).found[data.layout.site])
    yield "bridges", Smoother(mesh_of_halves), beside
    yield "cycle", Smoother(mesh, period=YEAR), in_one_cycle(data, "date", "year")
    squares = [box(*(site - PARCEL / 2), *(site + PARCEL / 2)) for site in data.layout.sites]
    polygons = [squares[site] for site in data.layout.site]
    yield "areas", Smoother(mesh), ArealObservations(polygons, data.t - 15, data.t + 15, data.value)


def solve(smoother: Smoother, given: Observations) -> tuple[float, int]:
    """CPU seconds and iterations, from the model's matrices to the field, at the starting θ."""
    data, sites = on_mesh(given, smoother.mesh, None)
    began = time.process_time()
    layout, period = data.layout, smoother.period
    courses = time_basis(layout) if period is None else cyclic_basis(layout, period)
    build = models.parabolic if smoother.model == "parabolic" else models.adaptive
    problem = Problem(build(smoother.mesh, courses, smoother.operator or Operator()), data, sites)
    weights = np.ascontiguousarray(data.weights)
    values = data.value - problem.lifting - problem.model.ignores_level * data.value.mean()
    solution = problem.system(weights).at(problem.model.start(weights)).fit(values)
    return time.process_time() - began, solution.iterations


def cost_ratios() -> dict[str, float]:
    seconds = {}
    for name, smoother, data in variants(Case.named("victoria_clouds").prepared):
        seconds[name], iterations = solve(smoother, data)
        ratio = seconds[name] / seconds["plain"]
        print(f"{name:24} {seconds[name]:5.2f} s {ratio:5.1f} × plain {iterations:4} iterations")
    return {name: spent / seconds["plain"] for name, spent in seconds.items()}
