"""From a domain to a mesh of even triangles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from shapely.affinity import affine_transform

from ..arrays import Floats, Geometry, Ints, Mask
from ..errors import InputError
from ..feedback import note, raise_if_cancelled, warn
from .connections import connected
from .domain import Domain
from .polygons import as_multipolygon
from .search import SegmentIndex
from .shore import Shore, resolved_parts, without_small_holes
from .simplification import widened, without_ears
from .topology import EQUILATERAL_AREA
from .triangulation import filled, lattice

MIN_NODES, MAX_NODES = 10, 200_000
_MANY_SITES = 20_000
_FINE_EAR = 1.01e-4  # the area of shore detail that no mesh of the wanted size can show


def default_nodes(domain: Domain, sites: Floats | None, for_sites: int = 1500) -> int:
    """A number of nodes that follows the density of the data, and the intricacy of the outline."""
    distinct = 0 if sites is None else len(np.unique(np.asarray(sites) @ [1, 1j]))
    for_data = min(max(distinct / 3, min(6 * distinct, 600), 400), for_sites)
    intricacy = domain.outline.length / np.sqrt(4 * np.pi * domain.outline.area)  # 1 for a disc
    return int(min(max(for_data, 60 * intricacy), 1500))


def triangulate(
    domain: Domain,
    nodes: int,
    sites: Floats | None,
    barriers: Sequence[Geometry],
    bridges: Sequence[Geometry],
) -> tuple[Floats, Ints]:
    """The nodes and the triangles of `build_mesh`."""
    if not MIN_NODES <= nodes <= MAX_NODES:
        raise InputError(
            f"A mesh cannot have {nodes:,} nodes. Set --nodes between {MIN_NODES} and "
            f"{MAX_NODES:,}; 500 to 1,500 suit most data."
        )
    # The hull of a part is the shortest that its shore can become, so this side errs low.
    hull = max(part.convex_hull.length for part in domain.outline.geoms)
    unit = _side_for(nodes, domain.outline.area, hull)
    outline, pins = connected(domain.outline, barriers, bridges, unit)
    origin = np.reshape(outline.bounds, (2, 2)).mean(axis=0)
    places = np.empty((0, 2)) if sites is None else np.asarray(sites, dtype=float).reshape(-1, 2)
    places = places[domain.contains(places[:, 0], places[:, 1], unit / 2)]
    sketch = _Sketch.from_outline(
        affine_transform(outline, np.array([1, 0, 0, 1, *-origin]) / unit),
        (places - origin) / unit,
        (pins - origin) / unit,
    )

    longest = 2 * _side_for(nodes, outline.area, outline.length) / unit
    side, shore = _fitted(sketch, nodes, longest)
    points, triangles = filled(shore)
    _report(sketch, shore, len(points), nodes)
    return points * (side * unit) + origin, triangles


@dataclass(frozen=True)
class _Sketch:
    """A shore without its finest detail, from which meshes of several sizes are tried."""

    shore: Shore
    sites: Floats  # inside; the shore must not pass them
    site_parts: Ints
    site_distances: Floats  # from the shore
    observed: Ints  # the parts with sites in or beside them
    required: Ints  # the parts at a bridge or barrier

    @classmethod
    def from_outline(cls, outline: Geometry, sites: Floats, pins: Floats) -> _Sketch:
        if not (outline.is_valid and outline.boundary.is_simple):  # part rings that touch
            outline = outline if outline.is_valid else outline.buffer(0)
            raise_if_cancelled()
            outline = as_multipolygon(outline.buffer(-1e-5, join_style=2))
        raise_if_cancelled()
        points = np.vstack([pins, _outermost(sites)])
        inside = Domain(outline).contains(points[:, 0], points[:, 1], 1e-9)
        shore = Shore.from_outline(outline)
        edge, _, distances = SegmentIndex(shore.points, shore.points[shore.after]).nearest(points)
        parts = shore.part[edge]
        shore = without_ears(shore.split(), cKDTree(points[inside]), _FINE_EAR / 64, _FINE_EAR)
        observed, required = np.unique(parts[len(pins) :]), np.unique(parts[: len(pins)])
        return cls(shore, points[inside], parts[inside], distances[inside], observed, required)

    def simplified(self, side: float) -> Shore:
        """The shore for elements of the given side, in units of that side."""
        shore = self.shore.in_units_of(side).split()
        meshed = resolved_parts(shore, self.observed, self.required)
        shore = without_small_holes(shore.select(meshed[shore.part]))
        sites = cKDTree(
            self.sites[meshed[self.site_parts] & (self.site_distances < 2 * side)] / side
        )
        shore = without_ears(shore, sites, 4 * _FINE_EAR, 1.01).split()
        for _ in range(8):
            before = shore
            shore = widened(widened(shore, sites), sites)
            if shore is before:
                break
            shore = without_ears(shore, sites, 0.101, 1.01).split()
        for _ in range(4):
            shore = widened(shore, sites)
        return shore


def _side_for(nodes: int, area: float, perimeter: float) -> float:
    """Solve nodes = area / (2 × the area of an element) + perimeter / (2 × side)."""
    half = perimeter / (4 * nodes)
    return float(half + np.sqrt(half**2 + area / (2 * EQUILATERAL_AREA * nodes)))


def _outermost(sites: Floats) -> Floats:
    """Of very many sites, those at the corners of each small cell, which stand for the others."""
    if len(sites) <= _MANY_SITES:
        return np.unique(sites, axis=0)
    cells = np.floor(sites * 6) @ [1, 1j]
    _, cell = np.unique(cells, return_inverse=True)
    outermost: Mask = np.zeros(len(sites), dtype=bool)
    for direction in [1, 0.9], [-0.9, 1], [-1, -0.9], [0.9, -1]:
        along = sites @ direction
        farthest = np.full(cell.max() + 1, -np.inf)
        np.maximum.at(farthest, cell, along)
        outermost |= along == farthest[cell]
    return np.unique(sites[outermost], axis=0)


def _fitted(sketch: _Sketch, nodes: int, longest: float) -> tuple[float, Shore]:
    """The side that comes closest to the wanted number of nodes, and the shore for it."""
    trials = []
    side, low, high = 1.0, 0.25, longest
    for _ in range(7):
        shore = sketch.simplified(side)
        excess = (len(shore) + len(lattice(shore)[0])) / nodes
        # Where detail holds the count up, larger elements save few nodes and only spoil the rest.
        trials.append((abs(np.log(excess)) + max(np.log(side), 0) / 2, side, shore))
        if abs(excess - 1) < 0.04 or (excess > 1 and side == longest):
            break
        low, high = (side, high) if excess > 1 else (low, side)
        side = min(side * excess**0.6, longest)
        if not low < side <= high:
            side = (low * high) ** 0.5
    return min(trials, key=lambda trial: trial[0])[1:]


def _report(sketch: _Sketch, shore: Shore, made: int, wanted: int) -> None:
    left_out = np.setdiff1d(sketch.shore.part, shore.part)
    if len(left_out):
        observed = np.isin(left_out, sketch.observed).sum()
        of_them = f", {observed} of them with observations" if observed else ""
        note(
            f"Parts of the domain that are smaller than a triangle have no mesh: {len(left_out)}"
            f"{of_them}. Those near a meshed shore count as part of it, and remote ones without "
            "observations stay empty. More --nodes resolve them."
        )
    if made > 1.3 * wanted:
        warn(
            f"The mesh has {made:,} nodes, not {wanted:,}: the outline has too many parts and "
            "channels for fewer. A simpler --domain gives a smaller mesh."
        )
