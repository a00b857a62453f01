import csv

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from shapely.affinity import affine_transform
from shapely.geometry import LineString, MultiPolygon, Point, Polygon, box
from shapely.ops import unary_union
from shapely.prepared import prep

from shorefield.engine.errors import Cancelled, InputError
from shorefield.engine.feedback import Feedback, listening
from shorefield.engine.geometry.domain import Domain, domain_from_polygons
from shorefield.engine.geometry.mesh import build_mesh, domain_of_mesh, mesh_from_triangles
from shorefield.engine.geometry.meshing import default_nodes
from shorefield.engine.geometry.placement import place
from shorefield.engine.geometry.topology import directed_edges

ISLANDS = [Point(3, 3).buffer(1), Point(7, 2).buffer(1.2), box(4.9, 4, 5.1, 8)]
LAKE = MultiPolygon([box(0, 0, 10, 6).difference(unary_union(ISLANDS)), Point(13, 3).buffer(1.5)])


def triangles(mesh):
    return [Polygon(corners) for corners in mesh.nodes[mesh.triangles]]


def smallest_angle(mesh):
    corners = (mesh.nodes @ [1, 1j])[mesh.triangles]
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    return np.angle(behind / ahead, deg=True).min()


def parts_at(domain, mesh, points):
    located = place(domain, mesh, *np.transpose(points))
    assert located.found.all()
    return mesh.parts[mesh.triangles[located.triangle, 0]]


def way_between(domain, mesh, *ends):
    """The length of the shortest path along edges between the nodes at two points."""
    start, end = directed_edges(mesh.triangles).T
    lengths = np.linalg.norm(mesh.nodes[start] - mesh.nodes[end], axis=1)
    graph = sparse.csr_matrix((lengths, (start, end)), shape=(len(mesh.nodes),) * 2)
    first, last = place(domain, mesh, *np.transpose(ends)).matrix.toarray().argmax(axis=1)
    return dijkstra(graph, directed=False, indices=first)[last]


def stations(path, projection, gis):
    with path.open() as file:
        rows = {row["station"]: (row["lon"], row["lat"]) for row in csv.DictReader(file)}
    degrees = np.array(list(rows.values()), dtype=float)
    return np.column_stack(projection.from_crs(gis.crs("EPSG:4326"), gis)(*degrees.T))


@pytest.mark.parametrize("nodes", [150, 1000, 20_000])
def test_a_mesh_has_the_wanted_size_and_even_triangles(mesher, nodes):
    mesh = build_mesh(Domain(LAKE), nodes)
    assert len(mesh.nodes) == pytest.approx(nodes, rel=0.1)
    assert mesh.area == pytest.approx(LAKE.area, rel=0.03)
    assert smallest_angle(mesh) > 20
    assert [len(part.interiors) for part in domain_of_mesh(mesh).outline.geoms] == [2, 0]


@pytest.mark.parametrize(
    "name", ["denmark", "fiji", "lake_huron", "lake_victoria", "venice_province"]
)
def test_no_triangle_of_a_real_outline_lies_in_a_hole_or_outside(mesher, read_domain, name):
    domain, _ = read_domain(f"data/polygons/{name}.geojson")
    mesh = build_mesh(domain, 1000)
    assert all(map(prep(domain.outline).intersects, triangles(mesh)))
    cover = unary_union(triangles(mesh))
    assert cover.area == pytest.approx(mesh.area)  # no overlaps
    assert cover.difference(domain.outline).area < 0.03 * mesh.area
    assert domain.outline.buffer(mesh.spacing / 2).contains(cover)
    assert smallest_angle(mesh) > 15


@st.composite
def dirty_layers(draw):
    """Rings on a coarse grid cross, touch and repeat. Noise turns that into slivers and cracks."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    noise = draw(st.sampled_from([0, 1e-13, 1e-8, 1e-3, 0.3]))

    def ring():
        corners = random.integers(0, 8, (random.integers(3, 10), 2))
        corners = np.repeat(corners, random.integers(1, 3, len(corners)), axis=0)
        return corners + noise * random.normal(size=corners.shape)

    holes = random.integers(0, 3, random.integers(1, 4))
    return [Polygon(ring(), [ring() for _ in range(count)]) for count in holes]


@settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(layer=dirty_layers())
def test_dirty_polygons_keep_their_area_and_their_sites(mesher, layer):
    assume(any(shape.buffer(0).area > 1 for shape in layer))
    domain, _ = domain_from_polygons(layer, "dirty.gpkg", None, None)
    sites = np.random.default_rng(0).uniform(0, 7, (60, 2))
    sites = sites[domain.contains(*sites.T)]
    mesh = build_mesh(domain, 400, sites)
    cover = unary_union(triangles(mesh))
    assert cover.area == pytest.approx(mesh.area)
    shoreline = domain.outline.length * mesh.spacing
    assert cover.symmetric_difference(domain.outline).area < 0.2 * shoreline
    assert mesh.area == pytest.approx(domain.outline.area, rel=0.15)
    assert place(domain, mesh, *sites.T).found.all()


@pytest.mark.parametrize(
    "outline",
    [
        pytest.param(box(0, 0, 1000, 1e-3), id="sliver"),
        pytest.param(Polygon([(0, 0), (100, 0), (100, 0.1)]), id="needle"),
        pytest.param(MultiPolygon([box(0, 0, 1, 1), box(1, 1, 2, 2)]), id="touching parts"),
        pytest.param(box(0, 0, 4, 4) - Polygon([(0, 2), (2, 1), (2, 3)]), id="touching hole"),
    ],
)
def test_slivers_and_touching_rings_give_sound_triangles(mesher, outline):
    mesh = build_mesh(Domain(outline), 100)
    assert smallest_angle(mesh) > 10
    assert domain_of_mesh(mesh).outline.hausdorff_distance(outline) < 0.03 * outline.length / 2


@pytest.mark.parametrize("outline", [LAKE, box(0, 0, 1, 1)], ids=["lake", "square"])
@pytest.mark.parametrize(("scale", "shift"), [(1, (5e5, 6e6)), (1000, (5e5, 6e6)), (1e-6, (0, 0))])
def test_the_mesh_is_the_same_elsewhere_and_in_other_units(mesher, outline, scale, shift):
    sites = np.random.default_rng(0).uniform(0, 6, (50, 2))
    mesh = build_mesh(Domain(outline), 300, sites)
    moved = Domain(affine_transform(outline, [scale, 0, 0, scale, *shift]))
    other = build_mesh(moved, 300, sites[::-1] * scale + shift)
    np.testing.assert_array_equal(other.triangles, mesh.triangles)
    np.testing.assert_allclose((other.nodes - shift) / scale, mesh.nodes, atol=1e-6)


def test_the_order_of_parts_holes_and_vertices_does_not_matter():
    def turned(ring):
        return np.roll(ring.coords[:-1], 3, axis=0)[::-1]

    parts = [
        Polygon(turned(p.exterior), [turned(h) for h in p.interiors][::-1]) for p in LAKE.geoms
    ]
    mesh, other = (build_mesh(Domain(shape), 300) for shape in (LAKE, MultiPolygon(parts[::-1])))
    np.testing.assert_array_equal(other.triangles, mesh.triangles)
    np.testing.assert_allclose(other.nodes, mesh.nodes, atol=1e-9)


@pytest.mark.parametrize("nodes", [40, 400])
def test_a_spit_far_thinner_than_a_triangle_is_no_shortcut(mesher, nodes):
    domain = Domain(box(0, 0, 10, 10) - box(4.999, -1, 5.001, 8))
    mesh = build_mesh(domain, nodes)
    assert way_between(domain, mesh, (4.9, 0), (5.1, 0)) > 16 - 2 * mesh.spacing


@pytest.mark.parametrize("nodes", [30, 300])
def test_observations_beside_a_winding_spit_stay_on_their_side(nodes):
    y = np.linspace(-1, 11, 200)
    x = 5 + np.sin(2 * y)
    domain = Domain(box(0, 0, 10, 10) - LineString(np.column_stack([x, y])).buffer(0.01))
    west, east = (np.column_stack([x + step, y])[(y > 0) & (y < 10)] for step in (-0.05, 0.05))
    mesh = build_mesh(domain, nodes, np.vstack([west, east]))
    assert set(parts_at(domain, mesh, west)).isdisjoint(parts_at(domain, mesh, east))


def test_a_strait_far_thinner_than_a_triangle_stays_open(mesher):
    seas = unary_union([box(0, 0, 5, 5), box(8, 0, 13, 5), box(4, 2, 9, 2.001)])
    assert build_mesh(Domain(seas), 100).parts.max() == 0


def test_a_creek_with_a_station_stays_in_the_mesh():
    creek = LineString([(5, 9), (5, 12), (7, 13), (7, 15)]).buffer(0.01)
    domain = Domain(box(0, 0, 10, 10).union(creek))
    mesh = build_mesh(domain, 100, np.array([[7, 14.9]]))
    assert mesh.locate(7, 14.9, reach=0).found.all()
    assert mesh.parts.max() == 0


def test_a_point_in_an_unmeshed_creek_goes_to_its_mouth_and_not_across_land():
    creek = LineString([(4, 9), (5.7, 9)]).buffer(0.005)
    domain = Domain(unary_union([box(0, 0, 5, 10), box(5.8, 0, 11, 10), creek]))
    mesh = build_mesh(domain, 100)
    assert not mesh.locate(5.69, 9, reach=0).found.any()
    west, head, east = parts_at(domain, mesh, [(2, 5), (5.69, 9), (8, 5)])
    assert west == head != east


def test_islets_join_a_near_shore_and_remote_ones_need_a_station(messages):
    islets = [(10.3, 5), (20, 2), (20, 8)]
    domain = Domain(unary_union([box(0, 0, 10, 10), *(Point(p).buffer(0.05) for p in islets)]))
    mesh = build_mesh(domain, 100, np.array(islets[:2]))
    main, near, remote = parts_at(domain, mesh, [(5, 5), *islets[:2]])
    assert main == near != remote
    assert not place(domain, mesh, [20, 12], [8, 5]).found.any()
    assert "no mesh: 2, 1 of them with observations" in messages.notes[0]


@pytest.mark.parametrize("seed", range(2))
def test_no_station_is_lost_among_ponds_that_are_all_smaller_than_a_triangle(seed):
    ponds = np.random.default_rng(seed).uniform(0, 3, (40, 2))
    domain = Domain(unary_union([Point(pond).buffer(0.1, 2) for pond in ponds]))
    assert place(domain, build_mesh(domain, 10, ponds), *ponds.T).found.all()


@pytest.mark.parametrize("nodes", [None, 1000])
def test_stations_on_norderney_and_sylt_are_on_the_mainland(read_domain, shared, gis, nodes):
    domain, projection = read_domain("cases/pm10_outages/domain.geojson")
    sites = stations(shared / "cases/pm10_outages/train.csv", projection, gis)
    mesh = build_mesh(domain, nodes or default_nodes(domain, sites), sites)
    assert len(set(parts_at(domain, mesh, sites))) == 1


def test_chesapeake_keeps_its_stations_and_the_land_between_its_rivers(read_domain, shared, gis):
    domain, projection = read_domain("data/chesapeake_wq/domain.geojson")
    sites = stations(shared / "data/chesapeake_wq/observations.csv", projection, gis)
    mesh = build_mesh(domain, default_nodes(domain, sites), sites)
    assert mesh.locate(*sites.T, reach=0).found.all()
    assert holes_of_parts(domain_of_mesh(mesh)) == [0]  # a shortcut would enclose an island
    assert domain.contains(*mesh.nodes[mesh.triangles].mean(axis=1).T, mesh.spacing / 2).all()


def holes_of_parts(domain):
    return [len(part.interiors) for part in domain.outline.geoms]


def test_denser_data_get_more_nodes_and_repeated_sites_do_not():
    sites = np.random.default_rng(0).random((3000, 2))
    domain = Domain(box(0, 0, 1, 1))
    assert default_nodes(domain, sites[:10]) < default_nodes(domain, sites)
    assert default_nodes(domain, np.tile(sites[:10], (300, 1))) == default_nodes(domain, sites[:10])


def test_a_layer_of_triangles_gives_the_mesh_back():
    mesh = build_mesh(Domain(LAKE), 100)
    again = mesh_from_triangles(triangles(mesh))
    np.testing.assert_array_equal(again.nodes[again.triangles], mesh.nodes[mesh.triangles])
    assert len(again.nodes) == len(mesh.nodes)
    with pytest.raises(InputError, match="triangles and nothing else"):
        mesh_from_triangles([box(0, 0, 1, 1)])


@pytest.mark.parametrize("nodes", [0, 10**9])
def test_an_absurd_size_is_refused(nodes):
    with pytest.raises(InputError, match="Set --nodes between"):
        build_mesh(Domain(LAKE), nodes)


def test_meshing_can_be_cancelled():
    class Impatient(Feedback):
        def cancelled(self):
            return True

    with listening(Impatient()), pytest.raises(Cancelled):
        build_mesh(Domain(LAKE), 100)
