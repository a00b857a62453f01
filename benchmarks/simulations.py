"""The test fields and patterns of gaps of Arnone, Sangalli and Vicini, section 5."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from shapely.geometry import LineString, box

from shorefield.engine import Mesh, Observations
from shorefield.engine.arrays import Floats, Geometry, Mask
from shorefield.engine.geometry.domain import Domain
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.geometry.meshing import default_nodes

TIMES = np.linspace(0, 1, 41)
CENSORINGS = "abcd"


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    outline: Geometry
    sites: Floats
    field: Callable[[Floats, Floats, Floats], Floats]

    def mesh(self) -> Mesh:
        domain = Domain(self.outline)
        return build_mesh(domain, default_nodes(domain, self.sites), self.sites)

    def grid(self) -> tuple[Floats, Floats, Floats]:
        """x, y and t of every site at every time."""
        x, y = np.repeat(self.sites, len(TIMES), axis=0).T
        return x, y, np.tile(TIMES, len(self.sites))

    def sample(self, censoring: str, seed: int) -> Observations:
        """With noise of 5% of the field's range, and about half of the values missing."""
        rng, (x, y, t) = np.random.default_rng(seed), self.grid()
        truth = self.field(x, y, t)
        noisy = truth + rng.normal(0, 0.05 * np.ptp(truth), len(truth))
        missing = censored(self.sites, TIMES, censoring, rng).ravel()
        return Observations(x, y, t, np.where(missing, np.nan, noisy))


def censored(sites: Floats, times: Floats, censoring: str, rng: np.random.Generator) -> Mask:
    """(sites, times): gaps that are (a) single, (b) runs in time, (c) patches, or (d) both."""

    def half_of_the_cells(points: Floats, count: int) -> Mask:
        centres = points[rng.choice(len(points), count, replace=False)]
        return np.asarray(cKDTree(centres).query(points)[1] < count // 2)

    if censoring == "a":
        return rng.random((len(sites), len(times))) < 0.5
    if censoring == "b":
        return np.array([half_of_the_cells(times[:, None], 8) for _ in sites])
    if censoring == "c":
        return np.array([half_of_the_cells(sites, 12) for _ in times]).T
    points = np.column_stack([np.repeat(sites, len(times), 0), 8 * np.tile(times, len(sites))])
    return half_of_the_cells(points, 40).reshape(len(sites), -1)


def square() -> Scene:
    def field(x: Floats, y: Floats, t: Floats) -> Floats:
        def h(z: Floats) -> Floats:
            return np.asarray(np.sin(5 * np.pi * z) * np.exp(-(z**2)) / 2 + 1)

        turn = 1.8 * t - 2
        first = h(y) * x * np.cos(turn) - y * np.sin(turn)
        second = h(y) * x * np.cos(turn + np.pi / 2) + h(x) * y * np.sin(turn * np.pi / 2)
        return np.asarray(np.sin(2 * np.pi * first) * np.cos(2 * np.pi * second))

    side = np.linspace(0.05, 0.95, 15)
    return Scene("square", box(0, 0, 1, 1), _lattice(side, side), field)


def c_shape() -> Scene:
    """Ramsay's horseshoe: two arms that lie close together and hold very different values."""
    radius, inner = 0.5, 0.1

    def field(x: Floats, y: Floats, t: Floats) -> Floats:
        swing = np.cos(np.where(y > 0, 1, 2) * np.pi * t)
        bend = -radius * np.arctan(y / np.minimum(x, -1e-12))
        along = np.where(x >= 0, np.sign(y) * (np.pi * radius / 2 + x), bend)
        across = np.where(x >= 0, np.abs(y), np.hypot(x, y)) - radius
        damping = np.where((x < 0) & (x > -radius) & (np.abs(y) <= inner), y / inner, 1.0)
        return np.asarray(swing * along + (across * damping) ** 2)

    angle = np.linspace(np.pi / 2, 3 * np.pi / 2, 24)
    spine = [(3, radius), *zip(radius * np.cos(angle), radius * np.sin(angle)), (3, -radius)]
    outline = LineString(spine).buffer(radius - inner, 8)
    points = _lattice(np.linspace(-0.8, 3.3, 16), np.linspace(-0.8, 0.8, 9))
    return Scene("C-shape", outline, points[Domain(outline).contains(*points.T)], field)


def _lattice(x: Floats, y: Floats) -> Floats:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])
