"""The rings around a set of pixels or triangles, found without a union of them all."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Floats, Ints, Mask
from ..feedback import checkpoint
from .mesh import Mesh, connected_labels, directed_edges, edge_keys
from .search import ring_area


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


def enclosed_polygons(mesh: Mesh) -> list[list[Floats]]:
    """The closed rings, shell first, of each patch of triangles that share edges."""
    edges = directed_edges(mesh.triangles)
    pairs = edge_pairs(edges, len(mesh.nodes))
    patch = connected_labels(pairs // 3, len(mesh.triangles))
    outer = np.setdiff1d(np.arange(len(edges)), pairs)
    return _polygons(mesh.nodes, edges[outer], patch[outer // 3])


def edge_pairs(edges: Ints, nodes: int) -> Ints:
    """(P, 2) rows of `edges` that join the same two nodes."""
    keys = edge_keys(edges, nodes)
    order = np.argsort(keys, kind="stable")
    twin = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([order[twin], order[twin + 1]])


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
                checkpoint()
                loop = [at]
                while loop[-1] != at or len(loop) == 1:
                    loop.append(path.popitem()[0])
                ring = points[loop[::-1]]
                found = polygons.setdefault(owner, [])
                found.insert(0 if ring_area(ring) > 0 else len(found), ring)
            path[at] = None
    return list(polygons.values())
