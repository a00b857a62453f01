"""Points, edges and triangles as plain arrays, from which meshes and polygons are made."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints
from ..errors import InputError
from .search import cross

EQUILATERAL_AREA = 3**0.5 / 4  # of the triangle with sides of 1


def stack_xy(x: ArrayLike, y: ArrayLike) -> Floats:
    """(n, 2) coordinates."""
    east, north = np.asarray(x, dtype=float).ravel(), np.asarray(y, dtype=float).ravel()
    if len(east) != len(north):
        raise InputError(f"There are {len(east)} x and {len(north)} y. Give both for every point.")
    return np.column_stack([east, north])


def signed_areas(nodes: Floats, triangles: Ints) -> Floats:
    a, b, c = nodes[triangles.T]
    return cross(b - a, c - a) / 2


def directed_edges(triangles: Ints) -> Ints:
    """(3T, 2) nodes. Row 3t + k runs from corner k of triangle t to its next corner."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def edge_keys(edges: Ints, nodes: int) -> Ints:
    """One number per edge, the same in both directions."""
    keys: Ints = edges.min(axis=1).astype(np.int64) * nodes + edges.max(axis=1)
    return keys


def connected_labels(links: Ints, count: int) -> Ints:
    """The connected group of each of `count` items, given (L, 2) links between them."""
    graph = sparse.coo_matrix((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels


def edge_pairs(edges: Ints, nodes: int) -> Ints:
    """(P, 2) rows of `edges` that join the same two nodes."""
    keys = edge_keys(edges, nodes)
    order = np.argsort(keys, kind="stable")
    twin = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([order[twin], order[twin + 1]])
