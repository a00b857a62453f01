"""Which parts and holes are large enough for a mesh. Lengths are in element sides."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Ints, Mask
from ..feedback import checkpoint
from .mesh import EQUILATERAL_AREA
from .search import pairs_within
from .shore import Shore

_LONGEST_ISLET = 2.5  # a longer part is a river or a chain of dunes, however thin
_SPECK_AREA = EQUILATERAL_AREA / 4
_SMALLEST_HOLE = 1.001  # across


def resolved_parts(shore: Shore, observed: Ints, required: Ints) -> Mask:
    """The parts to mesh: all but islets beside a meshed part, and remote specks without sites."""
    ring_part = shore.part[shore.starts]
    areas = np.bincount(ring_part, shore.ring_areas)
    extents = shore.ring_extents[np.unique(ring_part, return_index=True)[1]]
    meshed: Mask = (areas >= EQUILATERAL_AREA) | (extents > _LONGEST_ISLET)
    meshed[required] = meshed[areas.argmax()] = True

    wanted = ~meshed & (areas >= _SPECK_AREA)
    wanted[observed] = ~meshed[observed]
    # Placement goes by the mesh's longest edge, which is short if all parts are small.
    reach = float(np.clip(np.sqrt(areas.max() / (4 * EQUILATERAL_AREA)), 0.501, 1.001))
    tree = cKDTree(shore.points)
    first = np.searchsorted(shore.part, np.arange(len(areas) + 1))
    for part in np.flatnonzero(wanted)[np.argsort(-np.round(areas[wanted], 9), kind="stable")]:
        checkpoint()
        _, near = pairs_within(tree, shore.points[first[part] : first[part + 1]], reach)
        meshed[part] = not meshed[shore.part[near]].any()
    return meshed


def without_small_holes(shore: Shore) -> Shore:
    """Fill the holes that are smaller than an element, unless another part may lie in them."""
    small = np.flatnonzero((shore.ring_areas < 0) & (shore.ring_extents < _SMALLEST_HOLE))
    shells = shore.starts[shore.ring_areas > 0]
    holes = shore.starts[small]
    hole, shell = pairs_within(
        cKDTree(shore.points[shells]), shore.points[holes], shore.ring_extents[small]
    )
    occupied = hole[shore.part[shells[shell]] != shore.part[holes[hole]]]
    return shore.select(~np.isin(shore.ring, shore.ring[np.delete(holes, occupied)]))
