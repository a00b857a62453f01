"""Polygons as valid shapes and as arrays, alike on shapely 1.7 to 2."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import shapely
import shapely.validation
from scipy import ndimage
from shapely.geometry import LineString, MultiPolygon, Polygon
from shapely.ops import polygonize, unary_union
from shapely.prepared import prep

from ..arrays import Floats, Geometry, Ints, Mask
from ..feedback import raise_if_cancelled
from .search import ring_area
from .topology import connected_labels, directed_edges, edge_pairs


def members(geometry: Geometry | None, *kinds: str) -> Iterator[Geometry]:
    """The simple geometries of the given types, however deep in collections they lie."""
    if geometry is None or geometry.is_empty:
        return
    if hasattr(geometry, "geoms"):
        for member in geometry.geoms:
            yield from members(member, *kinds)
    elif geometry.geom_type in kinds:
        yield geometry


def vertices(line: Geometry) -> Floats:
    """(n, 2) coordinates of a line or ring, without Z and M."""
    return np.array(line.coords, dtype=float)[:, :2]


def rings(polygon: Geometry) -> list[Floats]:
    """The closed rings of a polygon: its shell, then its holes."""
    return [vertices(ring) for ring in (polygon.exterior, *polygon.interiors) if not ring.is_empty]


def segments(polygons: Iterable[Geometry]) -> tuple[Floats, Floats, Ints]:
    """The start, the end and the polygon of every edge."""
    lines = [(ring, k) for k, polygon in enumerate(polygons) for ring in rings(polygon)]
    return (
        np.concatenate([ring[:-1] for ring, _ in lines]),
        np.concatenate([ring[1:] for ring, _ in lines]),
        np.concatenate([np.full(len(ring) - 1, k) for ring, k in lines]),
    )


def as_multipolygon(geometry: Geometry) -> Geometry:
    return MultiPolygon(list(members(geometry, "Polygon")))


def united(polygons: list[list[Floats]]) -> Geometry:
    """The valid MultiPolygon that polygons cover, each given as rings with the shell first."""
    valid = [piece for polygon in polygons for piece in _repaired(polygon)]
    together = MultiPolygon(valid)
    return together if together.is_valid else as_multipolygon(unary_union(valid))


def _repaired(boundaries: list[Floats]) -> list[Geometry]:
    """Valid polygons for what lies inside the first ring and inside none of the others."""
    raise_if_cancelled()
    shell, *holes = boundaries
    if len(shell) < 4:
        return []
    holes = [hole for hole in holes if len(hole) >= 4]
    polygon = Polygon(shell, holes)
    if polygon.is_valid:
        return [polygon]
    # Ring by ring: taken together, a hole that sticks out of its shell would count as inside.
    inside, *outside = (as_multipolygon(make_valid(Polygon(ring))) for ring in (shell, *holes))
    return list(members(inside.difference(unary_union(outside)) if holes else inside, "Polygon"))


def make_valid(polygon: Geometry) -> Geometry:
    """What a polygon's rings enclose, though they cross."""
    if hasattr(shapely.validation, "make_valid"):
        return shapely.validation.make_valid(polygon)
    faces = list(polygonize(unary_union([LineString(ring) for ring in rings(polygon)])))
    # A prepared polygon, even an invalid one, locates a point by the edges that a ray crosses.
    outlines = [prep(Polygon(ring)) for ring in rings(polygon)]
    depths = [sum(o.contains(face.representative_point()) for o in outlines) for face in faces]
    inside = [face for face, depth in zip(faces, depths) if depth % 2]
    return unary_union(inside or faces)  # a ring may be traced twice


def interior_holds(geometry: Geometry, points: Floats) -> Mask:
    """Which points lie inside. Those on the boundary do not."""
    x, y = np.ascontiguousarray(points.T)
    if hasattr(shapely, "contains_xy"):
        shapely.prepare(geometry)
        return np.asarray(shapely.contains_xy(geometry, x, y), dtype=bool)
    from shapely.vectorized import contains

    return np.asarray(contains(geometry, x, y), dtype=bool)


def pixel_polygons(mask: Mask) -> list[list[Floats]]:
    """The closed rings, shell first, of each patch of pixels, as (column, row) of corners."""
    patches = np.pad(ndimage.label(mask)[0], 1)
    width = mask.shape[1] + 1
    inner = patches[1:-1, 1:-1]
    edges, owners = [], []
    for beyond, start, end in (
        (patches[:-2, 1:-1], 0, 1),
        (patches[1:-1, 2:], 1, width + 1),
        (patches[2:, 1:-1], width + 1, width),
        (patches[1:-1, :-2], width, 0),
    ):
        row, column = np.nonzero((inner > 0) & (beyond == 0))
        edges.append((row * width + column)[:, None] + [start, end])
        owners.append(inner[row, column])
    corners, numbered = np.unique(np.concatenate(edges), return_inverse=True)
    points = np.column_stack([corners % width, corners // width]).astype(float)
    return _polygons(points, numbered.reshape(-1, 2), np.concatenate(owners))


def enclosed_polygons(nodes: Floats, triangles: Ints) -> list[list[Floats]]:
    """The closed rings, shell first, of each patch of triangles that share edges."""
    edges = directed_edges(triangles)
    pairs = edge_pairs(edges, len(nodes))
    patch = connected_labels(pairs // 3, len(triangles))
    outer = np.setdiff1d(np.arange(len(edges)), pairs)
    return _polygons(nodes, edges[outer], patch[outer // 3])


def _polygons(points: Floats, edges: Ints, patch: Ints) -> list[list[Floats]]:
    """Chain edges that have their patch on the left. A ring ends where it meets itself."""
    leaving: dict[tuple[int, int], list[int]] = {}
    for owner, (start, end) in zip(patch.tolist(), edges.tolist()):
        leaving.setdefault((owner, start), []).append(end)
    polygons: dict[int, list[Floats]] = {}
    for (owner, first), ends in leaving.items():
        path = {first: None}  # an ordered set
        at = first
        while ends or at != first:
            at = leaving[owner, at].pop()
            if at in path:
                raise_if_cancelled()
                loop = [at]
                while loop[-1] != at or len(loop) == 1:
                    loop.append(path.popitem()[0])
                ring = points[loop[::-1]]
                found = polygons.setdefault(owner, [])
                found.insert(0 if ring_area(ring) > 0 else len(found), ring)
            path[at] = None
    return list(polygons.values())
