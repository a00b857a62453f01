"""How the cost of meshing grows with the detail of the outline and with the size of the mesh.

    python benchmarks/meshing.py

Exits with status 1 if the full Chesapeake shoreline takes over 15 times as long as its simplified
version, or if the run needs over 2 GB.
"""

from __future__ import annotations

import resource
import sys
import time
from importlib.util import find_spec
from pathlib import Path

from shorefield.engine.geometry.domain import domain_from_polygons
from shorefield.engine.geometry.mesh import build_mesh
from shorefield.engine.geometry.meshing import default_nodes
from shorefield.engine.geometry.polygons import segments
from shorefield.engine.io.headless_gis import HeadlessGis

SHARED = Path(__file__).resolve().parents[2] / "shared"
LARGEST_RATIO = 15
MOST_GIGABYTES = 2


def measure(path: str, nodes: int | None = None) -> float:
    """Print and return the CPU seconds to repair, project and mesh an outline."""
    gis = HeadlessGis()
    layer = gis.read_features(SHARED / path)
    start = time.process_time()
    domain, _ = domain_from_polygons(layer.geometries, layer.name, layer.crs, gis)
    mesh = build_mesh(domain, nodes or default_nodes(domain, None))
    seconds = time.process_time() - start
    vertices = len(segments(domain.outline.geoms)[0])
    print(f"{path:48}{vertices:9,}{len(mesh.nodes):8,}{seconds:8.2f}")
    return seconds


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main() -> int:
    if not SHARED.is_dir():
        print("Skipped: the real data sets (../shared) are not beside this checkout.")
        return 0
    print(f"Mesher: {'triangle' if find_spec('triangle') else 'SciPy'}")
    print(f"{'Outline':48}{'Vertices':>9}{'Nodes':>8}{'CPU s':>8}")
    for path in sorted(SHARED.glob("cases/*/domain.geojson")):
        measure(str(path.relative_to(SHARED)))
    measure("data/polygons/lake_victoria.geojson", 20_000)
    simplified = measure("data/chesapeake_wq/domain.geojson")
    ratio = measure("data/chesapeake_shoreline_full/shoreline.gpkg") / simplified
    print(f"Full shoreline / simplified shoreline: {ratio:.1f} (at most {LARGEST_RATIO})")
    print(f"Peak memory: {peak_gigabytes():.2f} GB (at most {MOST_GIGABYTES})")
    return int(ratio > LARGEST_RATIO or peak_gigabytes() > MOST_GIGABYTES)


if __name__ == "__main__":
    sys.exit(main())
